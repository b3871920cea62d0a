"""The record of an output folder: which input gave which files and events, from what and how.

It is an SQLite database. The folder's lock guards it in place of SQLite's own locks, which many
network shares refuse.
"""

import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..errors import VideoError
from .locks import OWN_FOLDER

FORMAT_VERSION = 1

UNFINISHED = "unfinished"
"""Stands for the digest of a recording while a live run is on its way through it."""

Row = dict[str, str]
"""An event's cells by their columns. ``place`` is the real path of the file in which it starts.

``objects`` has its objects' rows as JSON, each with the ``serial`` number that its crop would have.
``frame_size`` is the width and the height that their boxes are in. Both are missing from the events
of 0.3.0.
"""

_SCHEMA = f"""
PRAGMA page_size = 1024;
BEGIN;
CREATE TABLE entries (serial INTEGER PRIMARY KEY AUTOINCREMENT, stem BLOB UNIQUE, place BLOB,
                      digest TEXT, facts TEXT);
CREATE INDEX entries_by_place ON entries (place);
CREATE INDEX entries_by_digest ON entries (digest);
CREATE TABLE files (stem BLOB, name BLOB, is_current INTEGER, PRIMARY KEY (stem, name))
    WITHOUT ROWID;
CREATE TABLE events (stem BLOB, number INTEGER, cells TEXT, PRIMARY KEY (stem, number))
    WITHOUT ROWID;
CREATE TABLE failures (place BLOB PRIMARY KEY, name BLOB, cause TEXT) WITHOUT ROWID;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
"""Names are stored as bytes, as a file's need not be valid text."""


@dataclass
class Entry:
    """One stem's outputs. A fact that an earlier release did not note is None."""

    stem: str
    name: str
    """The input as it was named, without any password."""
    place: str = ""
    """The real path of its first file. It is empty for a camera, and where it is not known."""
    size: int | None = None
    """The input's bytes before it was read."""
    digest: str | None = None
    """A hash of some of those bytes."""
    opening_digest: str | None = None
    """A hash of its first coded picture."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The flags that gave the events, as a summary has them."""
    events: list[Row] | None = None
    """None if they were not looked for."""
    files: set[str] = field(default_factory=set)
    """The names of the outputs that belong with these facts. The user may have removed some."""
    outdated: set[str] = field(default_factory=set)
    """The names of outputs that a later run has left behind: ours, but of other events."""
    serial: int = 0
    """It is higher for an entry that was recorded later."""


def objects_of(row: Row) -> list[Row]:
    return list(json.loads(row.get("objects", "[]")))


def with_objects(row: Row, objects: list[Row], width: int, height: int) -> Row:
    return row | {"objects": json.dumps(objects), "frame_size": f"{width} {height}"}


def record_path(folder: Path) -> Path:
    return folder / OWN_FOLDER / "record.sqlite"


def real_path(name: str) -> str:
    """One for all the ways in which a file may be named."""
    return os.path.realpath(name.replace("\0", ""))


@contextmanager
def open_record(folder: Path) -> Iterator["Record"]:
    """For one transaction. The caller holds the folder's lock. Reading alone makes no file."""
    path = record_path(folder)
    try:
        with closing(Record(path)) as record:
            yield record
            record.commit()
    except sqlite3.OperationalError as error:
        raise VideoError(f"{path}: the folder's record cannot be written: {error}") from error
    except sqlite3.DatabaseError as error:
        raise VideoError(
            f"{path} is damaged: remove it, and it is made anew from the summaries"
        ) from error


class Record:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None
        if path.exists():
            self._connect()

    def entry(self, stem: str) -> Entry | None:
        return next(iter(self._entries("WHERE stem = ?", os.fsencode(stem))), None)

    def entries_of(self, place: str, digest: str | None) -> list[Entry]:
        """Those of the input at this place, and of any that had the same bytes."""
        return self._entries("WHERE place = ? OR digest = ?", os.fsencode(place), digest)

    def entries(self) -> list[Entry]:
        return self._entries("")

    def names(self) -> dict[str, set[str]]:
        """For each stem, the names of all the files that are ours."""
        names = defaultdict[str, set[str]](set)
        for stem, name in self._read("SELECT stem, name FROM entries LEFT JOIN files USING (stem)"):
            names[os.fsdecode(stem)].update([os.fsdecode(name)] if name else [])
        return dict(names)

    def failures(self) -> dict[str, str]:
        """For each input that failed when it was last tried, the cause."""
        rows = self._read("SELECT name, cause FROM failures ORDER BY name")
        return {os.fsdecode(name): json.loads(cause) for name, cause in rows}

    def put(self, entry: Entry) -> None:
        self.remove(entry.stem)
        facts = {
            "name": entry.name,
            "size": entry.size,
            "opening_digest": entry.opening_digest,
            "settings": entry.settings,
            "has_events": entry.events is not None,
        }
        stem, place = os.fsencode(entry.stem), os.fsencode(entry.place)
        values = stem, place, entry.digest, json.dumps(facts)
        self._write("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?)", [values])
        self.put_files(entry.stem, entry.outdated, is_current=False)
        self.put_files(entry.stem, entry.files)
        self.put_events(entry.stem, enumerate(entry.events or (), 1))

    def put_files(self, stem: str, names: Iterable[str], is_current: bool = True) -> None:
        rows = [(os.fsencode(stem), os.fsencode(name), is_current) for name in sorted(names)]
        self._write("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", rows)

    def forget_files(self, stem: str, names: Iterable[str]) -> None:
        rows = [(os.fsencode(stem), os.fsencode(name)) for name in names]
        self._write("DELETE FROM files WHERE stem = ? AND name = ?", rows)

    def put_digest(self, stem: str, digest: str | None) -> None:
        self._write("UPDATE entries SET digest = ? WHERE stem = ?", [(digest, os.fsencode(stem))])

    def put_events(self, stem: str, events: Iterable[tuple[int, Row]]) -> None:
        """Each event comes after its number."""
        rows = [(os.fsencode(stem), number, json.dumps(cells)) for number, cells in events]
        self._write("INSERT OR REPLACE INTO events VALUES (?, ?, ?)", rows)

    def put_failure(self, name: str, cause: str | None) -> None:
        """With no ``cause``, the input has succeeded."""
        place = os.fsencode(name if "://" in name else real_path(name))
        if cause is not None:
            values = place, os.fsencode(name), json.dumps(cause)
            self._write("INSERT OR REPLACE INTO failures VALUES (?, ?, ?)", [values])
        elif self._connection:
            self._write("DELETE FROM failures WHERE place = ?", [(place,)])

    def remove(self, stem: str) -> None:
        for table in ("entries", "files", "events") if self._connection else ():
            self._write(f"DELETE FROM {table} WHERE stem = ?", [(os.fsencode(stem),)])

    def commit(self) -> None:
        if self._connection:
            self._connection.commit()

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def _entries(self, condition: str, *values: object) -> list[Entry]:
        entries = {}
        query = (
            f"SELECT serial, stem, place, digest, facts FROM entries {condition} ORDER BY serial"
        )
        for serial, stem, place, digest, text in self._read(query, *values):
            facts = json.loads(text)
            events: list[Row] | None = [] if facts.pop("has_events") else None
            entries[stem] = Entry(
                os.fsdecode(stem),
                place=os.fsdecode(place),
                digest=digest,
                events=events,
                serial=serial,
                **facts,
            )
        own = f"WHERE stem IN (SELECT stem FROM entries {condition})"
        for stem, name, is_current in self._read(f"SELECT * FROM files {own}", *values):
            (entries[stem].files if is_current else entries[stem].outdated).add(os.fsdecode(name))
        for stem, _, cells in self._read(f"SELECT * FROM events {own} ORDER BY 1, 2", *values):
            if (events := entries[stem].events) is not None:
                events.append(json.loads(cells))
        return list(entries.values())

    def _read(self, query: str, *values: object) -> list[Any]:
        return self._connection.execute(query, values).fetchall() if self._connection else []

    def _write(self, statement: str, rows: list[Any]) -> None:
        (self._connection or self._connect()).executemany(statement, rows)

    def _connect(self) -> sqlite3.Connection:
        if not self._path.exists():
            self._path.touch()  # SQLite would not heed the umask of a shared folder
        address = "file:" + quote(os.fsencode(self._path.absolute()), safe="")
        connection = self._connection = sqlite3.connect(f"{address}?nolock=1", uri=True)
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            connection.close()
            raise VideoError(f"{self._path} has format version {version}: upgrade rpca-torch")
        if not version:
            connection.executescript(_SCHEMA)
        return connection

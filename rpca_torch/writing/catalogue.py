"""The folder's events as ``events.csv`` and the index show them, from its record."""

import itertools
import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from ..folder.kinds import file_name, kind_of
from ..folder.record import Entry, Row
from ..settings import Settings

_SAME_START = timedelta(seconds=1)
_SAME_BOX = 0.8


class Listing(NamedTuple):
    """One entry that has an events table."""

    name: str
    events: list[Row]
    """``clip`` and ``crop`` name only files that exist, and that show that very event.

    ``first_clip`` is what ``clip`` was when the event was found.
    """
    serial: int
    stem: str
    files: set[str]
    """The names of its outputs that exist."""
    settings: dict[str, Any]

    def file(self, kind: str, number: int = 1) -> str:
        """The name of that output, or empty if it has none."""
        return _if_in(self.files, file_name(self.stem, kind, number))

    def lead(self, row: Row) -> float:
        """The seconds by which an event's clip begins before it."""
        first, pad = self.settings.get("start") or 0.0, self.settings.get("pad", Settings.pad)
        return max(0.0, min(pad, float(row["start_seconds"]) - first))


def catalogue(folder: Path, entries: Iterable[Entry]) -> list[Listing]:
    """By the inputs' names. An event that a later run has found again is listed only there."""
    present, listings = set(os.listdir(folder)), []  # noqa: PTH208 (names are enough)
    later = defaultdict[object, list[tuple[Entry, Row]]](list)
    """For each sign of a recording, the events that the later entries have."""
    later_places = set[str]()
    for entry in sorted(entries, key=lambda entry: -entry.serial):
        files = entry.files & present
        if entry.events is None or "events" not in map(kind_of, files):
            continue
        events = [
            row
            | {"file": row["file"] or entry.name, "first_clip": row.get("clip", "")}
            | {"clip": _if_in(files, file_name(entry.stem, "clips", number))}
            | {"crop": _if_in(files, file_name(entry.stem, "crops", number))}
            for number, row in enumerate(entry.events, 1)
            if not any(
                _is_found_again(entry, row, *other)
                for sign in _signs(entry, row)
                for other in later[sign]
            )
        ]
        if events or not (entry.events or entry.place in later_places):
            listing = Listing(entry.name, events, entry.serial, entry.stem, files, entry.settings)
            listings.append(listing)
        for row in entry.events if entry.place else ():
            for sign in _signs(entry, row):
                later[sign].append((entry, row))
        later_places.update(filter(None, [entry.place]))
    return sorted(listings, key=lambda listing: (listing.name, listing.serial))


def short_names(names: list[str]) -> dict[str, str]:
    """Without the folders that all the files share."""
    files = {name: Path(name).parts for name in names if "://" not in name}
    levels = zip(*(parts[:-1] for parts in files.values()), strict=False)
    shared = len([*itertools.takewhile(lambda level: len(set(level)) == 1, levels)])
    return {
        name: "/".join(files[name][shared:]) or name if name in files else name for name in names
    }


def time_of_day(row: Row) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(row.get("start_time", "")).replace(tzinfo=None)
    return None


def span_in_file(row: Row) -> tuple[float, float]:
    """An event's seconds in the file in which it starts."""
    start = float(row.get("file_seconds") or row["start_seconds"])
    return start, start + float(row["end_seconds"]) - float(row["start_seconds"])


def _if_in(files: set[str], name: str) -> str:
    return name if name in files else ""


def _began(row: Row) -> datetime | None:
    """The time of day at the start of the event's file."""
    time = time_of_day(row)
    return time and time - timedelta(seconds=span_in_file(row)[0])


def _signs(entry: Entry, row: Row) -> list[object]:
    """What an event's recording is known by: its path, or after a move its name and its start."""
    name, began = Path(row["place"]).name, _began(row)
    marks = entry.opening_digest, began and (began + _SAME_START / 2).replace(microsecond=0)
    return [row["place"], *((name, mark) for mark in marks if mark)]


def _is_found_again(entry: Entry, row: Row, later: Entry, other: Row) -> bool:
    """Whether two events are the same. Their file may have grown, moved or been replaced."""
    (start, end), (other_start, other_end) = span_in_file(row), span_in_file(other)
    if end <= other_start or other_end <= start:
        return False
    if (
        row["place"] != other["place"]
        and entry.name != later.name
        and os.path.lexists(row["place"])
    ):
        return False
    if (began := _began(row)) and (other_began := _began(other)):
        return abs(other_began - began) < _SAME_START
    if entry.opening_digest and later.opening_digest and not entry.settings.get("join"):
        return entry.opening_digest == later.opening_digest
    return abs(other_start - start) < _SAME_START.total_seconds() and _lies_within(row, other)


def _lies_within(row: Row, other: Row) -> bool:
    """Whether an event's box is nearly all within the other's."""
    share = 1.0
    for edge, side in ("x", "width"), ("y", "height"):
        (low, size), (other_low, other_size) = ((int(r[edge]), int(r[side])) for r in (row, other))
        shared = min(low + size, other_low + other_size) - max(low, other_low)
        share *= max(0, shared) / size if size else 1
    return share >= _SAME_BOX

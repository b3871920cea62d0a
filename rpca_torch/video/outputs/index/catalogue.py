"""What an output folder holds, as its tables and summaries tell it."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from ..numbering import FIRST, numbered
from ..overview import Row, read_table
from ..summary import EarlierRun
from ..tables import as_text

TABLE = ".events.csv"


class Entry(NamedTuple):
    """An event. ``clip`` and ``crop`` are names of files in the folder, or empty."""

    time: datetime | None
    seconds: float
    """Into its file."""
    length: float
    score: float | None
    label: str
    part: str
    """The joined file or the photo in which it begins, if any."""
    clip: str
    crop: str


class Recording(NamedTuple):
    name: str
    report: str
    events: list[Entry]


def read_folder(folder: Path, names: Mapping[str, str]) -> tuple[list[Recording], dict[str, str]]:
    """Also the tables that cannot be read, with the cause.

    ``names`` are the inputs by their stems, for live runs, which have no summary yet.
    """
    files = {as_text(entry.name): entry.name for entry in os.scandir(folder)}
    recordings, failures = [], {}
    for table in sorted(name for name in files.values() if name.endswith(TABLE) and name[0] != "."):
        stem = table.removesuffix(TABLE)
        try:
            rows = read_table(folder / table)
            for column, suffix in (("clip", "mp4"), ("crop", "jpg")):
                _name_(
                    rows,
                    column,
                    folder / f"{stem}.{column}-{FIRST}.{suffix}",
                    folder / table,
                    files,
                )
            events = [_entry(row, files) for row in rows]
        except (OSError, ValueError):
            failures[table] = "it is not an events table with commas in UTF-8"
            continue
        run = None if stem in names else EarlierRun.read(folder / f"{stem}.json")
        name = run.input if run else names.get(stem, stem)
        recordings.append(Recording(name, files.get(as_text(f"{stem}.report.html"), ""), events))
    return recordings, failures


def _name_(
    rows: list[Row], column: str, first: Path, table: Path, files: Mapping[str, str]
) -> None:
    """Fill in files that the table does not name: it has no such column, or they came later."""
    if not rows or rows[0].get(column):
        return
    *cells, beyond = (as_text(numbered(first, n + 1).name) for n in range(len(rows) + 1))
    if beyond in files or not all(cell in files for cell in cells):
        return
    if column not in rows[0] or first.stat().st_mtime >= table.stat().st_mtime:
        for row, cell in zip(rows, cells, strict=True):
            row[column] = cell


def _entry(row: Row, files: Mapping[str, str]) -> Entry:
    """``files`` are the folder's names, by the cells that stand for them."""
    start, end = float(row["start_seconds"]), float(row["end_seconds"])
    seconds, time = float(row.get("file_seconds") or start), None
    if not math.isfinite(start + end + seconds):
        raise ValueError(row)
    with suppress(ValueError):  # there is none, or a spreadsheet has put it in its own form
        time = datetime.fromisoformat(row.get("start_time", "")).replace(tzinfo=None)
    return Entry(
        time,
        seconds,
        end - start,
        float(row["score"]) if row.get("score") else None,
        row.get("label", ""),
        Path((row.get("first_photo") or row.get("file", "")).removeprefix("'")).name,
        files.get(row.get("clip", ""), ""),
        files.get(row.get("crop", ""), ""),
    )

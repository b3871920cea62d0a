"""What an output folder holds, as its tables and summaries tell it."""

import math
import os
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from ..numbering import FIRST, numbered
from ..overview import Row, read_table
from ..summary import EarlierRun
from ..tables import from_text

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
    files, recordings, failures = {entry.name for entry in os.scandir(folder)}, [], {}
    for table in sorted(name for name in files if name.endswith(TABLE) and name[0] != "."):
        stem = table.removesuffix(TABLE)
        try:
            rows = enumerate(read_table(folder / table), 1)
            events = [_entry(row, number, stem, files) for number, row in rows]
        except (OSError, ValueError):
            failures[table] = "it is not an events table as rpca-video writes them"
            continue
        run = None if stem in names else EarlierRun.read(folder / f"{stem}.json")
        report = f"{stem}.report.html"
        name = run.input if run else names.get(stem, stem)
        recordings.append(Recording(name, report * (report in files), events))
    return recordings, failures


def _entry(row: Row, number: int, stem: str, files: set[str]) -> Entry:
    def file(kind: str, suffix: str) -> str:
        """One that a later run has added is not in the table."""
        name = from_text(row.get(kind, ""))
        name = name or numbered(Path(f"{stem}.{kind}-{FIRST}.{suffix}"), number).name
        return name * (name in files)

    start, end = float(row["start_seconds"]), float(row["end_seconds"])
    seconds = float(row.get("file_seconds") or start)
    if not math.isfinite(start + end + seconds):
        raise ValueError(row)
    time = row.get("start_time") and datetime.fromisoformat(row["start_time"]).replace(tzinfo=None)
    return Entry(
        time or None,
        seconds,
        end - start,
        float(row["score"]) if row.get("score") else None,
        row.get("label", ""),
        Path(from_text(row.get("first_photo") or row.get("file", ""))).name,
        file("clip", "mp4"),
        file("crop", "jpg"),
    )

"""The folder's events as ``events.csv`` and the index show them, from its record."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from ..folder.kinds import file_name
from ..folder.record import Entry, Row

_SAME_START = timedelta(seconds=1)


class Listing(NamedTuple):
    """One entry that has an events table."""

    name: str
    report: str
    """The name of its report, or empty if it has none."""
    events: list[Row]
    """``clip`` and ``crop`` name only files that exist, and that show that very event."""
    serial: int


def catalogue(folder: Path, entries: Iterable[Entry]) -> list[Listing]:
    """By the inputs' names. An event that a later run has found again is listed only there."""
    present, listings = set(os.listdir(folder)), []  # noqa: PTH208 (names are enough)
    later = defaultdict[str, list[tuple[Entry, Row]]](list)
    """For each file, the events that the later entries have in it."""
    later_places = set[str]()
    for entry in sorted(entries, key=lambda entry: -entry.serial):
        files = entry.files & present
        if entry.events is None or file_name(entry.stem, "events") not in files:
            continue
        events = [
            row
            | {"file": row["file"] or entry.name}
            | {"clip": _if_in(files, file_name(entry.stem, "clips", number))}
            | {"crop": _if_in(files, file_name(entry.stem, "crops", number))}
            for number, row in enumerate(entry.events, 1)
            if not any(_is_found_again(entry, row, *other) for other in later[row["place"]])
        ]
        if events or entry.place not in later_places:
            report = _if_in(files, file_name(entry.stem, "report"))
            listings.append(Listing(entry.name, report, events, entry.serial))
        for row in entry.events if entry.place else ():
            later[row["place"]].append((entry, row))
        later_places.update(filter(None, [entry.place]))
    return sorted(listings, key=lambda listing: (listing.name, listing.serial))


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


def _is_found_again(entry: Entry, row: Row, later: Entry, other: Row) -> bool:
    """Whether two events of one path are the same. The file may have grown, or been replaced."""
    (start, end), (other_start, other_end) = span_in_file(row), span_in_file(other)
    if end <= other_start or other_end <= start:
        return False
    if (time := time_of_day(row)) and (other_time := time_of_day(other)):
        return abs(other_time - time - timedelta(seconds=other_start - start)) < _SAME_START
    if entry.opening_digest and later.opening_digest:
        return entry.opening_digest == later.opening_digest
    return (entry.size or 0) <= (later.size or 0) or entry.settings.get("join", False)

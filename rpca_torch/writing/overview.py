"""``events.csv``: the events of all the inputs of a folder in one table, in order of time."""

import csv
from collections.abc import Sequence
from pathlib import Path

from ..folder.record import Row
from ..folder.spreadsheets import as_text_cells, read_events_table
from .catalogue import Listing
from .staging import Staging

NAME = "events.csv"
_COLUMNS = [
    *("start_seconds", "end_seconds", "start_frame", "end_frame", "peak_area"),
    *("x", "y", "width", "height", "file", "start_time", "end_time", "score", "label"),
    *("clip", "crop"),
]
_OCCASIONAL_COLUMNS = ["first_photo", "last_photo", "file_seconds"]
"""For folders of images, and for joined files."""


def read_overview(path: Path) -> list[Row] | None:
    """Its rows, or None if there is no such table. One input's own table is none."""
    rows = read_events_table(path) if path.is_file() else None
    return None if rows and "file" not in rows[0] else rows


def write_overview(path: Path, listings: Sequence[Listing], before: Sequence[Row]) -> None:
    """Columns that the user has added to the rows ``before`` stay with their events."""
    rows = [as_text_cells(row) for listing in listings for row in listing.events]
    rows.sort(key=lambda row: row.get("start_time") or "~")  # those with no time keep their order
    columns = _COLUMNS + [name for name in _OCCASIONAL_COLUMNS if any(r.get(name) for r in rows)]
    added = [
        name for row in before[:1] for name in row if name not in _COLUMNS + _OCCASIONAL_COLUMNS
    ]
    notes = {_key(row): {name: row[name] for name in added} for row in before}
    with (
        Staging() as staging,
        staging.draft(path).open(
            "w", encoding="utf-8", errors="surrogateescape", newline=""
        ) as file,
    ):
        table = csv.DictWriter(file, columns + added, extrasaction="ignore")
        table.writeheader()
        table.writerows(row | notes.get(_key(row), {}) for row in rows)


def _key(row: Row) -> tuple[str, ...]:
    """What stays the same when a spreadsheet saves an event, or its recording is moved."""
    name = Path(row["file"].removeprefix("'")).name
    return name, *(row.get(column, "") for column in ("start_frame", "x", "y"))

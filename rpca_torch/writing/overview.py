"""``events.csv``: the events of all the inputs of a folder in one table, in order of time."""

import csv
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..folder.record import Row
from ..folder.spreadsheets import as_text_cells, read_events_table
from .catalogue import Listing
from .staging import Staging, spare_name

NAME = "events.csv"
_FIRST_COLUMNS = [
    *("start_seconds", "end_seconds", "start_frame", "end_frame", "peak_area"),
    *("x", "y", "width", "height", "file"),
]
"""Those that every release has written."""
_COLUMNS = [*_FIRST_COLUMNS, "start_time", "end_time", "score", "label", "clip", "crop"]
_OCCASIONAL_COLUMNS = ["first_photo", "last_photo", "file_seconds"]
"""For folders of images, and for joined files."""


def read_overview(path: Path) -> list[Row] | None:
    """Its rows, or None if there is no such table. One input's table is none, nor is a user's."""
    rows = read_events_table(path) if path.is_file() else None
    return None if rows and not rows[0].keys() >= set(_FIRST_COLUMNS) else rows


def write_overview(
    path: Path, listings: Sequence[Listing], before: Sequence[Row], was_recorded: bool
) -> Path | None:
    """Columns that the user has added to the rows ``before`` stay with their events.

    If a note would be lost, or a row that no record has known, it copies the old table first,
    and returns the copy's path.
    """
    rows = [as_text_cells(row) for listing in listings for row in listing.events]
    rows.sort(key=lambda row: row.get("start_time") or "~")  # those with no time keep their order
    columns = _COLUMNS + [name for name in _OCCASIONAL_COLUMNS if any(r.get(name) for r in rows)]
    added = [
        name for row in before[:1] for name in row if name not in _COLUMNS + _OCCASIONAL_COLUMNS
    ]
    notes = {_key(row): {name: row[name] for name in added} for row in before}
    kept, copy = set(map(_key, rows)), None
    if any(
        any(note.values()) or not was_recorded for key, note in notes.items() if key not in kept
    ):
        copy = Path(shutil.copy2(path, spare_name(path, "old")))
    with (
        Staging() as staging,
        staging.draft(path).open(
            "w", encoding="utf-8", errors="surrogateescape", newline=""
        ) as file,
    ):
        table = csv.DictWriter(file, columns + added, extrasaction="ignore")
        table.writeheader()
        table.writerows(row | notes.get(_key(row), {}) for row in rows)
    return copy


def _key(row: Row) -> tuple[str, ...]:
    """What stays the same when an event's row is saved in any encoding, or its file is moved."""
    name = Path(row["file"].removeprefix("'")).name.encode("ascii", "ignore").decode()
    return name, *(row.get(column, "") for column in ("start_frame", "x", "y"))

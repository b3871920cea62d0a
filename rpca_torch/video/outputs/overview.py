"""``events.csv``: the events of all the inputs of a batch in one table, in order of time."""

import csv
import io
import os
from pathlib import Path

from ..errors import VideoError
from ..records import event_columns
from .staging import Staging
from .tables import as_text

NAME = "events.csv"
_ESSENTIAL = event_columns(joined=False)[:9]
"""The columns that every release has written. Later ones come after ``file``."""
_COLUMNS = [*_ESSENTIAL, "file"]

Row = dict[str, str]


def read_table(path: Path) -> list[Row]:
    return _read(path, _ESSENTIAL)


def read_events(path: Path, name: str) -> list[Row]:
    """The rows of one input's table, with that input's ``name``."""
    return [{**row, "file": as_text(name)} for row in read_table(path)]


def write_overview(path: Path, events: dict[str, list[Row]], overwrite: bool) -> None:
    """The rows of other inputs stay, unless ``overwrite``: a folder may gather many batches."""
    rows = [row for table in events.values() for row in table]
    if path.exists() and not overwrite:
        places, moved = {_place(as_text(name)) for name in events}, set(map(_event, rows))

        def stays(row: Row) -> bool:
            place = _place(row["file"])
            return place not in places and (_event(row) not in moved or place.exists())

        rows = [*filter(stays, _read(path, _COLUMNS)), *rows]
    rows.sort(key=lambda row: row.get("start_time") or "~")  # those with no time keep their order
    columns = list(
        dict.fromkeys([*_COLUMNS, *event_columns(True), *(key for r in rows for key in r)])
    )
    columns = [name for name in columns if name in _COLUMNS or any(name in row for row in rows)]
    with Staging() as staging, staging.draft(path).open("w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, columns)
        table.writeheader()
        table.writerows(rows)


def _read(path: Path, columns: list[str]) -> list[Row]:
    """A table of ours, which a spreadsheet may have saved since."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
        table = csv.DictReader(io.StringIO(text, newline=""), restval="")
        rows = [row for row in table if any(row.values())]
        if set(columns) <= set(table.fieldnames or ()) and not any(None in row for row in rows):
            return rows
    except (UnicodeDecodeError, csv.Error):
        pass
    raise VideoError(
        f"{path} is not an events table with commas in UTF-8: move it away, or pass --overwrite"
    )


def _place(cell: str) -> Path:
    """One for all the ways in which a file may have been named."""
    return Path(os.path.realpath(cell.removeprefix("'")))


def _event(row: Row) -> tuple[str, ...]:
    """What stays the same when its recording is moved to another folder."""
    return _place(row["file"]).name, *(row[column] for column in _ESSENTIAL)

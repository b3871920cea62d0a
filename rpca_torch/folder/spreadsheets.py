"""Our CSV tables and spreadsheets: names that must stay text, and tables that were saved again."""

import csv
import re
from pathlib import Path

from .record import Row

NAME_COLUMNS = "file", "clip", "crop", "first_photo", "last_photo"
_FORMULA_SIGNS = "=", "+", "-", "@"
_HEADER = re.compile(r'start_seconds"?([,;\t])')
"""An events table's first column, and the delimiter that the table was saved with."""


def as_text(name: str) -> str:
    """So that a spreadsheet does not take the name for a formula."""
    name = name.encode(errors="backslashreplace").decode()
    return f"'{name}" if name.lstrip().startswith(_FORMULA_SIGNS) else name


def as_text_cells(row: Row) -> Row:
    return {name: as_text(cell) if name in NAME_COLUMNS else cell for name, cell in row.items()}


def from_text(cell: str) -> str:
    """The name that `as_text` has made this cell of."""
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(_FORMULA_SIGNS) else cell


def read_events_table(path: Path) -> list[Row] | None:
    """Its rows, or None if it is no events table. Bytes that are not UTF-8 are carried along."""
    with path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
        lines = file.readlines()
    for start, line in enumerate(lines):  # a title may stand above the header
        if header := _HEADER.search(line):
            try:
                rows = list(csv.DictReader(lines[start:], delimiter=header[1], restval=""))
            except csv.Error:
                return None
            named = ({column: cell for column, cell in row.items() if column} for row in rows)
            return [row for row in named if any(row.values())]
    return None

"""The CSV tables of events and of boxes. Columns are only ever added at the end."""

import csv
import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ...activity import Box, Event
from ..records import as_cells, event_columns
from ..results import Result
from .output import Context, Output

_NAMES = {"file", "clip", "crop", "first_photo", "last_photo"}


class Table(Output, ABC):
    """Rows go to the file at once, and whole or not at all."""

    grows = True

    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._file = self.path.open("wb", buffering=0)
        self._digits = 3 if context.reader.source.rate <= 1000 else 6
        self.add([self.columns()])

    @abstractmethod
    def columns(self) -> list[str]: ...

    def add(self, rows: Iterable[Sequence[object]]) -> None:
        csv.writer(text := io.StringIO()).writerows(rows)
        data, end = text.getvalue().encode(), self._file.tell()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            self._file.truncate(self._file.seek(end))
            raise

    def seconds(self, value: float) -> str:
        return f"{value:.{self._digits}f}"

    def close(self) -> None:
        self._file.close()

    def abandon(self) -> None:
        with suppress(OSError):
            self._file.close()


class EventsTable(Table):
    def columns(self) -> list[str]:
        return event_columns(self.context.settings.join, bool(self.context.reader.source.photo(0)))

    def write_event(self, event: Event) -> None:
        cells = as_cells(self.context.describe(event), self._digits)
        self.add(
            [[as_text(cells[name]) if name in _NAMES else cells[name] for name in self.columns()]]
        )


class BoxesTable(Table):
    def columns(self) -> list[str]:
        return ["frame", "seconds", "object", "x", "y", "width", "height", "area"]

    def write(self, result: Result) -> None:
        if result.objects:
            when = result.when.frame, self.seconds(result.when.seconds)
            self.add([*when, s.number, *_place(s.box), s.area] for s in sorted(result.objects))


def as_text(name: str) -> str:
    """So that a spreadsheet does not take the name for a formula."""
    name = name.encode(errors="backslashreplace").decode()
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _place(box: Box) -> list[int]:
    return [box.left, box.top, box.width, box.height]

"""The CSV tables of events, of objects and of boxes. Columns are only ever added at the end."""

import csv
import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ..activity import BoundingBox, Event
from ..folder.spreadsheets import as_text_cells
from ..pipeline.results import Result
from ..video.records import OBJECT_COLUMNS, as_cells, event_columns, object_cells
from .output import Context, Output


class Table(Output, ABC):
    """Rows go to the file at once, and whole or not at all."""

    grows = True

    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._file = self.path.open("wb", buffering=0)
        self._digits = context.digits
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
        cells = as_text_cells(as_cells(self.context.describe(event), self._digits))
        self.add([[cells[name] for name in self.columns()]])


class ObjectsTable(Table):
    def columns(self) -> list[str]:
        return OBJECT_COLUMNS

    def write_event(self, event: Event) -> None:
        objects = self.context.describe(event).objects
        rows = (as_text_cells(object_cells(each, event.number, self._digits)) for each in objects)
        self.add([*row.values()] for row in rows)


class BoxesTable(Table):
    def columns(self) -> list[str]:
        return ["frame", "seconds", "object", "x", "y", "width", "height", "area"]

    def write(self, result: Result) -> None:
        if result.objects:
            when = result.when.frame, self.seconds(result.when.seconds)
            self.add([*when, s.number, *_place(s.box), s.area] for s in sorted(result.objects))


def _place(box: BoundingBox) -> list[int]:
    return [box.left, box.top, box.width, box.height]

"""The CSV tables of events and of boxes. Columns are only ever added at the end."""

import csv
import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from ...activity.events import Event
from ...activity.objects import Box
from .output import Context, Output, Result

_BOX = ["x", "y", "width", "height"]
EVENT_COLUMNS = ["start_seconds", "end_seconds", "start_frame", "end_frame", "peak_area", *_BOX]
CLOCK_COLUMNS = ["start_time", "end_time"]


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
        return EVENT_COLUMNS + (CLOCK_COLUMNS if self.context.reader.source.started else [])

    def write_event(self, event: Event) -> None:
        span = event.start, event.end
        row = [*map(self.seconds, span), event.first.frame, event.last.frame, event.peak_area]
        row += _place(event.box)
        if started := self.context.reader.source.started:
            row += [(started + timedelta(seconds=s)).isoformat("T", "milliseconds") for s in span]
        self.add([row])


class BoxesTable(Table):
    def columns(self) -> list[str]:
        return ["frame", "seconds", "object", *_BOX, "area"]

    def write(self, result: Result) -> None:
        if result.objects:
            when = result.when.frame, self.seconds(result.when.seconds)
            self.add([*when, s.number, *_place(s.box), s.area] for s in sorted(result.objects))


def _place(box: Box) -> list[int]:
    return [box.left, box.top, box.width, box.height]

"""Telling of the events that an earlier run has found, in place of those that this one finds.

Outputs that are added to a folder must show the events of its table. A second run may find others,
as when the input now has neighbours that lend it frames.
"""

from collections import deque
from collections.abc import Generator, Iterable
from contextlib import closing

from ..activity import BoundingBox, Event, Moment, Portrait
from ..folder.record import Row
from ..imaging import Frame
from .job import Job
from .results import Begun, Item, Result


def with_known_events(
    job: Job, items: Generator[Item, None, None], rows: Iterable[Row]
) -> Generator[Item, None, None]:
    """The same results, with the events of these ``rows``."""
    coming = deque(_event(row, number, job.period) for number, row in enumerate(rows, 1))
    begun = None

    def end(event: Event) -> Event:
        if job.settings.needs_portraits and not event.portraits:
            event.portraits = [_portrait(job, event)]
        return event

    with closing(items):
        for item in items:
            if isinstance(item, Event | Begun):
                continue
            if isinstance(item, Result):
                while coming and coming[0].last.frame < item.when.frame:
                    yield end(coming.popleft())
                event = coming[0] if coming and coming[0].first.frame <= item.when.frame else None
                if event and item.ongoing:
                    event.portraits = item.ongoing.portraits
                if event and event is not begun:
                    yield Begun(begun := event)
                item = item._replace(ongoing=event)
            yield item
    yield from map(end, coming)


def _event(row: Row, number: int, period: float) -> Event:
    start, end = float(row["start_seconds"]), float(row["end_seconds"])
    left, top, width, height = (int(row[name]) for name in ("x", "y", "width", "height"))
    period = min(period, end - start)
    return Event(
        Moment(int(row["start_frame"]), start),
        Moment(int(row["end_frame"]), end - period),
        period,
        BoundingBox(left, top, left + width, top + height),
        score=float(row.get("score") or 0),
        peak_area=int(row["peak_area"]),
        labels=tuple(row.get("label", "").split()),
        number=number,
    )


def _portrait(job: Job, event: Event) -> Portrait:
    """Of an event that this run has not seen: its box in its middle frame."""
    middle = (event.start + event.last.seconds) / 2
    with closing(job.reader.again(middle - job.period / 2)) as frames:
        frame: Frame = next(frames, None) or job.reader.peek(1)[0]
    return Portrait(0.0, 0, middle, frame, (event.box,))

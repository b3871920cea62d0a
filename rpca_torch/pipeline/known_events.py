"""Telling of the events that an earlier run has found, in place of those that this one finds.

Outputs that are added to a folder must show the events of its table. A second run may find others,
as when the input now has neighbours that lend it frames.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing

from ..activity import BoundingBox, Departure, Event, Moment, Portrait, Visitor
from ..folder.record import Row, objects_of
from ..imaging import Frame
from ..video.paths import parse_path
from .job import Job
from .results import Begun, Item, Result


def with_known_events(
    job: Job, items: Generator[Item, None, None], rows: Iterable[Row]
) -> Generator[Item, None, None]:
    """The same results, with the events of these ``rows``."""
    coming = deque(_event(row, number, job.period) for number, row in enumerate(rows, 1))
    begun = None
    with closing(items):
        for item in items:
            if isinstance(item, Event | Begun | Departure):
                continue
            if isinstance(item, Result):
                while coming and coming[0].last.frame < item.when.frame:
                    yield from _end(job, coming.popleft())
                event = coming[0] if coming and coming[0].first.frame <= item.when.frame else None
                if event and event is not begun:
                    if job.settings.tells_starts:
                        event.portrait = _portrait(job, event.start, event.box)
                    yield Begun(begun := event)
                item = item._replace(ongoing=event, awaited=())
            yield item
    for event in coming:
        yield from _end(job, event)


def _end(job: Job, event: Event) -> Iterator[Item]:
    """Each visitor is portrayed where its path has the largest box."""
    for visitor in sorted(event.visitors, key=lambda each: each.serial):
        if job.settings.report and visitor.path.boxes:
            seconds, box = max(visitor.path.boxes, key=lambda each: each[1].area)
            visitor.portraits = [_portrait(job, seconds, box)]
            event.consider(visitor.portraits)
        yield Departure(visitor, event)
        visitor.portraits = ()
    if job.settings.report and not event.visitors:
        event.portrait = _portrait(job, (event.start + event.last.seconds) / 2, event.box)
    yield event


def _event(row: Row, number: int, period: float) -> Event:
    period = min(period, float(row["end_seconds"]) - float(row["start_seconds"]))
    first, last, box = _extent(row, period)
    return Event(
        first,
        last,
        period,
        box,
        score=float(row.get("score") or 0),
        peak_area=int(row["peak_area"]),
        labels=tuple(row.get("label", "").split()),
        visitors=[_visitor(cells, period) for cells in objects_of(row)],
        number=number,
    )


def _visitor(row: Row, period: float) -> Visitor:
    visitor = Visitor(
        int(row["object"]),
        *_extent(row, period),
        peak_area=int(row["peak_area"]),
        score=float(row["score"]),
        labels=tuple(row["label"].split()),
        serial=int(row["serial"]),
    )
    for seconds, x, y, width, height in parse_path(row["path"]):
        visitor.path.add(seconds, BoundingBox(x, y, x + width, y + height))
    return visitor


def _extent(row: Row, period: float) -> tuple[Moment, Moment, BoundingBox]:
    """The first and the last frame, and the box."""
    left, top, width, height = (int(row[name]) for name in ("x", "y", "width", "height"))
    return (
        Moment(int(row["start_frame"]), float(row["start_seconds"])),
        Moment(int(row["end_frame"]), float(row["end_seconds"]) - period),
        BoundingBox(left, top, left + width, top + height),
    )


def _portrait(job: Job, seconds: float, box: BoundingBox) -> Portrait:
    with closing(job.reader.again(seconds - job.period / 2)) as frames:
        frame: Frame = next(frames, None) or job.reader.peek(1)[0]
    return Portrait(box.area, seconds, frame, box).packed()

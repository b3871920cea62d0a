"""Leaving out the events that are not wanted, numbering the rest, and telling when each begins."""

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing

from ...activity import Departure, Event, least_duration
from ...reading.source import INSTANT
from ..job import Job
from ..results import Begun, Item, Result

_MOST_HELD_PICTURES = 500
"""While an event is not known to be wanted, only its latest visitors keep their pictures."""


class LabelFilter:
    """Numbers the events and the visitors that it keeps. Each of those events is `Begun` first."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._least = least_duration(job.period, job.settings.min_duration, job.is_burst)
        self._kept_count = 0
        self._visitor_count = 0
        self._unnamed_count = 0
        """How many events were left out that have no label."""
        self._begun: Event | None = None
        self._held = deque[Departure]()

    def apply(self, items: Generator[Item, None, None]) -> Generator[Item, None, None]:
        with closing(items):
            for item in items:
                if isinstance(item, Event):
                    yield from self._end(item)
                elif isinstance(item, Departure):
                    yield from self._depart(item)
                else:
                    if isinstance(item, Result) and item.ongoing:
                        yield from self._go_on(item.ongoing, len(item.awaited))
                    yield item
        if count := self._unnamed_count:
            self._job.log.warn(
                f"--only left out {count} unnamed event{'s' * (count > 1)}, "
                "in which the detector made nothing out"
            )

    def _go_on(self, event: Event, awaited_count: int) -> Iterator[Begun]:
        settings = self._job.settings
        event.number = self._kept_count + awaited_count + 1
        if (
            settings.tells_starts
            and event is not self._begun
            and not awaited_count
            and event.span >= self._least - INSTANT
            and (event.is_labelled or not settings.names_events)
            and settings.wants(event.labels)
        ):
            self._begun = event
            yield Begun(event)

    def _depart(self, departure: Departure) -> Iterator[Departure]:
        departure.visitor.portraits = departure.visitor.portraits[:1]
        self._held.append(departure)
        if self._job.settings.wants(departure.event.labels):
            yield from self._release()
        elif len(self._held) > _MOST_HELD_PICTURES:
            oldest = self._held[-1 - _MOST_HELD_PICTURES].visitor
            oldest.portraits = ()
            oldest.has_picture = False

    def _release(self) -> Iterator[Departure]:
        while self._held:
            departure = self._held.popleft()
            departure.visitor.serial = self._visitor_count = self._visitor_count + 1
            yield departure
            departure.visitor.portraits = ()

    def _end(self, event: Event) -> Iterator[Item]:
        if not self._job.settings.wants(event.labels):
            self._held.clear()
            self._unnamed_count += not event.labels
            return
        yield from self._release()
        event.number = self._kept_count = self._kept_count + 1
        if event is not self._begun:
            yield Begun(event)
        yield event

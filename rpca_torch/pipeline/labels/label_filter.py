"""Labelling events, leaving some out, and telling when each begins."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from weakref import WeakSet

from ...activity import Event, Portrait, least_duration
from ...reading.source import INSTANT
from ...settings import LABELS
from ..job import Job
from ..results import Begun, Item, Result
from .labeller import Labeller


class LabelFilter:
    """Numbers the events that it keeps. Each of those is `Begun` first."""

    def __init__(self, job: Job, labeller: Labeller | None) -> None:
        self._job = job
        self._labeller = labeller
        self._kept_count = 0
        self._least = least_duration(job.period, job.settings.min_duration, job.is_burst)
        self._begun: Event | None = None
        self._looked_at = WeakSet[Portrait]()
        self._next_look: tuple[Event | None, float] = None, -math.inf

    def apply(self, items: Generator[Item, None, None]) -> Generator[Item, None, None]:
        with closing(items):
            for item in items:
                if isinstance(item, Event):
                    yield from self._end(item)
                    continue
                if isinstance(item, Result) and (event := item.ongoing):
                    event.number = self._kept_count + 1
                    if event is not self._begun and self._has_begun(event):
                        self._begun = event
                        yield Begun(event)
                yield item

    def _has_begun(self, event: Event) -> bool:
        """While it is not known to be wanted, it is looked at each time that its length doubles."""
        if not self._job.settings.tells_starts or event.span < self._least - INSTANT:
            return False
        if event is not self._next_look[0] or event.span >= self._next_look[1]:
            self._next_look = event, max(1, 2 * event.span)
            self._look(event, most=1)
        return self._is_wanted(event)

    def _end(self, event: Event) -> Iterator[Item]:
        self._look(event, len(event.portraits))
        if self._is_wanted(event):
            event.number = self._kept_count = self._kept_count + 1
            if event is not self._begun:
                yield Begun(event)
            yield event

    def _is_wanted(self, event: Event) -> bool:
        return not (only := self._job.settings.only) or any(word in only for word in event.labels)

    def _look(self, event: Event, most: int) -> None:
        if self._labeller is None:
            return
        for portrait in [each for each in event.portraits if each not in self._looked_at][:most]:
            self._looked_at.add(portrait)
            self._labeller.check()  # a worker's first use loads it, which is no time for an event
            with self._job.log.timed("label"):
                words = {*event.labels, *self._labeller.words(portrait.crop())}
            event.labels = tuple(word for word in LABELS if word in words)

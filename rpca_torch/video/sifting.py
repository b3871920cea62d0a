"""After a pipeline: naming its events, leaving some out, and telling when each begins."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from weakref import WeakSet

from ..activity import Event, Portrait, least_duration
from .naming import Namer
from .pipeline import Pipeline
from .results import Begun, Item, Result
from .segments import Stitched
from .settings import LABELS
from .sources.source import INSTANT
from .threads import BRIEFLY


class Sifted:
    """Gives what the pipeline does. Each event that it keeps is `Begun` first."""

    def __init__(self, pipeline: Pipeline | Stitched, namer: Namer | None) -> None:
        self._pipeline, self.job, self._namer, self.events = pipeline, pipeline.job, namer, 0
        period, wanted = float(1 / self.job.reader.source.rate), self.job.settings.min_duration
        self._least = least_duration(period, wanted, self.job.is_burst)
        self._begun: Event | None = None
        self._looked_at = WeakSet[Portrait]()
        self._next_look: tuple[Event | None, float] = None, -math.inf

    @property
    def frames(self) -> int:
        return self._pipeline.frames

    def run(self, linger: float | None = BRIEFLY) -> Generator[Item, None, None]:
        with closing(self._pipeline.run(linger)) as items:
            for item in items:
                if isinstance(item, Event):
                    yield from self._end(item)
                    continue
                if isinstance(item, Result) and (event := item.ongoing):
                    event.number = self.events + 1
                    if event is not self._begun and self._has_begun(event):
                        self._begun = event
                        yield Begun(event)
                yield item

    def finish(self) -> Iterator[Item]:
        for event in self._pipeline.finish():
            yield from self._end(event)

    def _has_begun(self, event: Event) -> bool:
        """While it is not known to be wanted, it is looked at each time that its length doubles."""
        if not self.job.settings.tells_starts or event.span < self._least - INSTANT:
            return False
        if event is not self._next_look[0] or event.span >= self._next_look[1]:
            self._next_look = event, max(1, 2 * event.span)
            self._look(event, most=1)
        return self._is_wanted(event)

    def _end(self, event: Event) -> Iterator[Item]:
        self._look(event, len(event.portraits))
        if self._is_wanted(event):
            event.number = self.events = self.events + 1
            if event is not self._begun:
                yield Begun(event)
            yield event

    def _is_wanted(self, event: Event) -> bool:
        return not (only := self.job.settings.only) or any(word in only for word in event.labels)

    def _look(self, event: Event, most: int) -> None:
        if self._namer is None:
            return
        for portrait in [each for each in event.portraits if each not in self._looked_at][:most]:
            self._looked_at.add(portrait)
            self._namer.check()  # a worker's first use loads it, which is no time for an event
            with self.job.log.timed("label"):
                words = {*event.labels, *self._namer.words(portrait.crop())}
            event.labels = tuple(word for word in LABELS if word in words)

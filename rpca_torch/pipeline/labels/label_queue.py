"""Labelling each visitor. In a live run that happens beside the frames, which do not wait."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple
from weakref import WeakKeyDictionary

import torch

from ...activity import Departure, Event, Portrait, Visitor
from ...errors import clock
from ...settings import LABELS
from ..job import Job
from ..results import Idle, Item, Result
from .labeller import LOOKS_AT_ONCE, Labeller

_MOST_WAITING = 32
"""With so many visitors waiting for the detector, a camera's next ones go unnamed."""


class _Turn(NamedTuple):
    """Something that has to wait for the looks before it."""

    event: Event
    item: Departure | Event | None
    """What is given out in the end. Nothing is for a look at a visitor that is still there."""
    visitor: Visitor | None = None
    words: Future[set[str]] | None = None


class LabelQueue:
    """Gives out departures and events in their order, once they have their labels."""

    def __init__(self, job: Job, labeller: Labeller) -> None:
        self._job = job
        self._labeller = labeller
        self._thread = ThreadPoolExecutor(1)
        is_spare = torch.get_num_threads() == 1 and not job.settings.live
        self._lookers = ThreadPoolExecutor(LOOKS_AT_ONCE if is_spare else 1)
        """A scan keeps torch to one thread, and waits for the detector. So a core may be idle."""
        self._turns = deque[_Turn]()
        self._next_look = WeakKeyDictionary[Visitor, float]()
        """How long each visitor must have moved for before it is looked at again."""
        self._words = WeakKeyDictionary[Visitor, dict[float, Future[set[str]]]]()
        """What each visitor's portraits have shown, by their times. Only the thread uses it."""

    def apply(self, items: Generator[Item, None, None]) -> Generator[Item, None, None]:
        try:
            with closing(items):
                for item in items:
                    yield from self._take(item)
            yield from self._finished(waits=True)
        except Exception:
            yield from self._finished(waits=True)  # a live run keeps its events when it fails
            raise
        finally:
            self._thread.shutdown(cancel_futures=True)
            self._lookers.shutdown()

    def _take(self, item: Item) -> Iterator[Item]:
        waits = not self._job.settings.live or (isinstance(item, Idle) and item.is_away)
        if isinstance(item, Departure):
            yield from self._look(item.event, item.visitor, item.visitor.portraits, item)
        elif isinstance(item, Event):
            self._turns.append(_Turn(item, item))
        elif isinstance(item, Result) and item.ongoing and self._job.settings.tells_starts:
            yield from self._look_early(item.ongoing, item)
        yield from self._finished(waits)
        if isinstance(item, Result):
            yield item._replace(awaited=[t.item for t in self._turns if isinstance(t.item, Event)])
        elif isinstance(item, Idle):
            yield item

    def _look_early(self, event: Event, result: Result) -> Iterator[Item]:
        """For the start notice: at each visitor, each time that its length doubles."""
        if self._turns or (event.is_labelled and self._job.settings.wants(event.labels)):
            return
        for visitor in sorted(event.staying, key=lambda each: -each.score):
            seconds = min(visitor.last, result.when).seconds - visitor.first.seconds
            if seconds >= self._next_look.get(visitor, 0) and not visitor.labels:
                self._next_look[visitor] = max(1, 2 * seconds)
                yield from self._look(event, visitor, visitor.portraits[:1], None)
                return

    def _look(
        self, event: Event, visitor: Visitor, portraits: Sequence[Portrait], item: Departure | None
    ) -> Iterator[Item]:
        if len(self._turns) >= _MOST_WAITING:
            feed, seconds = self._job.reader.feed, visitor.last.seconds
            if feed and feed.lateness(seconds) is not None:
                message = f"the detector cannot keep up at {clock(seconds)}, so objects go unnamed"
                self._job.log.warn_seldom("labels", seconds, message)
                self._turns.append(_Turn(event, item))
                return
            yield from self._finished(waits=True)
        words = self._thread.submit(self._name, visitor, portraits)
        self._turns.append(_Turn(event, item, visitor, words))

    def _name(self, visitor: Visitor, portraits: Sequence[Portrait]) -> set[str]:
        """By these portraits in turn, until one agrees. A rider's vehicle may show in only one."""
        self._labeller.check()  # a worker's first use loads it, which is no time for a visitor
        known = self._words.setdefault(visitor, {})

        def look(portrait: Portrait) -> Future[set[str]]:
            if portrait.seconds not in known:
                crop = portrait.crop()
                known[portrait.seconds] = self._lookers.submit(self._labeller.words, crop)
            return known[portrait.seconds]

        words = set[str]()
        with self._job.log.timed("label"):
            for portrait in portraits[:LOOKS_AT_ONCE]:
                look(portrait)
            for portrait in portraits:
                shown = look(portrait).result()
                if words and shown == words:
                    break
                words |= shown
        return words

    def _finished(self, waits: bool) -> Iterator[Item]:
        turns = self._turns
        while turns and (waits or turns[0].words is None or turns[0].words.done()):
            event, item, visitor, words = turns.popleft()
            if visitor and words:
                visitor.labels = _in_order(*visitor.labels, *words.result())
                event.labels = _in_order(*event.labels, *visitor.labels)
            event.is_labelled = True
            if item:
                yield item


def _in_order(*words: str) -> tuple[str, ...]:
    return tuple(word for word in LABELS if word in words)

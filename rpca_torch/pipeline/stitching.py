"""From the findings of a long scan's segments to the results and events of one pass."""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing

from ..activity import Departure, Event, Moment, Sighting
from ..reading.source import INSTANT
from .job import Job
from .results import Item, Result
from .segments import Findings


class Stitcher:
    """Joins the events and the objects that cross a seam. Its results have no pixels."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._coming = deque[Event]()
        """The events that are yet to be given."""
        self._taken = 0
        """How many frames the segments of those events have."""
        self._given = 0
        """How many frames' results have been given."""
        self._numbers = itertools.count(1)
        self._last: Sequence[Sighting] = ()
        """The objects in the last frame of the segments that have been taken."""

    def stitch(self, found: Generator[Findings, None, None]) -> Generator[Item, None, None]:
        """A segment is given once the next is known, which may go on with its last event."""
        with closing(found):
            segments = itertools.chain(map(self._take, found), [None])
            for findings, _ in itertools.pairwise(segments):
                assert findings is not None
                yield from self._replay(findings)
        # Damage may spoil the count of frames at a seam, so that they do not reach an event.
        for event in filter(self._counts, self._coming):
            yield from _departures(event, math.inf)
            yield event

    def _counts(self, event: Event) -> bool:
        return event.span >= (self._job.settings.min_duration or 0) - INSTANT

    def _take(self, findings: Findings) -> Findings:
        """Join its events to those before. Return it with its own frames' objects, renumbered."""
        self._job.log.extend(findings.log)
        coming = self._coming
        before, *objects = findings.objects
        numbers = defaultdict(self._numbers.__next__, _same_objects(before, self._last))
        objects = [[s._replace(number=numbers[s.number]) for s in seen] for seen in objects]
        self._last = objects[-1] if objects else self._last
        for event in findings.events:
            event = event.renumbered(self._taken)
            for visitor in event.staying:
                visitor.number = numbers[visitor.number]
            later = list[Event]()
            while coming and coming[-1].start >= event.end + self._job.settings.max_gap:
                later.append(coming.pop())
            while coming and event.start < coming[-1].end + self._job.settings.max_gap:
                event = coming.pop().join(event)
            coming.extend([event, *reversed(later)])
        self._taken += len(findings.seconds)
        return findings._replace(objects=objects)

    def _replay(self, findings: Findings) -> Iterator[Item]:
        coming = self._coming
        for seconds, seen in zip(findings.seconds, findings.objects, strict=True):
            event = coming[0] if coming and coming[0].first.frame <= self._given else None
            if event and not self._counts(event):
                event = None
                coming.popleft()
            yield Result(Moment(self._given, seconds), seen, event, lambda: findings.background)
            if event:
                is_over = event.last.frame <= self._given
                yield from _departures(event, math.inf if is_over else self._given)
            if event and event.last.frame <= self._given:
                yield coming.popleft()
            self._given += 1


def _departures(event: Event, frame: float) -> list[Departure]:
    """Check out the event's visitors whose last frame is at most this one."""
    gone = [visitor for visitor in event.staying if visitor.last.frame <= frame]
    if gone:
        event.visitors += gone
        event.staying = [visitor for visitor in event.staying if visitor.last.frame > frame]
    return [Departure(visitor, event) for visitor in gone]


def _same_objects(later: Sequence[Sighting], earlier: Sequence[Sighting]) -> dict[int, int]:
    """From one segment's numbers to another's, for the objects of a frame that both have seen."""
    pairs = ((a.box.iou(b.box), a.number, b.number) for a in later for b in earlier)
    same: dict[int, int] = {}
    for iou, own, other in sorted(pairs, reverse=True):
        if iou > 0.5 and own not in same and other not in same.values():
            same[own] = other
    return same

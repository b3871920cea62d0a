"""Scanning a long recording in segments, which need not wait for each other.

The seams depend on the recording alone, so the results are the same for any number of workers. Each
segment begins a little before its seam, and so knows the objects that cross it.
"""

import itertools
import math
import threading
from collections import defaultdict, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch.distributed as dist

from ..activity import Event, Sighting, usual_duration
from ..camera import CONFIRMING_FRAMES
from ..imaging import Frame
from .modes import Job
from .monitor import Monitor, Spread, in_turn
from .pipeline import Pipeline, Setup
from .results import Item, Log, Result
from .sources import Input, Reader
from .sources.source import INSTANT
from .threads import BRIEFLY

_SECONDS, _LEAST_SECONDS, _LEAST_FRAMES = 300, 60, 1280
"""How long a segment usually is, and how short it may be."""
_LEAD_SECONDS, _LEAD_FRAMES = 10, 32
"""Enough to notice an event, and longer than someone may rest within one."""
_EARLIER_KEYS = 12


class Segment(NamedTuple):
    """In seconds. The frames from ``lead`` up to ``start`` belong to the segment before."""

    lead: float
    start: float
    end: float


class Findings(NamedTuple):
    """Of one segment. Its own first frame is number 0."""

    seconds: list[float]
    objects: list[Sequence[Sighting]]
    """One entry more than it has frames: the first is for the frame before them."""
    events: list[Event]
    background: np.ndarray
    log: Log


def open_pipeline(
    setup: Setup,
    given: Input,
    job: Job,
    group: "dist.ProcessGroup | None" = None,
    threads: int | None = None,
    spread: Spread = in_turn,
    workers: int = 1,
) -> "Pipeline | Stitched":
    """For the ``job`` that ``setup`` has opened for the ``given`` input."""
    if segments := find_segments(job):
        return Stitched(job, spread(Scanner(setup, given, job), segments, job.monitor, workers))
    return Pipeline(job, group, threads)


def find_segments(job: Job) -> list[Segment]:
    """Nothing if it is to be scanned in one piece."""
    reader, settings, rate = job.reader, job.settings, float(job.reader.source.rate)
    most = (reader.expected_count or 0) // max(_LEAST_FRAMES, settings.refit_every // 2)
    # Deep footage is read through once on opening, which each worker would do again.
    if most < 2 or not settings.only_scans or settings.save_model or reader.is_deep:
        return []
    edges = np.clip(reader.source.spans(), reader.start, reader.end).reshape(-1)
    played = np.cumsum([0, *(np.diff(edges) * (np.arange(1, len(edges)) % 2))])
    least = max(_LEAST_SECONDS, 2 * (settings.max_gap + (settings.min_duration or 0)))
    most = min(most, int(played[-1] // least))
    if not (count := 2 * min(most // 2, math.ceil(played[-1] / _SECONDS / 2))):
        return []
    seams, lead = played[-1] * np.arange(1, count) / count, max(_LEAD_SECONDS, _LEAD_FRAMES / rate)
    leads, starts = ([reader.start, *np.interp(seams - by, played, edges)] for by in (lead, 0))
    return [*map(Segment, leads, starts, [*starts[1:], reader.end])]


class Scanner:
    """Scans any segment of one input. A copy in another process opens the input once for itself."""

    def __init__(self, setup: Setup, given: Input, job: Job | None = None) -> None:
        self._setup, self._given, self._job = setup, given, job

    def __reduce__(self) -> tuple[Any, ...]:
        return Scanner, (self._setup, self._given)

    def __call__(self, segment: Segment, monitor: Monitor) -> Findings:
        whole = self._job = self._job or self._setup.open(self._given, Monitor())
        job = _part_of(whole, segment)
        seconds, objects, events = list[float](), list[Sequence[Sighting]]([()]), list[Event]()
        pipeline, background = Pipeline(job, threads=1), None
        start, end, lead, log = segment.start - INSTANT, segment.end - INSTANT, 0, job.log
        with closing(pipeline.run(linger=None)) as items:
            for item in items if job.reader.peek(1) else ():
                if isinstance(item, Event):
                    events += _light([item]) if seconds else []
                elif isinstance(item, Result) and item.frame.seconds < start:
                    lead, objects[0] = lead + 1, item.objects
                elif isinstance(item, Result) and item.frame.seconds < end:
                    seconds.append(item.frame.seconds)
                    objects.append(item.objects)
                    background = item.background if len(seconds).bit_count() == 1 else background
                    monitor.advance(1)
        log.cuts = deque(cut for cut in log.cuts if start <= cut < end)
        log.warnings.extend(whole.log.warnings)
        is_shown = job.settings.still or job.settings.report
        return Findings(
            seconds,
            objects,
            [each.renumbered(-lead) for each in events + _light(pipeline.activity.finish())],
            background() if background and is_shown else np.zeros(0),
            log,
        )


def _part_of(whole: Job, segment: Segment) -> Job:
    """It reads on until a cut is certain. Only joined events must last a long ``min_duration``."""
    settings, reader = whole.settings, whole.reader
    end = min(reader.end, segment.end + (CONFIRMING_FRAMES + 1) / float(reader.source.rate))
    if (settings.min_duration or 0) > usual_duration(float(1 / reader.source.rate)):
        settings = replace(settings, min_duration=None)
    return replace(
        whole,
        reader=reader.between(segment.lead, end),
        settings=settings,
        log=Log(live=False),
        monitor=Monitor(),
        stop=threading.Event(),
        cleanup=ExitStack(),
        earlier=_earlier_keys(reader, segment.lead, settings.refit_every),
        is_last=segment.end >= reader.end,
    )


def _earlier_keys(reader: Reader, until: float, frames: int) -> list[Frame]:
    """What a run in one piece would have carried over, so that whoever stands is still found."""
    since = until - frames / float(reader.source.rate)
    earlier = reader.between(reader.start, until)
    return [*earlier.sample(since, frames, _EARLIER_KEYS)] if until > reader.start else []


def _light(events: list[Event]) -> list[Event]:
    return [replace(each, portraits=[p.light() for p in each.portraits]) for each in events]


class Stitched:
    """Gives what a `Pipeline` would, from the findings of the segments. Frames have no pixels."""

    def __init__(self, job: Job, found: Generator[Findings, None, None]) -> None:
        self.job, self._found, self.frames = job, found, 0
        self._coming, self._taken = deque[Event](), 0
        """The events that are yet to be given, and how many frames their segments have."""
        self._numbers, self._last = itertools.count(1), list[Sighting]()

    def run(self, linger: float | None = BRIEFLY) -> Generator[Item, None, None]:
        """A segment is given once the next is known, which may go on with its last event."""
        with closing(self._found) as found:
            segments = itertools.chain(map(self._take, found), [None])
            for findings, _ in itertools.pairwise(segments):
                assert findings is not None
                yield from self._replay(findings)

    def finish(self) -> list[Event]:
        """Any that the frames did not reach, as when damage spoils their count at a seam."""
        return [event for event in self._coming if self._counts(event)]

    def _counts(self, event: Event) -> bool:
        return event.span >= (self.job.settings.min_duration or 0) - INSTANT

    def _take(self, findings: Findings) -> Findings:
        self.job.log.extend(findings.log)
        coming = self._coming
        for event in findings.events:
            event = event.renumbered(self._taken)
            later = list[Event]()
            while coming and coming[-1].start >= event.end + self.job.settings.max_gap:
                later.append(coming.pop())
            while coming and event.start < coming[-1].end + self.job.settings.max_gap:
                event = coming.pop().join(event)
            coming.extend([event, *reversed(later)])
        self._taken += len(findings.seconds)
        return findings

    def _replay(self, findings: Findings) -> Iterator[Item]:
        blank, coming = np.broadcast_to(np.uint8(0), self.job.reader.shape), self._coming
        before, *objects = findings.objects
        numbers = defaultdict(self._numbers.__next__, _same_objects(before, self._last))
        for seconds, seen in zip(findings.seconds, objects, strict=True):
            event = coming[0] if coming and coming[0].first.frame <= self.frames else None
            if event and not self._counts(event):
                event = None
                coming.popleft()
            self._last = [each._replace(number=numbers[each.number]) for each in seen]
            frame = Frame(blank, seconds, number=self.frames)
            yield Result(
                frame, None, {}, {}, lambda: None, lambda: findings.background, self._last, event
            )
            if event and event.last.frame <= self.frames:
                yield coming.popleft()
            self.frames += 1


def _same_objects(later: Sequence[Sighting], earlier: Sequence[Sighting]) -> dict[int, int]:
    """From one segment's numbers to another's, for the objects of a frame that both have seen."""
    pairs = ((a.box.likeness(b.box), a.number, b.number) for a in later for b in earlier)
    same: dict[int, int] = {}
    for likeness, own, other in sorted(pairs, reverse=True):
        if likeness > 0.5 and own not in same and other not in same.values():
            same[own] = other
    return same

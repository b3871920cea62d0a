"""Scanning a long recording in segments, which need not wait for each other.

The seams depend on the recording alone, so the results are the same for any number of workers. Each
segment begins a little before its seam, and so knows the objects that cross it.
"""

import math
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..activity import Event, Sighting, usual_duration
from ..camera import CONFIRMING_FRAMES
from ..imaging import Frame
from ..imaging.images import evenly
from ..log import Log
from ..reading.opening import Input
from ..reading.reader import Reader
from ..reading.source import INSTANT
from .following import follow
from .job import Job
from .progress import ProgressListener
from .results import Result
from .setup import Setup

_LEAD_SECONDS = 10
_LEAD_FRAMES = 32
"""A segment begins early by the longer of these: enough to notice an event, and longer than
someone may rest within one."""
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
    """Their visitors are all `Event.staying`, as none has been given out."""
    background: np.ndarray
    log: Log


def find_segments(job: Job) -> list[Segment]:
    """Nothing if it is to be scanned in one piece."""
    reader, settings, rate = job.reader, job.settings, float(job.reader.source.rate)
    limits = settings.limits
    least_frames = max(limits.least_segment_frames, settings.refit_every // 2)
    most = (reader.expected_count or 0) // least_frames
    # Deep footage is read through once on opening, which each worker would do again.
    if most < 2 or not settings.only_scans or settings.save_model or reader.is_deep:
        return []
    edges = np.clip(reader.source.spans(), reader.start, reader.end).reshape(-1)
    played = np.cumsum([0, *(np.diff(edges) * (np.arange(1, len(edges)) % 2))])
    least = max(limits.least_segment_seconds, 2 * (settings.max_gap + (settings.min_duration or 0)))
    most = min(most, int(played[-1] // least))
    if not (count := 2 * min(most // 2, math.ceil(played[-1] / limits.segment_seconds / 2))):
        return []
    seams, lead = played[-1] * np.arange(1, count) / count, max(_LEAD_SECONDS, _LEAD_FRAMES / rate)
    leads, starts = ([reader.start, *np.interp(seams - by, played, edges)] for by in (lead, 0))
    return [*map(Segment, leads, starts, [*starts[1:], reader.end])]


class SegmentScanner:
    """Scans any segment of one input. A copy in another process opens the input once for itself."""

    def __init__(self, setup: Setup, given: Input, job: Job | None = None) -> None:
        self._setup, self._given, self._job = setup, given, job

    def __reduce__(self) -> tuple[Any, ...]:
        return SegmentScanner, (self._setup, self._given)

    def __call__(self, segment: Segment, progress: ProgressListener) -> Findings:
        whole = self._job = self._job or self._setup.open(self._given, ProgressListener())
        job = _part_of(whole, segment)
        start, end = segment.start - INSTANT, segment.end - INSTANT
        seconds, events = list[float](), list[Event]()
        objects: list[Sequence[Sighting]] = [()]
        lead_frames, background = 0, None
        with closing(follow(job, threads=1, linger=None)) as items:
            for item in items if job.reader.peek(1) else ():
                if isinstance(item, Event) and seconds:
                    event = replace(item, visitors=[], staying=item.visitors)
                    events.append(event.renumbered(-lead_frames))
                elif isinstance(item, Result) and item.when.seconds < start:
                    lead_frames += 1
                    objects[0] = item.objects
                elif isinstance(item, Result) and item.when.seconds < end:
                    seconds.append(item.when.seconds)
                    objects.append(item.objects)
                    background = item.background if len(seconds).bit_count() == 1 else background
                    progress.advance(1)
        job.log.cuts = deque(cut for cut in job.log.cuts if start <= cut < end)
        job.log.warnings.extend(whole.log.warnings)
        is_shown = job.settings.still or job.settings.report
        picture = background() if background and is_shown else np.zeros(0)
        return Findings(seconds, objects, events, picture, job.log)


def _part_of(whole: Job, segment: Segment) -> Job:
    """It reads on until a cut is certain. Only joined events must last a long ``min_duration``."""
    settings, reader = whole.settings, whole.reader
    end = min(reader.end, segment.end + (CONFIRMING_FRAMES + 1) / float(reader.source.rate))
    if (settings.min_duration or 0) > usual_duration(whole.period):
        settings = replace(settings, min_duration=None)
    earlier = _earlier_keys(reader, segment.lead, settings.refit_every)
    return replace(
        whole,
        reader=reader.between(segment.lead, end),
        settings=settings,
        log=Log(),
        progress=ProgressListener(),
        stop=threading.Event(),
        cleanup=ExitStack(),
        earlier_keys=evenly(earlier, whole.memory_plan().key_frames // 4),
        is_last=segment.end >= reader.end,
    )


def _earlier_keys(reader: Reader, until: float, frames: int) -> list[Frame]:
    """What a run in one piece would have carried over, so that whoever stands is still found."""
    since = until - frames / float(reader.source.rate)
    earlier = reader.between(reader.start, until)
    return [*earlier.sample(since, frames, _EARLIER_KEYS)] if until > reader.start else []

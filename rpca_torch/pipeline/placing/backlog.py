"""Reading live input, which does not wait for us."""

import math
import time
from collections.abc import Iterator
from contextlib import closing

from ...errors import clock
from ...imaging import Frame
from ...threads import merged
from ..job import Job
from ..memory import MemoryPlan

_FEW_FRAMES = 4


class Backlog:
    """The input's frames, less those of a camera that are late and find the queue full.

    Among several cameras, a stream's frames do most of their waiting as packets, to save memory.
    """

    def __init__(self, job: Job, plan: MemoryPlan) -> None:
        self._job = job
        self._feed = feed = job.reader.feed
        limits = job.settings.limits
        queues_packets = feed is not None and feed.queues_packets
        self._room = min(max(plan.waiting, plan.key_frames), limits.backlog_frames)
        if queues_packets and job.settings.cameras > 1:
            self._room = min(self._room, _FEW_FRAMES)
        self._grace = limits.grace_seconds if queues_packets else 0.0
        self._read = 0

    def __iter__(self) -> Iterator[Frame]:
        job, feed, log = self._job, self._feed, self._job.log
        taken, seconds, deadline = 0, 0.0, math.inf
        frames = merged([self._counted()], self._room, drop=self._drop)
        for frame in job.cleanup.enter_context(closing(frames)):
            if frame is not None:
                taken, seconds = taken + 1, frame.seconds
                yield frame
            if not job.stop.is_set():
                continue
            if feed is None or feed.start is None:
                return  # a recording loses nothing by being left
            deadline = min(deadline, time.monotonic() + job.settings.limits.finish_seconds)
            left = self._read + feed.queued - taken - log.dropped_frames
            if left and time.monotonic() > deadline:
                frames.close()
                log.dropped_frames += left
                log.warn(
                    f"{left} frames after {clock(seconds)} were dropped, as the run was stopped"
                )
                return
            if not left and frame is None:
                return

    def patience(self, seconds: float) -> float | None:
        """For how long the frame of this time may be held up. None if the input waits for us."""
        late = self._lateness(seconds)
        return None if late is None else max(0.0, -late)

    def _lateness(self, seconds: float) -> float | None:
        return self._feed.lateness(seconds) if self._feed else None

    def _counted(self) -> Iterator[Frame]:
        for frame in self._job.reader:
            self._read += 1
            yield frame

    def _drop(self, frame: Frame) -> bool:
        late = self._lateness(frame.seconds)
        if late is None or late < self._grace:
            return False
        self._job.log.dropped_frames += 1
        message = f"cannot keep up at {clock(frame.seconds)}, so frames are dropped"
        self._job.log.warn_seldom("backlog", frame.seconds, f"{message}: use --scan or --scale")
        return True

"""Reading live input, which does not wait for us."""

import math
import time
from collections.abc import Iterator
from contextlib import closing

from ...imaging import Frame
from ..errors import clock
from ..memory import Budget
from ..threads import merged
from .job import Job

_MOST_FRAMES, _FEW_FRAMES = 128, 4
_GRACE_SECONDS = 30.0
"""How far a stream may fall behind, as it does while cameras learn their scenes."""
_FINISH_SECONDS = 5.0
"""How long to work off what has arrived after a stop. Docker kills a process ten seconds later."""
_WARN_EVERY_SECONDS = 600


class Backlog:
    """The input's frames, less those of a camera that are late and find the queue full.

    Among several cameras, a stream's frames do most of their waiting as packets, to save memory.
    """

    def __init__(self, job: Job, budget: Budget) -> None:
        source, most = job.reader.source, min(max(budget.waiting, budget.key_frames), _MOST_FRAMES)
        is_frugal = source.queues_packets and job.settings.cameras > 1
        self._job, self._room = job, min(most, _FEW_FRAMES) if is_frugal else most
        self._grace = _GRACE_SECONDS if source.queues_packets else 0.0
        self._read, self._warned = 0, -math.inf

    def __iter__(self) -> Iterator[Frame]:
        job, source, log = self._job, self._job.reader.source, self._job.log
        taken, seconds, deadline = 0, 0.0, math.inf
        frames = merged([self._counted()], self._room, drop=self._drop)
        for frame in job.cleanup.enter_context(closing(frames)):
            if frame is not None:
                taken, seconds = taken + 1, frame.seconds
                yield frame
            if not job.stop.is_set():
                continue
            deadline = min(deadline, time.monotonic() + _FINISH_SECONDS)
            left = self._read + source.queued - taken - log.dropped_frames
            if source.start is None or not (source.real_time or source.queues_packets):
                return  # a recording loses nothing by being left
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
        late = self._job.reader.source.lateness(seconds)
        return None if late is None else max(0.0, -late)

    def _counted(self) -> Iterator[Frame]:
        for frame in self._job.reader:
            self._read += 1
            yield frame

    def _drop(self, frame: Frame) -> bool:
        late, log = self._job.reader.source.lateness(frame.seconds), self._job.log
        if late is None or late < self._grace:
            return False
        log.dropped_frames += 1
        if frame.seconds >= self._warned + _WARN_EVERY_SECONDS:
            self._warned, when = frame.seconds, clock(frame.seconds)
            log.warn(f"cannot keep up at {when}, so frames are dropped: use --scan or --scale")
        return True

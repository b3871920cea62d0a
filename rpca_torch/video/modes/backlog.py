"""Reading live input, which does not wait for us."""

import math
import time
from collections.abc import Iterator
from contextlib import closing

from ...imaging import Frame
from ..errors import clock
from ..memory import Budget
from ..threads import ahead
from .job import Job

_MOST_FRAMES, _FEW_FRAMES = 128, 4
_GRACE_SECONDS = 30.0
"""How far such a stream may fall behind, as it does while all the cameras learn their scenes."""
_WARN_EVERY_SECONDS = 600


class Backlog:
    """The input's frames, less those of a camera that find the queue full.

    A stream that runs ahead of the clock is a recording being served, and is made to wait instead.
    Among several cameras, a stream's frames do most of their waiting as packets, to save memory.
    """

    def __init__(self, job: Job, budget: Budget) -> None:
        source, most = job.reader.source, min(max(budget.waiting, budget.key_frames), _MOST_FRAMES)
        is_frugal = source.queues_packets and job.settings.cameras > 1
        self._job, self._room = job, min(most, _FEW_FRAMES) if is_frugal else most
        self._grace = _GRACE_SECONDS if is_frugal else 0.0
        self._origin = time.monotonic() - job.reader.peek(1)[0].seconds
        self._origin += source.holdback_seconds
        self._warned = -math.inf

    def __iter__(self) -> Iterator[Frame]:
        job = self._job
        return job.cleanup.enter_context(
            closing(ahead(job.reader, self._room, job.stop, self._drop))
        )

    def patience(self, seconds: float) -> float | None:
        """For how long the frame of this time may be held up. None if the input waits for us."""
        if not self._job.reader.source.real_time:
            return None
        return max(0.0, self._origin + seconds - time.monotonic())

    def _drop(self, frame: Frame) -> bool:
        if self.patience(frame.seconds + self._grace) != 0:
            return False
        log = self._job.log
        log.dropped_frames += 1
        if frame.seconds >= self._warned + _WARN_EVERY_SECONDS:
            self._warned, when = frame.seconds, clock(frame.seconds)
            log.warn(f"cannot keep up at {when}, so frames are dropped: use --scan or --scale")
        return True

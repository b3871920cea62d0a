"""Reading live input, which does not wait for us."""

import math
import time
from collections.abc import Iterator

from ..errors import clock
from ..memory import Plan
from ..sources import Frame
from ..threads import ahead
from .job import Job

_MOST_FRAMES = 128
_WARN_EVERY_SECONDS = 600


def keep_up(job: Job, plan: Plan) -> Iterator[Frame]:
    """The input's frames, less those of a camera that find the queue full.

    A stream that runs ahead of the clock is a recording being served, and is made to wait instead.
    """
    began, origin, warned = time.monotonic(), job.reader.peek(1)[0].seconds, -math.inf

    def drop(frame: Frame) -> bool:
        nonlocal warned
        if not job.reader.source.real_time:
            return False
        if frame.seconds - origin > time.monotonic() - began:
            return False
        job.log.dropped_frames += 1
        if frame.seconds >= warned + _WARN_EVERY_SECONDS:
            warned = frame.seconds
            job.log.warn(
                f"cannot keep up at {clock(warned)}, so frames are dropped: use --scan or --scale"
            )
        return True

    return ahead(job.reader, min(max(plan.waiting, plan.key_frames), _MOST_FRAMES), job.stop, drop)

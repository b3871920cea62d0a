"""Separating a recording's frames in batches, or for ``--scan`` as few of them as will do."""

import itertools
import math
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from ...activity.events import shortest_event
from ...background.separator import Separator
from .. import memory
from ..results import Chunk
from ..threads import side_by_side
from .follower import Followed
from .job import Job
from .one_batch import begin_batch

_MASK_THREADS = 2
"""A mask is many small operations, which torch cannot spread over cores. A third of its time needs
the GIL, so more threads would gain little."""


def separate_frames(job: Job, separator: Separator, frames: Iterator[Followed]) -> Iterator[Chunk]:
    """While the mask stays as it is, a scan looks at just one frame in each few.

    No event is short enough to fit between two of those. Where their masks differ, the frames
    between them are separated after all, so events and boxes lose nothing.
    """
    size, stride = memory.chunk_length(job.reader, job.device), _stride(job)
    shares = stride == 1 and job.settings.needs_mask and job.device.type == "cpu"

    def thoroughly(frames: Iterable[Followed]) -> Iterator[Chunk]:
        tasks = (begin_batch(job, separator, batch) for batch in _batched(frames, size))
        return side_by_side(tasks, _MASK_THREADS) if shares else (task() for task in tasks)

    if stride == 1:
        yield from thoroughly(frames)
        return
    before, quiet = None, False
    while group := list(itertools.islice(frames, stride if quiet else max(size, stride))):
        between = group[:-1] if quiet else []
        chunks = list(thoroughly(group[len(between) :]))
        assert chunks[-1].masks is not None
        mask = chunks[-1].masks[-1]
        before, quiet = mask, before is not None and _alike(before, mask)
        yield from [_repeated(chunks[0], between)] if quiet and between else thoroughly(between)
        yield from chunks


def _batched(frames: Iterable[Followed], size: int) -> Iterator[list[Followed]]:
    remaining = iter(frames)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def _stride(job: Job) -> int:
    """A GPU would lose more by waiting for each verdict than it saves."""
    settings = job.settings
    if settings.needs_foreground or settings.mask or job.device.type != "cpu" or job.is_burst:
        return 1
    return shortest_event(float(1 / job.reader.source.rate), settings.min_duration)


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two masks differ at most along their outlines, as those of a parked car do."""
    difference = cv2.absdiff(first, second)
    if not cv2.hasNonZero(difference):
        return True
    reach = math.ceil(len(first) / 500)
    near = cv2.dilate(cv2.min(first, second), np.ones((2 * reach + 1,) * 2, np.uint8))
    return not cv2.hasNonZero(cv2.subtract(difference, near))


def _repeated(chunk: Chunk, frames: list[Followed]) -> Chunk:
    assert chunk.masks is not None
    return chunk._replace(
        seconds=[item.frame.seconds for item in frames],
        frames=[item.frame.image for item in frames],
        motions=[item.motion for item in frames],
        backgrounds=[chunk.backgrounds[0]] * len(frames),
        masks=[chunk.masks[0]] * len(frames),
    )

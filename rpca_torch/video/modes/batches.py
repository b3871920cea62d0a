"""Separating a recording's frames in batches."""

import itertools
from collections.abc import Iterable, Iterator

from ...background.model import BackgroundModel
from ...falc.tensors import is_cpu
from .. import memory
from ..results import Chunk
from ..threads import side_by_side
from .follower import Followed
from .job import Job
from .one_batch import begin_batch

Work = Chunk | list[Followed] | BackgroundModel
"""Frames with their results; frames of which a scan will choose some; or a model to be saved."""

_MASK_THREADS = 2
"""A mask is many small operations, which torch cannot spread over cores. A third of its time needs
the GIL, so more threads would gain little."""


def separate_frames(job: Job, frames: Iterable[Followed]) -> Iterator[Work]:
    batches = _batched(frames, max(job.stride, memory.chunk_length(job.reader, job.device)))
    if job.stride > 1:
        return batches
    tasks = (begin_batch(job, batch) for batch in batches)
    if job.settings.needs_mask and is_cpu(job.device):
        return side_by_side(tasks, _MASK_THREADS)
    return (task() for task in tasks)


def _batched(frames: Iterable[Followed], size: int) -> Iterator[list[Followed]]:
    remaining = iter(frames)
    while batch := list(itertools.islice(remaining, size)):
        yield batch

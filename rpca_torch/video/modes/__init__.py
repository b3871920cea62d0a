"""Timed frames to timed results."""

from collections.abc import Iterator

import torch.distributed as dist

from .exact import separate_exactly
from .job import Job
from .planned import place_frames
from .separating import Work, separate_batch, separate_frames


def separate(job: Job, group: "dist.ProcessGroup | None") -> Iterator[Work]:
    """It refuses at once what does not fit in memory."""
    if job.settings.exact:
        return separate_exactly(job, group)
    return separate_frames(job, place_frames(job, job.budget()))

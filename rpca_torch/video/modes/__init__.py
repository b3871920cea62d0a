"""Timed frames to timed results."""

from collections.abc import Iterator
from typing import cast

import torch.distributed as dist

from ..results import Result
from .composing import with_composites
from .exact import separate_exactly
from .job import Job
from .planned import place_frames
from .separating import Work, separate_batch, separate_frames


def separate(job: Job, group: "dist.ProcessGroup | None") -> Iterator[Work]:
    """It refuses at once what does not fit in memory."""
    if job.settings.exact:
        work: Iterator[Work] = separate_exactly(job, group)
    else:
        work = separate_frames(job, place_frames(job, job.budget()))
    if job.settings.composites:
        return with_composites(job, cast(Iterator[list[Result]], work))
    return work

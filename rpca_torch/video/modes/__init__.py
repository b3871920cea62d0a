"""Timed frames to timed results, one file for each kind of run."""

from collections.abc import Iterator

import torch.distributed as dist

from .. import memory
from .ahead import separate_ahead
from .batches import Work
from .exact import separate_exactly
from .job import Job
from .live import separate_live
from .saved import separate_with_saved


def separate(job: Job, group: "dist.ProcessGroup | None") -> Iterator[Work]:
    if job.settings.exact:
        return separate_exactly(job, group)
    plan = memory.plan(job.reader, job.settings)
    if job.model is not None:
        return separate_with_saved(job, plan)
    return (separate_live if job.settings.live else separate_ahead)(job, plan)

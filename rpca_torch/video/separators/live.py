"""``--live``: the model is learned from past frames only."""

from collections.abc import Iterator

import torch

from ...background.online import OnlineSeparator
from ..results import Chunk
from ..threads import ahead
from . import memory
from .job import MIN_FRAMES, Job
from .steps import MOVING, record, separate_batch


def separate_live(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    seconds = 0.0
    separator = OnlineSeparator(
        job.solver,
        job.settings.sensitivity,
        period=max(8, job.settings.refit_every // 10),
        capacity=min(48, plan.key_frames),
        max_rank=plan.max_rank,
        on_refit=lambda learned: record(job, learned, seconds),
    )
    # Frames queue up while a refit runs, so that a camera does not have to drop them.
    backlog = max(2, plan.key_frames - 48)
    for count, frame in enumerate(ahead(job.reader, backlog, job.stop)):
        seconds = frame.seconds
        with job.log.timed("solve"):
            if separator.learn_from(torch.from_numpy(frame.image).to(job.device)):
                job.log.cuts.append(seconds)
        if separator.watcher.unsettled > max(MIN_FRAMES, count / 4):
            job.log.warn(MOVING)
        yield separate_batch(job, separator, [frame])

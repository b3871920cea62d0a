"""``--live``: the model is learned from past frames only."""

from collections.abc import Iterator

import torch

from ...background.learn import Learned
from ...background.online import OnlineSeparator
from .. import memory
from ..results import Chunk
from .backlog import Backlog
from .job import MIN_FRAMES, Job
from .modelled import MOVING, record, separate_batch


def separate_live(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    """Refits run on the host, where they do not hold up the device's work on the frames."""
    seconds = 0.0

    def on_refit(learned: Learned) -> None:
        record(job, learned, seconds)
        memory.release()

    separator = OnlineSeparator(
        job.solver,
        job.settings.sensitivity,
        period=max(8, job.settings.refit_every // 10),
        capacity=min(48, plan.key_frames),
        max_rank=plan.max_rank,
        on_refit=on_refit,
    )
    job.cleanup.callback(separator.close)
    separator.device, backlog = job.device, Backlog(job, plan)
    for count, frame in enumerate(backlog):
        seconds, separator.patience = frame.seconds, backlog.patience(frame)
        with job.log.timed("solve"):
            if separator.learn_from(torch.from_numpy(frame.image)):
                job.log.cuts.append(seconds)
        job.log.model = separator.model  # until a scene's first refit, its first frame
        if separator.watcher.unsettled > max(MIN_FRAMES, count / 4):
            job.log.warn(MOVING)
        yield separate_batch(job, separator, [frame])

"""``--live``: the model is learned from past frames only."""

from collections.abc import Iterator

import torch

from ...background.learn import Learned
from ...background.online import OnlineSeparator
from .. import memory
from ..results import Chunk
from .backlog import Backlog
from .follower import Follower
from .job import Job
from .lookahead import Watched
from .one_batch import record, separate_batch


def separate_live(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    """Refits run on the host, where they do not hold up the device's work on the frames."""
    seconds = 0.0

    def on_refit(learned: Learned) -> None:
        record(job, separator, learned, seconds)
        memory.release()

    separator = OnlineSeparator(
        job.solver,
        period=max(8, job.settings.refit_every // 10),
        capacity=min(48, plan.key_frames),
        max_rank=plan.max_rank,
        on_refit=on_refit,
    )
    job.cleanup.callback(separator.close)
    separator.device, backlog, follower = job.device, Backlog(job, plan), Follower(job, separator)
    for frame in backlog:
        seconds, separator.patience = frame.seconds, backlog.patience(frame)
        with job.log.timed("solve"):
            spot, cut = separator.see(torch.from_numpy(frame.image))
        if cut:
            job.log.cuts.append(seconds)
        if cut or job.log.model is None:  # until a scene's first refit, its first frame
            job.log.model = separator.model
        watched = Watched(frame, separator.watcher.motion, cut, separator.watcher.adrift)
        yield separate_batch(job, [follower.judge(watched, spot)])

"""``--live``: the model is learned from past frames only."""

from collections.abc import Iterator

import torch

from ...background.learn import Learned
from ...background.online import OnlineSeparator
from .. import memory
from .backlog import Backlog
from .batches import Work
from .follower import Follower
from .job import Job
from .lookahead import Watched
from .one_batch import separate_batch


def separate_live(job: Job, plan: memory.Plan) -> Iterator[Work]:
    """Refits run on the host, where they do not hold up the device's work on the frames."""
    seconds, is_new = 0.0, True

    def on_refit(learned: Learned) -> None:
        nonlocal is_new
        is_new = True
        job.log.record(learned.figures, seconds)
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
        if job.settings.save_model and (cut or is_new):  # before any refit, a scene's first frame
            is_new = False
            yield separator.model
        watched = Watched(frame, separator.watcher.motion, cut, separator.watcher.adrift)
        yield separate_batch(job, [follower.judge(watched, spot)])

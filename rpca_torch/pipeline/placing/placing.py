"""Showing an input's frames to the planner: a recording's with their future, a live run's alone."""

from collections.abc import Iterator
from functools import partial

import torch

from ...background import Atlas, Learned, Lingerers, Placement, Plan, Planner, View, Worker, learn
from ...camera import SceneWatcher
from ...errors import clock
from ...imaging import Frame
from .. import memory, models
from ..job import Job
from .alignment import AlignmentCheck
from .backlog import Backlog
from .lookahead import Lookahead
from .tampering import TamperCheck

_LIVE_KEYS = 48
_MOST_DOUBTED = 0.005
"""The share of a scene that may never be seen free with no warning."""
_NO_PLATE = "the picture is not the scene that --plate shows, so that is not used"
_NEVER_LEAVES = (
    "something moves but never leaves its place, so it cannot be wholly told from the scene: "
    "film a second without it, or give such a photo as --plate"
)


def place_frames(job: Job, memory_plan: memory.MemoryPlan) -> Iterator[Placement]:
    watcher, check = SceneWatcher(), AlignmentCheck(job.log)
    tampering = TamperCheck(job.log.warn, job.earlier_keys)
    planner = job.planner = _planner(job, memory_plan)
    future, backlog, is_blind = None, None, False
    if job.settings.live:
        backlog = Backlog(job, memory_plan)
        frames: Iterator[Frame] = map(watcher.at_once, backlog)
    else:
        frames = watcher.in_hindsight(job.frames_ahead())
        if job.model is None:
            future = Lookahead(job, frames, watcher, memory_plan.waiting)
    if job.model and (job.settings.live or job.reader.source.is_read_once):
        frames = models.watch_scene(job.model, frames, job.log.warn)
    for frame in tampering.watch(future or frames, job.is_last):
        if frame.cut is not None:
            job.log.cuts.append(frame.cut)
        if future and (frame.cut is not None or not frame.number):
            is_blind = len(future.near(job.min_frames)[0]) < job.min_frames
        if backlog and planner.worker:
            planner.worker.patience = backlog.patience(frame.seconds)
        placement = planner.place(frame, future)
        check.see(placement, planner.is_astray)
        yield placement._replace(is_blind=is_blind)
    check.finish()
    job.log.cuts.extend(frame.cut for frame in watcher.finish() if frame.cut is not None)


def _planner(job: Job, memory_plan: memory.MemoryPlan) -> Planner:
    settings, learn_view = job.settings, partial(_learn, job, memory_plan.max_rank)
    if job.model is not None:
        return Planner(None, Atlas(job.model.views), device=job.device)
    if not settings.live:
        passed = Atlas() if settings.save_model else None
        # Frames that come only once can be seen ahead no further than they can wait.
        reach = memory_plan.waiting if job.reader.source.is_read_once else settings.refit_every
        return Planner(
            learn_view,
            period=min(settings.refit_every, reach),
            most_keys=memory_plan.key_frames,
            passed=passed,
            earlier_keys=job.earlier_keys,
        )
    job.cleanup.callback((worker := Worker[View]()).close)
    period, most_keys = max(8, settings.refit_every // 10), min(_LIVE_KEYS, memory_plan.key_frames)
    return Planner(learn_view, period=period, most_keys=most_keys, device=job.device, worker=worker)


def _learn(job: Job, max_rank: int, plan: Plan) -> View:
    """A live run learns on the host, where that does not hold up the device's work on frames."""
    device = torch.device("cpu") if job.settings.live else job.device
    lingerers = Lingerers.SWAYING if job.settings.composites else Lingerers.SLOW
    memory.release()
    with job.stage("solve", "solving"):
        learned = learn(
            plan.keys,
            plan.layout,
            job.solver,
            device,
            max_rank,
            job.references(),
            Lingerers.NONE if plan.is_early else lingerers,
        )
    _report(job, learned, plan)
    memory.release()
    return learned.view


def _report(job: Job, learned: Learned, plan: Plan) -> None:
    settings, log, seconds = job.settings, job.log, plan.now.seconds
    log.record_fit(learned.figures, seconds)
    lenders = [(loan.lender.reference, loan.region.any()) for loan in learned.loans]
    log.lenders.update(reference.source for reference, has_lent in lenders if has_lent)
    has_plate = any(reference.is_empty for reference, _ in lenders)
    if settings.plate and not has_plate and len(plan.keys) >= job.min_frames:
        log.warn_seldom("plate", seconds, f"from {clock(seconds)} {_NO_PLATE}")
    travels = plan.layout is not None and plan.layout.travels  # no second would show it all
    if settings.composites and not travels and learned.doubted_share > _MOST_DOUBTED:
        log.warn_seldom("covered", seconds, f"from {clock(seconds)} {_NEVER_LEAVES}")

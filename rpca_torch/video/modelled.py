"""Separating frames with a background model: learned ahead, learned live, or saved."""

import itertools
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..background.images import to_bytes_, to_unit
from ..background.learn import Learned, learn
from ..background.online import OnlineSeparator
from ..background.separator import Separator
from . import memory
from .job import MIN_FRAMES, Chunk, Job
from .sources import Frame
from .stretches import find_stretches
from .threads import ahead

_FADE_FRAMES = 64
_MOVING = "the view keeps moving, but the camera must be fixed: the results are not reliable"


def separate_ahead(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    """Read each stretch twice: once for its key frames, and once to separate it."""
    separator, length = Separator(job.settings.sensitivity), job.settings.refit_every
    size = memory.chunk_length(job.reader)
    frames, scouted = ahead(job.reader, size), ahead(job.reader, 2)
    stretches = find_stretches(scouted, length, plan.key_frames, job.status)
    brief_scenes = 0
    while True:
        with job.timed("read_ahead"):
            if (stretch := next(stretches, None)) is None:
                return
        if stretch.new_scene and job.fits:
            job.cuts.append(stretch.start)
        brief_scenes = brief_scenes + 1 if stretch.count < min(50, length) else 0
        if stretch.unsettled > max(MIN_FRAMES, stretch.count / 4) or brief_scenes > 3:
            job.warn(_MOVING)
        if stretch.new_scene or stretch.count >= length // 8:  # a short tail is not worth a refit
            job.status("solving")
            keys = stretch.key_frames
            keys[:] = [key.to(job.device) for key in keys]
            memory.release()
            with job.timed("solve"):
                learned = learn(keys, job.solver, plan.max_rank)
            keys.clear()
            _record(job, learned, stretch.start)
            fade = 0 if stretch.new_scene else min(_FADE_FRAMES, stretch.count // 2 + 1)
            separator.switch(learned.model, fade)
        job.status("")
        blind = stretch.new_scene and stretch.count < MIN_FRAMES
        for batch in _batched(itertools.islice(frames, stretch.count), size):
            yield _separate(job, separator, batch, blind)


def separate_live(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    seconds = 0.0
    separator = OnlineSeparator(
        job.solver,
        job.settings.sensitivity,
        period=max(8, job.settings.refit_every // 10),
        capacity=min(48, plan.key_frames),
        max_rank=plan.max_rank,
        on_refit=lambda learned: _record(job, learned, seconds),
    )
    # Frames queue up while a refit runs, so that a camera does not have to drop them.
    backlog = max(2, plan.key_frames - 48)
    for count, frame in enumerate(ahead(job.reader, backlog, job.stop)):
        seconds = frame.seconds
        with job.timed("solve"):
            if separator.learn_from(torch.from_numpy(frame.image).to(job.device)):
                job.cuts.append(seconds)
        if separator.watcher.unsettled > max(MIN_FRAMES, count / 4):
            job.warn(_MOVING)
        yield _separate(job, separator, [frame])


def separate_with_saved(job: Job) -> Iterator[Chunk]:
    assert job.model is not None
    separator = Separator(job.settings.sensitivity)
    separator.switch(job.model.to(job.device))
    size = 1 if job.settings.live else memory.chunk_length(job.reader)
    for batch in _batched(ahead(job.reader, size, job.stop), size):
        yield _separate(job, separator, batch)


def _record(job: Job, learned: Learned, start: float) -> None:
    job.model = learned.model
    job.record(learned.figures, start)
    if learned.drift > 0.04:
        job.warn(_MOVING)


def _separate(job: Job, separator: Separator, batch: list[Frame], blind: bool = False) -> Chunk:
    with job.timed("separate"):
        frames = torch.from_numpy(np.stack([frame.image for frame in batch])).to(job.device)
        backgrounds, found = separator.separate(frames, job.settings.needs_mask)
        masks = None if found is None else found.numpy() & (not blind)
        thresholds = [
            job.solver.threshold(partial(_residual_sample, *pair))
            for pair in zip(frames, backgrounds, strict=True)
        ]
        frames = to_bytes_(frames) if frames.is_floating_point() else frames
        seconds = [frame.seconds for frame in batch]
        return Chunk(seconds, frames.cpu().numpy(), backgrounds.cpu().numpy(), thresholds, masks)


def _residual_sample(frame: Tensor, background: Tensor) -> Tensor:
    stride = max(1, min(frame.shape[:2]) // 100)
    return to_unit(frame[::stride, ::stride]) - to_unit(background[::stride, ::stride])


def _batched(frames: Iterable[Frame], size: int) -> Iterator[list[Frame]]:
    remaining = iter(frames)
    while batch := list(itertools.islice(remaining, size)):
        yield batch

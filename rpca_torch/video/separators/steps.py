"""The steps that the separators with a background model share."""

import itertools
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ...background.images import to_bytes_, to_unit
from ...background.learn import Learned
from ...background.separator import Separator
from ..results import Chunk
from ..sources import Frame
from .job import Job

MOVING = "the view keeps moving, but the camera must be fixed: the results are not reliable"


def record(job: Job, learned: Learned, start: float) -> None:
    job.log.model = learned.model
    job.log.record(learned.figures, start)
    if learned.drift > 0.04:
        job.log.warn(MOVING)


def separate_batch(
    job: Job, separator: Separator, batch: list[Frame], blind: bool = False
) -> Chunk:
    with job.log.timed("separate"):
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


def batched(frames: Iterable[Frame], size: int) -> Iterator[list[Frame]]:
    remaining = iter(frames)
    while batch := list(itertools.islice(remaining, size)):
        yield batch

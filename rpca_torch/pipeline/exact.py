"""``--exact``: the textbook problem on every frame, with the pixels shared among processes."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from ..background import noise_between
from ..camera import SceneWatcher, poses, trajectory
from ..falc.shards import Shards
from ..imaging import Frame, images
from ..imaging.transfer import upload
from ..masks import Masker
from . import memory
from .job import Job
from .results import Separated
from .separating.separating import Masks, compose

_TOL = 1e-4
"""A residual of about a hundredth of an 8-bit level."""
_MOVED = 3.0
"""In cells."""


def separate_exactly(job: Job, group: "dist.ProcessGroup | None") -> Iterator[list[Separated]]:
    """Every process of ``group`` must run this to its end. The first gets the results."""
    reader, shards = job.reader, Shards(group)
    rank, shares = (0, 1) if group is None else (dist.get_rank(group), dist.get_world_size(group))
    values = math.prod(reader.shape)
    share = -(-values // shares)
    seconds, frames = _load(job, slice(rank * share, (rank + 1) * share), shares)

    with job.log.timed("solve"):
        data = images.to_unit(frames.to(job.device)).T
        solved = job.solver.solve(
            data,
            _TOL,
            group=group,
            on_progress=lambda at: job.progress.status(
                f"solving, residual {at.residual:.0e} of {_TOL:.0e}"
            ),
        )
    job.log.record_fit(solved.figures, seconds[0])
    job.progress.status("")
    low_rank = solved.result.low_rank
    stride = max(1, data.numel() // 100_000)
    sample = data[::stride] - low_rank[::stride]
    threshold = job.solver.threshold(lambda: sample)
    del data, solved
    frames = images.to_bytes_(frames) if frames.is_floating_point() else frames

    def whole(part: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(part.to(job.device), (0, share - part.shape[1]))
        joined = shards.stack(padded).transpose(0, 1).flatten(1)[:, :values]
        return joined.reshape(-1, *reader.shape).contiguous()

    def unrounded(span: slice) -> Tensor:
        return whole(low_rank[:, span].clamp(0, 1).T)

    def pictures(span: slice) -> dict[str, Tensor]:
        backgrounds = images.to_bytes_(low_rank[:, span].clamp(0, 1)).T
        return {"frame": whole(frames[span]), "background": whole(backgrounds)}

    def records(span: slice, stacks: dict[str, Tensor]) -> list[list[Frame]]:
        numbers = range(len(seconds))[span]
        return [
            [
                Frame.of(each, seconds=seconds[n], number=n)
                for n, each in zip(numbers, stack, strict=True)
            ]
            for stack in stacks.values()
        ]

    noise = None
    if job.settings.needs_mask:
        noise = noise_between(len(seconds), lambda span: records(span, pictures(span)), job.device)
    # D holds the stretched values alone, so the input's own are read again.
    originals = iter(reader) if reader.is_deep and job.settings.lossless else None
    size = memory.batch_length(reader, job.device)
    for first in range(0, len(seconds), size):
        with job.log.timed("separate"):
            stacks, working = pictures(span := slice(first, first + size)), None
            backgrounds = stacks["background"] if originals is None else unrounded(span)
            if rank:
                continue
            both = records(span, stacks)
            if noise is not None:
                seen, scenes = upload(
                    job.device, *([each.reduced for each in some] for some in both)
                )
                probabilities = Masker()(seen, scenes, noise, job.settings.sensitivity)
                probabilities = probabilities * (len(seconds) >= job.min_frames)
                working = Masks(scenes, probabilities, lambda index: noise)
            shown = both[0]
            if originals is not None:
                shown = [replace(next(originals), number=frame.number) for frame in shown]
            results = compose(job, shown, stacks, working, backgrounds.__getitem__, threshold)
        yield results


def _load(job: Job, pixels: slice, shares: int) -> tuple[list[float], Tensor]:
    """This process's pixels of every frame, one frame in each row."""
    budget = memory.ExactBudget(job.reader, job.settings.max_memory, job.device, shares)
    budget.check(job.reader.expected_count or 1)
    seconds, rows = [], []
    with job.log.timed("read_ahead"):
        for frame in trajectory.chained(SceneWatcher().in_hindsight(job.reader)):
            seconds.append(frame.seconds)
            rows.append(frame.image.ravel()[pixels].copy())
            budget.check(len(rows))
            if frame.cut is not None:
                job.log.cuts.append(frame.cut)
            if poses.distance(frame.pose, frame.cells) > _MOVED:
                job.log.warn("the camera moves, but --exact needs a fixed one: leave that out")
    return seconds, torch.from_numpy(np.stack(rows))

"""``--exact``: the textbook problem on every frame, with the pixels shared among processes."""

import math
from collections.abc import Iterator

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from ...background import images, layout, learn, mask, poses
from ...background.features import cell_grid
from ...background.odometer import Odometer
from ...falc.shards import Shards
from .. import memory
from ..results import Chunk
from .compose import compose_chunk
from .job import Job

_TOL = 1e-4
"""A residual of about a hundredth of an 8-bit level."""
_MOVED = 3.0
"""In cells."""


def separate_exactly(job: Job, group: "dist.ProcessGroup | None") -> Iterator[Chunk]:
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
            on_progress=lambda at: job.status(f"solving, residual {at.residual:.0e} of {_TOL:.0e}"),
        )
    job.log.record(solved.figures, seconds[0])
    job.status("")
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

    def pictures(span: slice) -> tuple[Tensor, Tensor]:
        backgrounds = images.to_bytes_(low_rank[:, span].clamp(0, 1)).T
        return whole(frames[span]), whole(backgrounds)

    noise = None
    if job.settings.needs_mask:
        noise = learn.noise_between(
            *pictures(slice(None, None, -(-len(seconds) // learn.NOISE_FRAMES)))
        ).to(job.device)
    size = memory.chunk_length(reader, job.device)
    for first in range(0, len(seconds), size):
        with job.log.timed("separate"):
            span, masks = slice(first, first + size), None
            seen, backgrounds = pictures(span)
            if rank:
                continue
            if noise is not None:
                masks = mask.find_masks(seen, backgrounds, noise, job.settings.sensitivity)
                masks = masks.to(job.device) & (len(seconds) >= job.min_frames)
            originals = list(seen.cpu().numpy())
            chunk = compose_chunk(
                job, seconds[span], originals, seen, backgrounds, masks, threshold
            )
        yield chunk


def _load(job: Job, pixels: slice, shares: int) -> tuple[list[float], Tensor]:
    """This process's pixels of every frame, one frame in each row."""
    budget = memory.ExactBudget(job.reader, job.settings.max_memory, job.device, shares)
    budget.check(job.reader.expected_count or 1)
    seconds, rows, odometer, pose = [], [], Odometer(), np.eye(3)
    with job.log.timed("read_ahead"):
        for frame in job.reader:
            seconds.append(frame.seconds)
            rows.append(frame.image.ravel()[pixels].copy())
            budget.check(len(rows))
            pose = layout.after(pose, odometer.see(torch.from_numpy(frame.image)))
            if poses.distance(pose, cell_grid(*frame.image.shape[:2])) > _MOVED:
                job.log.warn("the camera moves, but --exact needs a fixed one: leave that out")
    return seconds, torch.from_numpy(np.stack(rows))

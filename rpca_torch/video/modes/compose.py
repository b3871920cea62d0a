"""From backgrounds and masks on the device to the finished pictures on the host."""

from collections.abc import Sequence

import cv2
import numpy as np
import torch
from torch import Tensor

from ...background.images import to_bytes_
from ...falc.tensors import is_cpu
from ..results import Chunk
from .job import Job
from .transfer import download


def compose_chunk(
    job: Job,
    seconds: list[float],
    originals: Sequence[np.ndarray],
    frames: Tensor,
    backgrounds: Tensor,
    masks: Tensor | None,
    threshold: float | None = None,
) -> Chunk:
    """``frames`` are the ``originals`` on the device.

    ``threshold`` is the τ in S = softshrink(frame − background, τ), on the 0..1 scale. By default
    it follows from the solver's bound on the noise.
    """
    results = {"backgrounds": backgrounds}
    if frames.is_floating_point():
        results["frames"] = frames = to_bytes_(frames.clone())
    if masks is not None:
        masks = masks if job.region is None else masks & job.region
        results["masks"] = masks.view(torch.uint8) * 255
    if job.settings.needs_foreground:
        if job.settings.foreground == "cutout":
            assert masks is not None
            results["foregrounds"] = _only(frames, masks)
        else:
            results["foregrounds"] = _sparse(job, frames, backgrounds, threshold)
    arrays, wait = download(results)
    return Chunk(
        seconds,
        arrays.get("frames", originals),
        arrays["backgrounds"],
        arrays.get("foregrounds"),
        arrays.get("masks"),
        wait,
        on_device=None if is_cpu(frames.device) else {"frames": frames, **results},
    )


def _sparse(job: Job, frames: Tensor, backgrounds: Tensor, threshold: float | None) -> Tensor:
    magnitude, solver = _distance(frames, backgrounds), job.solver
    if threshold is None and solver.norm == "fro":
        shrinks = _thresholds(magnitude, 255 * solver.delta)
        magnitude.clamp_(min=shrinks).sub_(shrinks)
    elif levels := min(255, round(255 * (solver.delta if threshold is None else threshold))):
        magnitude.clamp_(min=levels).sub_(levels)
    if job.region is not None:
        magnitude = _only(magnitude, job.region.expand(magnitude.shape[:3]))
    if job.settings.foreground == "magnitude":
        return magnitude
    half = magnitude >> 1
    return torch.where(frames > backgrounds, 128 + half, 128 - half)


def _thresholds(magnitude: Tensor, bound: float) -> Tensor:
    """For each frame, the whole level that cuts off noise with a root mean square of ``bound``."""
    stride = max(1, min(magnitude.shape[1:3]) // 100)
    sample = magnitude[:, ::stride, ::stride].flatten(1).float()
    levels = sample.new_zeros(len(sample), 1)
    for bit in reversed(range(8)):
        energy = torch.minimum(sample, levels + (2**bit - 0.5)).square().mean(1, keepdim=True)
        levels += 2**bit * (energy <= bound**2)
    return levels.to(torch.uint8).view(-1, 1, 1, 1)


# On a CPU, OpenCV does each of the next two in one vectorised pass, several times as fast as torch.


def _distance(frames: Tensor, backgrounds: Tensor) -> Tensor:
    if not is_cpu(frames.device):
        return torch.maximum(frames, backgrounds).sub_(torch.minimum(frames, backgrounds))
    distances = torch.empty_like(frames)
    for first, second, out in zip(frames, backgrounds, distances, strict=True):
        cv2.absdiff(first.numpy(), second.numpy(), out.numpy())
    return distances


def _only(pictures: Tensor, masks: Tensor) -> Tensor:
    if not is_cpu(pictures.device):
        return pictures * masks[..., None]
    kept = torch.zeros_like(pictures)
    for picture, mask, out in zip(pictures, masks.view(torch.uint8), kept, strict=True):
        cv2.copyTo(picture.numpy(), mask.numpy(), out.numpy())
    return kept

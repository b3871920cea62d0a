"""The foreground pictures: how frames differ from their backgrounds, in the kind asked for."""

from typing import NamedTuple

import cv2
import torch
from torch import Tensor

from ...camera import warp
from ...falc.tensors import is_cpu
from ..job import Job


class Scale(NamedTuple):
    """Of the whole numbers that pictures hold."""

    bits: int
    unit: float
    """How many of them make the span from 0 to 1, in which the solver's bounds are given."""


BYTES = Scale(8, 255)


def foreground(
    job: Job,
    frames: Tensor,
    backgrounds: Tensor,
    masks: Tensor | None,
    threshold: float | None,
    scale: Scale = BYTES,
) -> Tensor:
    """For (T, H, W, C) pictures. Only a cutout needs the ``masks``.

    ``threshold`` is the τ in S = softshrink(frame − background, τ), on the 0..1 scale. By default
    it follows from the solver's bound on the noise.
    """
    if job.settings.foreground == "cutout":
        assert masks is not None
        return _only(frames, masks > 0)
    magnitude, solver = _distance(frames, backgrounds), job.solver
    if threshold is None and solver.norm == "fro":
        shrinks = _thresholds(magnitude, scale.unit * solver.delta, scale.bits)
        magnitude.clamp_(min=shrinks).sub_(shrinks)
    elif levels := round(scale.unit * (solver.delta if threshold is None else threshold)):
        levels = min(levels, 2**scale.bits - 1)
        magnitude.clamp_(min=levels).sub_(levels)
    if job.region is not None:
        magnitude = _only(magnitude, job.region.full.expand(magnitude.shape[:3]))
    if job.settings.foreground == "magnitude":
        return magnitude
    grey, half = 2 ** (scale.bits - 1), magnitude >> 1
    return torch.where(frames > backgrounds, grey + half, grey - half)


def _thresholds(magnitude: Tensor, bound: float, bits: int) -> Tensor:
    """For each frame, the whole level that cuts off noise with a root mean square of ``bound``."""
    stride = max(1, min(magnitude.shape[1:3]) // 100)
    sample = magnitude[:, ::stride, ::stride].flatten(1).float()
    levels = sample.new_zeros(len(sample), 1)
    for bit in reversed(range(bits)):
        energy = torch.minimum(sample, levels + (2**bit - 0.5)).square().mean(1, keepdim=True)
        levels += 2**bit * (energy <= bound**2)
    return levels.to(magnitude.dtype).view(-1, 1, 1, 1)


def _only(pictures: Tensor, masks: Tensor) -> Tensor:
    return warp.chosen(masks, pictures, torch.zeros_like(pictures))


def _distance(frames: Tensor, backgrounds: Tensor) -> Tensor:
    """On a CPU, OpenCV does it in one vectorised pass, several times as fast as torch."""
    if not is_cpu(frames.device):
        return torch.maximum(frames, backgrounds).sub_(torch.minimum(frames, backgrounds))
    distances = torch.empty_like(frames)
    for first, second, out in zip(frames, backgrounds, distances, strict=True):
        cv2.absdiff(first.numpy(), second.numpy(), out.numpy())
    return distances

"""The background model: a few basis images, and the robust fit of any frame to them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..falc.tensors import no_autocast
from . import shake
from .images import LEVEL, to_unit

_SAMPLE_PIXELS = 2000
_FIT_SCALES = (64, 32, 16, 10, 8, 6)
"""The residual, in levels, at which a pixel counts a quarter. It narrows as the fit improves."""


class Fit(NamedTuple):
    """How a batch of frames relates to the model."""

    coefficients: Tensor
    shifts: Tensor | None
    """Camera shake, if the model corrects it."""


class BackgroundModel(nn.Module):
    """Explains a frame as a mix of basis images, a gain per channel and an offset.

    The first basis image is the empty scene at its usual brightness, and the gains apply to it.
    They let the model follow exposure and white balance that the key frames never showed.
    """

    basis: Tensor
    """(rank, H, W, C). Each image is scaled so that its coefficient has unit mean square."""
    noise: Tensor
    """(features, h, w): how much each feature of `mask.py` varies when nothing is there."""
    reference: Tensor
    """The picture that frames are aligned to. Empty for a steady camera."""

    def __init__(self, basis: Tensor, noise: Tensor, reference: Tensor) -> None:
        super().__init__()
        self.register_buffer("basis", basis)
        self.register_buffer("noise", noise)
        self.register_buffer("reference", reference)

    @classmethod
    def empty(cls) -> "BackgroundModel":
        """A model that holds nothing, to load a state dict into."""
        return cls(*(torch.empty(0, device="cpu") for _ in range(3)))

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(self.basis.shape[1:])

    def forward(self, frames: Tensor) -> Tensor:
        """The backgrounds of (T, H, W, C) frames, as float32 in 0..1."""
        return self.render(self.match(frames))

    def match(self, frames: Tensor) -> Fit:
        """Fit coefficients on a grid of pixels, by least squares that gives up on outliers."""
        count, height, width, channels = frames.shape
        stride = max(1, round(math.sqrt(height * width / _SAMPLE_PIXELS)))
        with no_autocast(frames.device):
            shifts = shake.find_shifts(frames, self.reference) if self.reference.numel() else None
            rows, columns = (
                torch.arange((size - 1) % stride // 2, size, stride, device=frames.device)
                for size in (height, width)
            )
            basis = self.basis[:, rows[:, None], columns].float()
            rows, columns = rows[None], columns[None]
            if shifts is not None:
                rows = (rows + (shifts[:, :1] * height).round().long()).clamp(0, height - 1)
                columns = (columns + (shifts[:, 1:] * width).round().long()).clamp(0, width - 1)
            index = torch.arange(count, device=frames.device)[:, None, None]
            samples = to_unit(frames[index, rows[:, :, None], columns[:, None]]).flatten(1)

            tints = torch.eye(channels, device=frames.device)[:, None, None] * basis[0]
            design = torch.cat([basis, tints, torch.ones_like(basis[:1])]).flatten(1)
            return Fit(_robust_regression(design, samples), shifts)

    def render(self, fit: Fit, out: Tensor | None = None) -> Tensor:
        rank, height, width, channels = self.basis.shape
        mix, gains, offset = fit.coefficients.split([rank, channels, 1], 1)
        basis = self.basis.float()
        with no_autocast(basis.device):
            # Gains are spread over whole rows, as broadcasting over three channels is slow.
            gains = (gains + mix[:, :1]).repeat(1, width)[:, None]
            rows = None if out is None else out.view(-1, height, width * channels)
            flat = torch.addcmul(offset[:, None], gains, basis[0].flatten(1), out=rows).flatten(1)
            flat = flat.addmm_(mix[:, 1:], basis[1:].flatten(1)).clamp_(0, 1)
            backgrounds = flat.view(-1, height, width, channels)
            return backgrounds if fit.shifts is None else shake.translate(backgrounds, fit.shifts)


def _robust_regression(design: Tensor, samples: Tensor) -> Tensor:
    """Geman-McClure regression of each row of ``samples`` on the rows of ``design``.

    A weak prior draws every coefficient but the overall gain to zero. It settles what the samples
    cannot tell apart, and keeps a compact basis image from being bent to fit an object.
    """
    terms = len(design)
    products = (design[:, None] * design).flatten(0, 1).T
    prior = torch.full((terms,), 50 * (6 * LEVEL) ** 2, device=design.device)
    prior = torch.diag(torch.cat([prior[:1] * 1e-3, prior[1:]]))
    ratios = (samples + LEVEL) / (design[0] + LEVEL)
    residuals = samples - ratios.median(1, keepdim=True).values * design[0]
    for scale in _FIT_SCALES:
        weights = (1 + (residuals / (scale * LEVEL)).square()).square().reciprocal()
        normal = (weights @ products).view(-1, terms, terms) + prior
        coefficients = torch.linalg.solve_ex(normal, (weights * samples) @ design.T)[0]
        residuals = samples - coefficients @ design
    return coefficients

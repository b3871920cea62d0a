"""The background model: a few basis images, and the robust fit of any frame to them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..falc.tensors import no_autocast
from . import shake
from .images import LEVEL, to_unit

_ALL = slice(None)
_SAMPLE_PIXELS = 1200
_FIT_SCALES = (48, 20, 10, 6)
"""The residual, in levels, at which a pixel counts a quarter. It narrows as the fit improves."""


class Fit(NamedTuple):
    """How a batch of frames relates to the model."""

    coefficients: Tensor
    shifts: Tensor | None
    """Camera shake, if the model corrects it."""


class Design(NamedTuple):
    """The grid of pixels that frames are fitted on, and the regression's terms there."""

    rows: slice
    columns: slice
    terms: Tensor
    prior: Tensor


class BackgroundModel(nn.Module):
    """Explains a frame as a mix of basis images, a gain per channel and an offset.

    The first basis image is the empty scene at its usual brightness, and the gains apply to it.
    They let the model follow exposure and white balance that the key frames never showed.
    """

    basis: Tensor
    """(rank, H, W, C). Each image is scaled so that its coefficient has unit mean square."""
    noise: Tensor
    """(features, h, w): how much each feature of `features.py` varies when nothing is there."""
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

    def design(self) -> Design:
        """What `match` needs of the basis. It may be kept for as long as the model is unchanged."""
        _, height, width, channels = self.basis.shape
        stride = max(1, round(math.sqrt(height * width / _SAMPLE_PIXELS)))
        rows, columns = (slice((size - 1) % stride // 2, size, stride) for size in (height, width))
        basis = self.basis[:, rows, columns].float()
        tints = torch.eye(channels, device=basis.device)[:, None, None] * basis[0]
        terms = torch.cat([basis, tints, torch.ones_like(basis[:1])]).flatten(1)
        # A weak prior draws every coefficient but the overall gain to zero. It settles what the
        # samples cannot tell apart, and keeps a compact basis image from being bent to an object.
        prior = torch.full((len(terms),), 30 * (6 * LEVEL) ** 2, device=basis.device)
        return Design(rows, columns, terms, torch.cat([prior[:1] * 1e-3, prior[1:]]).diag())

    def match(self, frames: Tensor, design: Design | None = None) -> Fit:
        """Fit coefficients on a grid of pixels, by least squares that gives up on outliers."""
        design, shifts = design or self.design(), None
        with no_autocast(frames.device):
            if self.reference.numel():
                shifts = shake.find_shifts(frames, self.reference)
                samples = shake.sample(frames, design.rows, design.columns, shifts)
            else:
                samples = frames[:, design.rows, design.columns]
            return Fit(_robust_regression(design, to_unit(samples).flatten(1)), shifts)

    def render(self, fit: Fit, rows: slice = _ALL) -> Tensor:
        """The backgrounds as float32 in 0..1. A fit without shifts may ask for just some rows."""
        basis = self.basis[:, rows].float()
        rank, height, width, channels = basis.shape
        mix, gains, offset = fit.coefficients.split([rank, channels, 1], 1)
        with no_autocast(basis.device):
            # Gains are spread over whole rows, as broadcasting over three channels is slow.
            gains = (gains + mix[:, :1]).repeat(1, width)[:, None]
            flat = torch.addcmul(offset[:, None], gains, basis[0].flatten(1)).flatten(1)
            flat = flat.addmm_(mix[:, 1:], basis[1:].flatten(1)).clamp_(0, 1)
            backgrounds = flat.view(-1, height, width, channels)
            return backgrounds if fit.shifts is None else shake.translate(backgrounds, fit.shifts)


def _robust_regression(design: Design, samples: Tensor) -> Tensor:
    """Geman-McClure regression of each row of ``samples``, starting from its median gain."""
    terms, scene = design.terms, design.terms[0]
    ratios = (samples[:, ::5] + LEVEL) / (scene[::5] + LEVEL)
    residuals = samples - ratios.median(1, keepdim=True).values * scene
    one = samples.new_ones(())
    both = torch.cat([terms.expand(len(samples), -1, -1), samples[:, None]], 1)
    for scale in _FIT_SCALES:
        spread = torch.addcmul(one, residuals, residuals, value=(scale * LEVEL) ** -2)
        products = (both / (spread * spread)[:, None]) @ terms.T
        normal = products[:, :-1] + design.prior
        coefficients = torch.linalg.solve_ex(normal, products[:, -1:].mT)[0][..., 0]
        residuals = torch.addmm(samples, coefficients, terms, alpha=-1)
    return coefficients

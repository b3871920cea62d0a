"""The background model: a few basis images, and the robust fit of any frame to them."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..falc.tensors import no_autocast
from . import shake
from .fit import Design, design_for, fit_coefficients
from .images import to_unit
from .legacy import upgrade_noise

_ALL = slice(None)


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
    """The planes of `features.Noise`."""
    reference: Tensor
    """The picture that frames are aligned to. Empty for a steady camera."""

    def __init__(self, basis: Tensor, noise: Tensor, reference: Tensor) -> None:
        super().__init__()
        self.register_buffer("basis", basis)
        self.register_buffer("noise", noise)
        self.register_buffer("reference", reference)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.noise = upgrade_noise(self.noise)

    @classmethod
    def empty(cls) -> "BackgroundModel":
        """A model that holds nothing, to load a state dict into."""
        return cls(*(torch.empty(0, device="cpu") for _ in range(3)))

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(self.basis.shape[1:])

    def design(self) -> Design:
        """What `match` needs of the basis. It may be kept for as long as the model is unchanged."""
        return design_for(self.basis)

    def match(self, frames: Tensor, design: Design | None = None) -> Fit:
        """Fit coefficients on a grid of pixels, by least squares that gives up on outliers."""
        design, shifts = design or self.design(), None
        with no_autocast(frames.device):
            if self.reference.numel():
                shifts = shake.find_shifts(frames, self.reference)
                samples = shake.sample(frames, design.rows, design.columns, shifts)
            else:
                samples = frames[:, design.rows, design.columns]
            return Fit(fit_coefficients(design, to_unit(samples)), shifts)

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

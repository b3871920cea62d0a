"""Backgrounds and masks for a run of frames, across changes of model."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..falc.tensors import no_autocast
from .images import LEVEL, to_bytes_
from .mask import find_masks
from .model import BackgroundModel, Fit
from .shake import within_view

_SAME_RMS, _SAME_MOST = 0.25 * LEVEL, 1.5 * LEVEL
"""Backgrounds within this of each other differ by less than rounding does."""


class Separator:
    """Applies the current model. A new one fades in, so that the background does not jump.

    On a CPU a background is rendered only when it has changed. A GPU renders them all, as to
    decide would mean waiting for it.
    """

    def __init__(self, sensitivity: float = 1.0, device: torch.device | None = None) -> None:
        """Models are copied to ``device``, if one is given."""
        self.sensitivity, self.device = sensitivity, device
        self.model = BackgroundModel.empty()
        self._outgoing: BackgroundModel | None = None
        self._fade = self._faded = 0
        self._last = torch.empty(0, device="cpu")
        self._last_sample: np.ndarray | None = None
        """The last background that was rendered: whole, and on the model's grid of pixels."""

    def switch(self, model: BackgroundModel, fade: int = 0) -> None:
        """Change to ``model`` over the next ``fade`` frames."""
        if self.device not in (None, model.basis.device):
            model = copy.deepcopy(model).to(self.device)
        self._outgoing = self.model if fade and self.model.basis.numel() else None
        self.model, self._design, self._fade, self._faded = model, model.design(), fade, 0
        self._last_sample = None

    @torch.inference_mode()
    def separate(self, frames: Tensor) -> tuple[Tensor, Callable[[], Tensor]]:
        """The uint8 backgrounds of (T, H, W, C) frames, which must not be changed.

        Their masks are left to a function, which may run later and in any thread, or not at all.
        """
        fit = self.model.match(frames, self._design)
        if self._outgoing is not None:
            runs = [self._faded_in(frames, fit, self._outgoing)]
        elif frames.device.type == "cpu" and fit.shifts is None:
            runs = self._reused(frames, fit)
        else:
            runs = [self._rendered(frames, fit)]
        masks = partial(_masks, frames, runs, fit, self.model.noise, self.sensitivity)
        return _joined(runs), masks

    def _rendered(self, frames: Tensor, fit: Fit) -> Tensor:
        backgrounds = torch.empty_like(frames, dtype=torch.uint8)
        for rows in _bands(frames, whole=fit.shifts is not None):
            backgrounds[:, rows] = to_bytes_(self.model.render(fit, rows))
        return backgrounds

    def _reused(self, frames: Tensor, fit: Fit) -> list[Tensor]:
        """Runs of frames that share a background. The basis is read once for all the new ones."""
        starts = []
        with no_autocast(frames.device):
            samples = fit.coefficients @ self._design.terms
        for index, sample in enumerate(samples.numpy()):
            if self._last_sample is None or not _same(sample, self._last_sample):
                self._last_sample = sample
                starts.append(index)
        pictures = [self._last]
        if starts:
            own = fit._replace(coefficients=fit.coefficients[starts])
            pictures += self._rendered(frames[: len(starts)], own)
        self._last, lengths = pictures[-1], np.diff([0, *starts, len(frames)]).tolist()
        pairs = zip(pictures, lengths, strict=True)
        return [picture.expand(length, -1, -1, -1) for picture, length in pairs if length]

    def _faded_in(self, frames: Tensor, fit: Fit, outgoing: BackgroundModel) -> Tensor:
        old_fit = outgoing.match(frames)
        done = torch.arange(len(frames), device=frames.device).float() + self._faded + 0.5
        left = (1 - done / self._fade).clamp(min=0).view(-1, 1, 1, 1)
        self._faded += len(frames)
        if self._faded >= self._fade:
            self._outgoing = None
        backgrounds = torch.empty_like(frames, dtype=torch.uint8)
        for rows in _bands(frames, whole=fit.shifts is not None or old_fit.shifts is not None):
            band = self.model.render(fit, rows).lerp_(outgoing.render(old_fit, rows), left)
            backgrounds[:, rows] = to_bytes_(band)
        return backgrounds


@torch.inference_mode()
def _masks(
    frames: Tensor, runs: list[Tensor], fit: Fit, noise: Tensor, sensitivity: float
) -> Tensor:
    pairs = zip(frames.split([len(run) for run in runs]), runs, strict=True)
    masks = [find_masks(*pair, noise, sensitivity) for pair in pairs]
    return within_view(_joined(masks), fit.shifts)


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    change = first - second
    return bool(np.square(change).mean() <= _SAME_RMS**2 and np.abs(change).max() <= _SAME_MOST)


def _bands(frames: Tensor, whole: bool) -> list[slice]:
    """Bands of rows small enough that their floats never leave a CPU's cache."""
    height = frames.shape[1]
    step = height if whole or frames.device.type != "cpu" else 1 + 2**19 * height // frames.numel()
    return [slice(top, top + step) for top in range(0, height, step)]

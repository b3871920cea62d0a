"""A view's backgrounds as uint8, with as little work as will do."""

import copy

import numpy as np
import torch
from torch import Tensor

from ..falc.tensors import no_autocast
from .images import LEVEL, runs_on_cpu, to_bytes_
from .view import Placed, View

_SAME_RMS, _SAME_MOST = 0.25 * LEVEL, 1.5 * LEVEL
"""Backgrounds within this of each other differ by less than rounding does."""


class Renderer:
    """On a CPU a canvas is rendered only when it has changed.

    A GPU renders them all, as to decide would mean waiting for it.
    """

    def __init__(self, view: View, device: torch.device | None) -> None:
        """The view is copied to ``device``, if one is given."""
        self.view = view if device in (None, view.basis.device) else copy.deepcopy(view).to(device)
        self._design = self.view.design()
        self._last = torch.empty(0, device="cpu")
        self._last_sample: np.ndarray | None = None
        """The last canvas that was rendered: whole, and on the view's grid of pixels."""

    def runs(self, frames: Tensor, fields: Tensor | None) -> list[Placed]:
        """The backgrounds of (T, H, W, C) frames, in runs. Those of a run may share memory."""
        coefficients = self.view.fit(frames, fields, self._design)
        on_cpu = runs_on_cpu(frames.device)
        canvases = self._reused(coefficients) if on_cpu else [self._rendered(coefficients)]
        if fields is None:
            return [Placed(run, self.view.noise, None) for run in canvases]
        frames = to_bytes_(frames.clamp(0, 1)) if frames.is_floating_point() else frames
        lengths = [len(run) for run in canvases]
        return list(map(self.view.place, canvases, frames.split(lengths), fields.split(lengths)))

    def _rendered(self, coefficients: Tensor) -> Tensor:
        """On a CPU, in bands of rows small enough that their floats never leave the cache."""
        shape = len(coefficients), *self.view.basis.shape[1:]
        canvases, height = coefficients.new_empty(shape, dtype=torch.uint8), shape[1]
        step = 1 + 2**19 * height // canvases.numel() if runs_on_cpu(canvases.device) else height
        for rows in (slice(top, top + step) for top in range(0, height, step)):
            canvases[:, rows] = to_bytes_(self.view.render(coefficients, rows))
        return canvases

    def _reused(self, coefficients: Tensor) -> list[Tensor]:
        """Runs of frames that share a canvas. The basis is read once for all the new ones."""
        starts = []
        with no_autocast(coefficients.device):
            samples = coefficients @ self._design.terms
        for index, sample in enumerate(samples.numpy()):
            if self._last_sample is None or not _same(sample, self._last_sample):
                self._last_sample = sample
                starts.append(index)
        pictures = [self._last, *(self._rendered(coefficients[starts]) if starts else ())]
        self._last, lengths = pictures[-1], np.diff([0, *starts, len(coefficients)]).tolist()
        pairs = zip(pictures, lengths, strict=True)
        return [picture.expand(length, -1, -1, -1) for picture, length in pairs if length]


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    change = first - second
    return bool(np.square(change).mean() <= _SAME_RMS**2 and np.abs(change).max() <= _SAME_MOST)

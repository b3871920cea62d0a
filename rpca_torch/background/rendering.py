"""A view's pictures as uint8, with as little work as will do."""

import copy
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..falc.tensors import no_autocast
from ..imaging.images import LEVEL, runs_on_cpu, to_bytes_
from ..masks import Masker
from .locator import Locator
from .views import View

_SAME_RMS, _SAME_MOST = 0.25 * LEVEL, 1.5 * LEVEL
"""Backgrounds within this of each other differ by less than rounding does."""


class Canvases:
    """Of a view at one size. On a CPU, coefficients that come again are not rendered again.

    A GPU renders them all, as to decide would mean waiting for it.
    """

    def __init__(self, view: View, device: torch.device | None) -> None:
        self.view = view if device in (None, view.basis.device) else copy.deepcopy(view).to(device)
        self._last: tuple[list[float], Tensor] | None = None

    def render(self, coefficients: Tensor) -> Tensor:
        """As (T, H, W, C), which must not be changed."""
        if not runs_on_cpu(coefficients.device):
            return to_bytes_(self.view.render(coefficients))
        distinct, counts = coefficients.unique_consecutive(return_counts=True, dim=0)
        known = [last[1]] if (last := self._last) and last[0] == distinct[0].tolist() else []
        canvases = [*known, *self._in_bands(distinct[len(known) :])]
        self._last = distinct[-1].tolist(), canvases[-1]
        runs = [each.expand(n, -1, -1, -1) for each, n in zip(canvases, counts, strict=True)]
        return runs[0] if len(runs) == 1 else torch.cat(runs)

    def _in_bands(self, coefficients: Tensor) -> Tensor:
        """So few rows at a time that their floats never leave the cache."""
        shape = len(coefficients), *self.view.basis.shape[1:]
        canvases, height = coefficients.new_empty(shape, dtype=torch.uint8), shape[1]
        if canvases.numel():
            step = 1 + 2**19 * height // canvases.numel()
            for rows in (slice(top, top + step) for top in range(0, height, step)):
                canvases[:, rows] = to_bytes_(self.view.render(coefficients, rows))
        return canvases


class Renderer:
    """Fits frames to a view at the working size, and has its canvases at that and at full size."""

    def __init__(self, locator: Locator, device: torch.device | None = None) -> None:
        """The view is copied to ``device``, if one is given."""
        self.locator, self._device = locator, device
        self.reduced = Canvases(locator.reduced, device)
        self._design = self.reduced.view.design()
        self.masker = Masker()
        self.coefficients: Tensor | None = None
        """Of the last frame whose background was new."""

    @cached_property
    def full(self) -> Canvases:
        view = self.locator.view
        return self.reduced if view.side == 2 else Canvases(view, self._device)

    def fit(self, reduced: Tensor, fields: Tensor | None) -> Tensor:
        """On a CPU, a uint8 frame whose background has hardly changed keeps the coefficients."""
        fitted = self.reduced.view.fit(reduced, fields, self._design)
        if runs_on_cpu(fitted.device) and not reduced.is_floating_point():
            for own in fitted:
                if self.coefficients is None or not self._is_slight(own - self.coefficients):
                    self.coefficients = own
                own.copy_(self.coefficients)
        return fitted

    def _is_slight(self, change: Tensor) -> bool:
        with no_autocast(change.device):
            sample = (change @ self._design.terms).numpy()
        return bool(np.square(sample).mean() <= _SAME_RMS**2 and np.abs(sample).max() <= _SAME_MOST)

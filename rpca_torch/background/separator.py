"""Backgrounds and masks for a run of frames, across changes of model."""

import torch
from torch import Tensor

from .images import to_bytes_
from .mask import find_masks
from .model import BackgroundModel
from .shake import within_view


class Separator:
    """Applies the current model. A new one fades in, so that the background does not jump."""

    def __init__(self, sensitivity: float = 1.0) -> None:
        self.sensitivity = sensitivity
        self.model = BackgroundModel.empty()
        self._outgoing: BackgroundModel | None = None
        self._fade = self._faded = 0

    def switch(self, model: BackgroundModel, fade: int = 0) -> None:
        """Change to ``model`` over the next ``fade`` frames."""
        self._outgoing = self.model if fade and self.model.basis.numel() else None
        self.model, self._design, self._fade, self._faded = model, model.design(), fade, 0

    @torch.inference_mode()
    def separate(self, frames: Tensor, with_masks: bool) -> tuple[Tensor, Tensor | None]:
        """The uint8 backgrounds of (T, H, W, C) frames, and their masks on the CPU."""
        fit = self.model.match(frames, self._design)
        outgoing = self._outgoing
        old_fit = fit if outgoing is None else outgoing.match(frames)
        if outgoing is not None:
            done = torch.arange(len(frames), device=frames.device) + self._faded + 0.5
            left = (1 - done / self._fade).clamp(min=0).view(-1, 1, 1, 1)
            self._faded += len(frames)
            if self._faded >= self._fade:
                self._outgoing = None

        backgrounds = torch.empty_like(frames, dtype=torch.uint8)
        for rows in _bands(frames, whole=fit.shifts is not None or old_fit.shifts is not None):
            band = self.model.render(fit, rows)
            if outgoing is not None:
                band.lerp_(outgoing.render(old_fit, rows), left)
            backgrounds[:, rows] = to_bytes_(band)
        if not with_masks:
            return backgrounds, None
        masks = find_masks(frames, backgrounds, self.model.noise, self.sensitivity)
        return backgrounds, within_view(masks, fit.shifts)


def _bands(frames: Tensor, whole: bool) -> list[slice]:
    """Bands of rows small enough that their floats never leave a CPU's cache."""
    height = frames.shape[1]
    step = height if whole or frames.device.type != "cpu" else 1 + 2**19 * height // frames.numel()
    return [slice(top, top + step) for top in range(0, height, step)]

"""``--lossless`` on footage of more than 8 bits: its results in the input's own values."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...imaging import Frame
from ...imaging.images import LEVEL
from ..job import Job
from .foreground import Scale, foreground


class OwnValues:
    """One frame's `DeepPictures`. Each is made when an output asks for it."""

    def __init__(
        self, job: Job, frame: Frame, background: Callable[[], Tensor], threshold: float | None
    ) -> None:
        """``background`` gives floats in 0..1, and ``threshold`` is that of `foreground`."""
        assert frame.original is not None
        self._job, self._stretched = job, frame
        self._draw, self._threshold = background, threshold
        self.frame, self._low, self._high, self.bits = frame.original

    @cached_property
    def background(self) -> np.ndarray:
        """Where the stretch clips both pictures, as at a hot pixel, it has the frame's value."""
        drawn, seen = self._draw().cpu().numpy(), self._stretched.image
        is_clipped = (self.frame < self._low) | (self.frame > self._high)
        is_kept = is_clipped & (np.abs(drawn - seen) < 4 * LEVEL)
        return np.where(is_kept, self.frame, self._whole(self._low + self._span * drawn))

    def foreground(self, mask: np.ndarray | None) -> np.ndarray:
        def batch_of(picture: np.ndarray) -> Tensor:
            return torch.from_numpy(picture.astype(np.int32))[None].to(self._job.device)

        pictures = batch_of(self.frame), batch_of(self.background)
        masks = None if mask is None else batch_of(mask)
        made = foreground(
            self._job, *pictures, masks, self._threshold, Scale(self.bits, self._span)
        )
        return made[0].cpu().numpy().astype(np.uint16)

    def clean(self, cleaned: np.ndarray, background: np.ndarray) -> np.ndarray:
        """From the clean frame and the background at 8 bits. Only the patches are not exact."""
        is_patched = (cleaned != self._stretched.image_bytes).any(2, keepdims=True)
        light_and_grain = (cleaned.astype(np.float32) - background) * (LEVEL * self._span)
        return np.where(is_patched, self._whole(self.background + light_and_grain), self.frame)

    @property
    def _span(self) -> float:
        return self._high - self._low

    def _whole(self, values: np.ndarray) -> np.ndarray:
        return values.round().clip(0, 2**self.bits - 1).astype(np.uint16)

"""The mask: which pixels of a frame show an object, given its background.

It is torch on the frames' device, and each frame's mask is independent of the others. The network
decides, but only in tiles near one that differs by more than its noise. `verdict.py` asks it.
"""

import cv2
import numpy as np
import torch
from torch import Tensor

from ..falc.tensors import no_autocast
from ..imaging import cell_side, to_cells
from ..imaging.images import runs_on_cpu
from ..imaging.planes import block_maxima, box_mean, grow, zoomed
from . import features
from .verdict import CACHED_CELLS, TILE, Question, verdicts

_MOVED_GAIN = 0.55
"""A background that has been moved is less exact. Differences from it count for so much."""
_OUTLINE = 0.53
"""The interpolated probability at which an outline is drawn. The leaning would make it run wide."""
_CLEAR, _FAINT = 3.0, 1.5
"""Over the noise. A faint difference counts only near a clear one."""


class Backdrop:
    """What the mask needs to know of a background, or of one for each frame. It is given cells."""

    def __init__(
        self, backgrounds: Tensor, noise: Tensor, sensitivity: float = 1.0, is_moved: bool = False
    ) -> None:
        # Much understated noise looks like an object, so most of a raise goes into the odds.
        self._gain = min(sensitivity**0.5, sensitivity**0.25) * (_MOVED_GAIN if is_moved else 1)
        self._sensitivity = sensitivity
        self._is_moved = is_moved
        self._cells, self._level = backgrounds, features.mean_of_corners(backgrounds)
        self._noise = (noise if noise.ndim == 4 else noise[None]).float() / self._gain
        self._contrast = features.scene_contrast(backgrounds) / self._gain
        self._stray = features.usual_stray(self._noise)
        self._tint = features.Noise(*self._noise.split(1, 1)).tint.minimum(self._stray)

    def probabilities(self, frames: Tensor) -> Tensor:
        """For cells, the probability of an object at each corner: (T, 1, 2h, 2w)."""
        return verdicts([self.ask(frames, watched=None)], self._sensitivity, self._is_moved)

    def ask(self, frames: Tensor, watched: Tensor | None) -> Question:
        """No work goes into what lies far from the corners that the boolean ``watched`` marks."""
        grain = features.present_noise(frames, self._cells) / self._gain
        tiles = self._tiles_that_differ(frames, grain)
        if watched is not None:
            tiles = tiles * block_maxima(watched[None, None].float(), 2 * TILE)
        return Question(
            frames, self._cells, self._noise, self._contrast, grain, tiles, _near(tiles)
        )

    def _tiles_that_differ(self, frames: Tensor, grain: Tensor) -> Tensor:
        """1 where a tile differs: in one cell, in a few together, or in colour."""
        luma = features.mean_of_corners(frames) - self._level
        blue, red = (frames[:, 4:] - self._cells[:, 4:]).abs_().split(1, 1)
        colour = (blue + red).mul_(0.7).sub_(self._tint)
        excess = box_mean(luma).abs_().mul_(1.7).maximum(colour).maximum(luma.abs())
        least = features.least_difference(self._contrast, grain)
        peaks = block_maxima(excess.div_(self._stray + least), TILE)
        return grow((peaks > _CLEAR).float(), 2) * (peaks > _FAINT)


class Masker:
    """Finds `Backdrop.probabilities` for pictures. A CPU keeps a backdrop until it changes."""

    def __init__(self) -> None:
        self._last: tuple[Tensor, Tensor, float, Backdrop] | None = None
        """Replaced whole, as several threads may use it."""

    def __call__(
        self,
        frames: Tensor,
        backgrounds: Tensor,
        noise: Tensor,
        sensitivity: float,
        side: int = 2,
        watched: Tensor | None = None,
    ) -> Tensor:
        """The pictures are (T, H, W, C). Only moved backgrounds have a noise each."""
        frames, backgrounds, is_moved = frames.detach(), backgrounds.detach(), noise.ndim == 4

        def ask(some: slice) -> Question:
            pictures = backgrounds[some]
            if is_moved or not runs_on_cpu(frames.device) or len(pictures) > 1:
                own = noise[some] if is_moved else noise
                backdrop = Backdrop(to_cells(pictures, side), own, sensitivity, is_moved)
            else:
                backdrop = self._backdrop(pictures[0], noise, sensitivity, side)
            return backdrop.ask(to_cells(frames[some], side), watched)

        parts = [slice(None)]
        if runs_on_cpu(frames.device):
            count = frames_at_a_time(*frames.shape[1:3])
            parts = [slice(start, start + count) for start in range(0, len(frames), count)]
        with torch.no_grad(), no_autocast(frames.device):
            return verdicts([*map(ask, parts)], sensitivity, is_moved)

    def _backdrop(self, picture: Tensor, noise: Tensor, sensitivity: float, side: int) -> Backdrop:
        last = self._last
        may_serve = last and last[1] is noise and last[2] == sensitivity
        if (
            last
            and may_serve
            and picture.dtype == torch.uint8
            and np.array_equal(last[0].numpy(), picture.numpy())
        ):
            return last[3]
        backdrop = Backdrop(to_cells(picture[None], side), noise, sensitivity)
        self._last = picture, noise, sensitivity, backdrop
        return backdrop


def frames_at_a_time(height: int, width: int) -> int:
    """How many frames of this size fit in a CPU's cache."""
    return max(1, CACHED_CELLS * cell_side(height, width) ** 2 // (height * width))


def at_full_size(probabilities: Tensor, height: int, width: int) -> Tensor:
    """The (T, H, W) probabilities for frames of this size."""
    zoom = cell_side(height, width) // 2
    large = probabilities if zoom == 1 else zoomed(probabilities, zoom, smoothly=True)
    return large[:, 0, :height, :width]


def enlarged(probabilities: Tensor, height: int, width: int) -> Tensor:
    """The boolean (T, H, W) masks of frames of this size. Their outlines are interpolated."""
    zoom = cell_side(height, width) // 2
    if zoom == 1:
        return probabilities[:, 0, :height, :width] > 0.5
    if not runs_on_cpu(probabilities.device):
        return at_full_size(probabilities, height, width) > _OUTLINE
    masks = np.zeros((len(probabilities), height, width), bool)
    for mask, own in zip(masks, probabilities[:, 0].numpy(), strict=True):
        left, top, across, down = cv2.boundingRect((own > 0.5).view(np.uint8))
        if across:
            top, left = max(0, top - 1), max(0, left - 1)
            large = cv2.resize(own[top:, left:][: down + 2, : across + 2], None, fx=zoom, fy=zoom)
            part = mask[zoom * top :, zoom * left :][: len(large), : large.shape[1]]
            np.greater(large[: len(part), : part.shape[1]], _OUTLINE, part)
    return torch.from_numpy(masks)


def _near(tiles: Tensor) -> Tensor:
    """In half tiles: 1 within half a tile of ``tiles``, or in a gap of up to two between them."""
    return 1 - grow(zoomed(1 - grow(tiles, 1), 2), 1)

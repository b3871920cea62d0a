"""The mask: which pixels of a frame show an object, given its background.

It is torch on the frames' device, and each frame's mask is independent of the others. The network
decides, but only in tiles near one that differs by more than its noise. A CPU leaves out the
rows and columns that have none.
"""

import math
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from ..falc.tensors import no_autocast
from ..imaging import cell_side, to_cells
from ..imaging.images import constant, runs_on_cpu
from ..imaging.planes import block_maxima, box_mean, grow, zoomed
from . import features, network
from .excerpt import Excerpt

_WEIGHTS: network.Weights = torch.load(
    Path(__file__).with_name("weights.pt"), map_location="cpu", weights_only=True
)
_LEANING = 1.0
"""Added to the log odds. Real objects are fainter, and less like ours, than rendered ones."""
_MOVED_GAIN = 0.55
"""A background that has been moved is less exact. Differences from it count for so much."""
_COARSE_SAY, _COARSE_DOUBT = 0.5, -1.0
"""Its errors are fine ones, so the network looks at half the size too. That look's log odds count
for so much, and no lower than this, as it does not see small objects."""
_OUTLINE = 0.53
"""The interpolated probability at which an outline is drawn. The leaning would make it run wide."""
_TILE = 4
"""In cells."""
_CLEAR, _FAINT = 3.0, 1.5
"""Over the noise. A faint difference counts only near a clear one."""


@constant
def _weights(device: torch.device, dtype: torch.dtype) -> network.Weights:
    """Kernels with their channels last make the convolutions keep that layout, the fastest."""
    layouts = {1: torch.contiguous_format, 4: torch.channels_last}
    return {
        name: value.to(device, dtype, copy=True, memory_format=layouts[value.ndim])
        for name, value in _WEIGHTS.items()
    }


class Backdrop:
    """What the mask needs to know of a background, or of one for each frame. It is given cells."""

    def __init__(
        self, backgrounds: Tensor, noise: Tensor, sensitivity: float = 1.0, is_moved: bool = False
    ) -> None:
        # Much understated noise looks like an object, so most of a raise goes into the odds.
        self._gain = min(sensitivity**0.5, sensitivity**0.25) * (_MOVED_GAIN if is_moved else 1)
        self._leaning = _LEANING + 1.5 * math.log(sensitivity)
        self._is_moved = is_moved
        self._cells, self._level = backgrounds, features.mean_of_corners(backgrounds)
        self._noise = (noise if noise.ndim == 4 else noise[None]).float() / self._gain
        self._contrast = features.scene_contrast(backgrounds) / self._gain
        self._stray = features.usual_stray(self._noise)
        self._tint = features.Noise(*self._noise.split(1, 1)).tint.minimum(self._stray)

    def probabilities(self, frames: Tensor, watched: Tensor | None = None) -> Tensor:
        """For cells, the probability of an object at each corner: (T, 1, 2h, 2w).

        No work goes into what lies far from the corners that the boolean ``watched`` marks.
        """
        height, width = frames.shape[2:]
        grain = features.present_noise(frames, self._cells) / self._gain
        tiles = self._tiles_that_differ(frames, grain)
        if watched is not None:
            tiles = tiles * block_maxima(watched[None, None].float(), 2 * _TILE)
        pictures, near = [frames, self._cells, self._noise], _near(tiles)
        if not runs_on_cpu(frames.device):
            return self._decide(pictures, grain, near)
        probabilities = frames.new_zeros(len(frames), 1, 2 * height, 2 * width)
        if (wanted := tiles.amax((0, 1)).numpy() > 0).any():
            excerpt = Excerpt(wanted)
            parts = [excerpt.cut(each, _TILE) for each in pictures]
            excerpt.paste(
                self._decide(parts, grain, excerpt.cut(near, 2)), probabilities, 2 * _TILE
            )
        return probabilities

    def _decide(self, pictures: list[Tensor], grain: Tensor, near: Tensor) -> Tensor:
        frames, backgrounds, noise = pictures
        odds = self._odds(frames, backgrounds, noise, grain)
        inside = ..., slice(odds.shape[2]), slice(odds.shape[3])
        if self._is_moved:
            halves = features.halved(frames), features.halved(backgrounds)
            coarse = self._odds(*halves, features.halved_noise(noise), grain)
            odds = odds + _COARSE_SAY * zoomed(coarse.clamp(min=_COARSE_DOUBT), 2, True)[inside]
        return odds.sigmoid_() * zoomed(near, _TILE)[inside]

    def _odds(self, frames: Tensor, backgrounds: Tensor, noise: Tensor, grain: Tensor) -> Tensor:
        dtype = network.fastest_dtype(frames.device)
        seen, base = features.shading(frames), features.shading(backgrounds)
        inputs = features.features(seen, base, noise, self._contrast, grain)
        return network.logits(inputs.to(dtype), _weights(inputs.device, dtype)) + self._leaning

    def _tiles_that_differ(self, frames: Tensor, grain: Tensor) -> Tensor:
        """1 where a tile differs: in one cell, in a few together, or in colour."""
        luma = features.mean_of_corners(frames) - self._level
        blue, red = (frames[:, 4:] - self._cells[:, 4:]).abs_().split(1, 1)
        colour = (blue + red).mul_(0.7).sub_(self._tint)
        excess = box_mean(luma).abs_().mul_(1.7).maximum(colour).maximum(luma.abs())
        least = features.least_difference(self._contrast, grain)
        peaks = block_maxima(excess.div_(self._stray + least), _TILE)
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

        def find(index: int) -> Tensor:
            if is_moved:
                cells = to_cells(backgrounds[index, None], side)
                backdrop = Backdrop(cells, noise[index], sensitivity, is_moved)
            else:
                backdrop = self._backdrop(backgrounds[index], noise, sensitivity, side)
            return backdrop.probabilities(to_cells(frames[index, None], side), watched)

        with torch.no_grad(), no_autocast(frames.device):
            if runs_on_cpu(frames.device):
                return find(0) if len(frames) == 1 else torch.cat([*map(find, range(len(frames)))])
            backdrop = Backdrop(to_cells(backgrounds, side), noise, sensitivity, is_moved)
            return backdrop.probabilities(to_cells(frames, side), watched)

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

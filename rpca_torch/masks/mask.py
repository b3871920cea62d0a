"""The mask: which pixels of a frame show an object, given its background.

It is plain torch on the frames' device, and each frame's mask is independent of the others. The
network decides, but only in tiles near one that differs by more than its noise. On a CPU the other
tiles are not worked on at all.
"""

import math
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate, max_pool2d

from ..falc.tensors import no_autocast
from ..imaging import cell_side, to_cells
from ..imaging.images import box_mean, constant, runs_on_cpu
from . import features, network
from .tiles import TilePacker

_WEIGHTS: network.Weights = torch.load(
    Path(__file__).with_name("weights.pt"), map_location="cpu", weights_only=True
)
_LEANING = 1.0
"""Added to the log odds. Real objects are fainter, and less like ours, than rendered ones."""
_TILE = 4
"""In cells."""
_CLEAR, _FAINT = 3.0, 2.0
"""Over the noise. A faint difference counts only near a clear one."""


@constant
def _weights(device: torch.device, dtype: torch.dtype) -> network.Weights:
    """Kernels with their channels last make the convolutions keep that layout, the fastest."""
    layouts = {1: torch.contiguous_format, 4: torch.channels_last}
    return {
        name: value.to(device, dtype, copy=True, memory_format=layouts[value.ndim])
        for name, value in _WEIGHTS.items()
    }


def find_chances(
    frames: Tensor, backgrounds: Tensor, noise: Tensor, sensitivity: float, side: int = 2
) -> Tensor:
    """`object_chances` for (T, H, W, C) pictures, with one noise for all or one for each."""

    def find(some: slice) -> Tensor:
        cells = (to_cells(pictures[some].detach(), side) for pictures in (frames, backgrounds))
        own = noise[some] if noise.ndim == 4 else noise
        return object_chances(next(cells), next(cells), own, sensitivity)

    with no_autocast(frames.device):
        if not runs_on_cpu(frames.device):
            return find(slice(None))
        return torch.cat([find(slice(index, index + 1)) for index in range(len(frames))])


def enlarged(chances: Tensor, height: int, width: int) -> Tensor:
    """The boolean (T, H, W) masks of frames of this size. Their outlines are interpolated."""
    zoom = cell_side(height, width) // 2

    def enlarge(chances: Tensor) -> Tensor:
        if zoom > 1:
            chances = interpolate(chances, scale_factor=float(zoom), mode="bilinear")
        return chances[:, 0] > 0.5

    if zoom == 1 or not runs_on_cpu(chances.device):
        return enlarge(chances)[:, :height, :width]
    masks = chances.new_zeros(len(chances), height, width, dtype=torch.bool)
    for mask, own in zip(masks, chances.split(1), strict=True):
        if box := _box(own[0, 0]):
            part = mask[tuple(slice(zoom * span.start, zoom * span.stop) for span in box)]
            part[:] = enlarge(own[..., box[0], box[1]])[0, : len(part), : part.shape[1]]
    return masks


def object_chances(
    frames: Tensor, backgrounds: Tensor, noise: Tensor, sensitivity: float = 1.0
) -> Tensor:
    """For cells, the chance of an object at each corner: (T, 1, 2h, 2w)."""
    height, width = frames.shape[2:]
    # Noise that is much understated looks like an object, so most of a raise goes into the odds.
    gain = min(sensitivity**0.5, sensitivity**0.25)
    noise = (noise if noise.ndim == 4 else noise[None]).float() / gain
    grain = features.present_noise(frames, backgrounds) / gain
    contrast = features.scene_contrast(backgrounds) / gain
    least = features.least_difference(contrast, grain)
    tiles = _tiles_that_differ(frames, backgrounds, noise, least)

    def decide(frames: Tensor, backgrounds: Tensor, noise: Tensor) -> Tensor:
        dtype = network.fastest_dtype(frames.device)
        inputs = features.features(frames, backgrounds, noise, contrast, grain, dtype)
        odds = network.logits(inputs, _weights(inputs.device, dtype))
        return (odds + (_LEANING + 1.5 * math.log(sensitivity))).sigmoid()

    if not runs_on_cpu(frames.device):
        chances = decide(frames, backgrounds, noise)
    else:
        chances = frames.new_zeros(len(frames), 1, 2 * height, 2 * width)
        if not (wanted := np.array(tiles.amax((0, 1)).tolist(), bool)).any():
            return chances
        packer = TilePacker(wanted)
        found = decide(*packer.gather([frames, backgrounds, noise], _TILE))
        packer.scatter(found, chances, 2 * _TILE)
    return chances * _near(tiles)[..., : 2 * height, : 2 * width]


def _near(tiles: Tensor) -> Tensor:
    """For each corner, 1 within half a tile of ``tiles``, or in a gap of up to two between them."""
    far = interpolate(1 - features.grow(tiles, 1), scale_factor=2.0)
    return interpolate(1 - features.grow(far, 1), scale_factor=float(_TILE))


def _tiles_that_differ(frames: Tensor, backgrounds: Tensor, noise: Tensor, least: Tensor) -> Tensor:
    """1 where a tile differs: in one cell, in a few together, or in colour."""
    difference, usual = frames - backgrounds, features.Noise(*noise.split(1, 1))
    either_way = torch.minimum(usual.brighter, usual.darker).clamp(usual.calm, 2.5 * usual.calm)
    luma = difference[:, :4].mean(1, keepdim=True)
    colour = difference[:, 4:].abs().sum(1, keepdim=True) * 0.7 - usual.tint.minimum(either_way)
    excess = torch.maximum(torch.maximum(luma.abs(), colour), 1.7 * box_mean(luma).abs())
    peaks = max_pool2d(excess / (either_way + least), _TILE, ceil_mode=True)
    return features.grow((peaks > _CLEAR).float(), 2) * (peaks > _FAINT)


def _box(chances: Tensor) -> list[slice]:
    """The rows and the columns that hold an object, with a margin; nothing if there is none."""
    lines = [(chances.amax(axis) > 0.5).nonzero() for axis in (1, 0)]
    return [slice(max(0, int(at[0]) - 1), int(at[-1]) + 2) for at in lines if len(at)]

"""How a frame differs from its background, in units that the scene itself sets.

Pictures are given as cells, and those and the noise are in 8-bit levels. Features are ratios, so a
scene with less contrast and less noise gives the same ones.

The network was trained on exactly these features. Any change to them needs new weights, from
`scripts/training`, and a change to the noise also needs a new version of the stored state.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool2d

from ..imaging.images import box_mean

COUNT = 16
"""How many features a cell has."""
_ROUNDING = 0.25
"""What rounding to 8 bits leaves uncertain. It keeps a still, blank scene from dividing by zero."""


class Noise(NamedTuple):
    """The planes of a noise tensor: how far each cell strays when nothing is there."""

    calm: Tensor
    """The luma's error in the calmest frames, which objects hardly raise."""
    brighter: Tensor
    darker: Tensor
    tint: Tensor
    texture: Tensor


class Comparison(NamedTuple):
    """Frames beside their backgrounds. Each part is (T, planes, h, w)."""

    luma: Tensor
    """The difference at each corner."""
    chroma: Tensor
    level: Tensor
    base: Tensor
    """The mean luma of the frame's cell, and of the background's."""
    ratio: Tensor
    detail: Tensor
    base_detail: Tensor
    """Each corner's luma, less that of its surroundings."""
    tint: Tensor
    texture: Tensor
    """The differences in colour and in detail that a change of light does not explain."""


def scene_contrast(backgrounds: Tensor) -> Tensor:
    """The standard deviation of each background's luma, as (T, 1, 1, 1)."""
    sample = backgrounds[:, :1, ::2, ::2]
    return (sample - sample.mean((2, 3), keepdim=True)).square().mean((2, 3), keepdim=True).sqrt()


def present_noise(frames: Tensor, backgrounds: Tensor) -> Tensor:
    """The grain that each frame itself shows, (T, 1, 1, 1), whatever the key frames had."""
    corners = frames[:, :4, ::2, ::2] - backgrounds[:, :4, ::2, ::2]
    grain = box_mean((corners[:, :1] - corners[:, 3:]).abs()) + _ROUNDING
    return 1 / grain.reciprocal().mean((2, 3), keepdim=True)


def compare(frames: Tensor, backgrounds: Tensor) -> Comparison:
    """Both are cells."""
    level, base = (cells[:, :4].mean(1, keepdim=True) for cells in (frames, backgrounds))
    around, base_around = box_mean(level), box_mean(base)
    ratio = (level + 4) / (base + 4).clamp(min=1)
    light = ((around + 4) / (base_around + 4).clamp(min=1)).clamp(0.25, 2.0)
    detail, base_detail = frames[:, :4] - around, backgrounds[:, :4] - base_around
    tint = _length(frames[:, 4:] - light * backgrounds[:, 4:])
    texture = (detail - light * base_detail).abs().mean(1, keepdim=True)
    luma, chroma = (frames - backgrounds).split([4, 2], 1)
    return Comparison(luma, chroma, level, base, ratio, detail, base_detail, tint, texture)


def measure_noise(frames: Tensor, backgrounds: Tensor, visible: Tensor | None = None) -> Tensor:
    """The (5, h, w) planes of `Noise`, over the cells where the (T, 1, h, w) ``visible`` is 1."""
    total = frames.new_zeros(6, *frames.shape[2:])
    for index in range(0, len(frames), 4):
        some = slice(index, index + 4)
        seen = compare(frames[some], backgrounds[some])
        calm = (box_mean(seen.luma.abs().mean(1, keepdim=True)) + _ROUNDING).reciprocal()
        sides = [(s * seen.luma).relu().square().mean(1, keepdim=True) * 2 for s in (1, -1)]
        terms = torch.cat(
            [calm, *sides, seen.tint.square(), seen.texture.square(), torch.ones_like(calm)], 1
        )
        # A cell that is never visible takes after the calm frames of what covers it.
        weights = 1 if visible is None else visible[some] + 1e-4 * calm.square()
        total += (terms * weights).sum(0)
    total = box_mean(total)
    means = total[:5] / total[5]
    return torch.cat([means[:1].reciprocal() - _ROUNDING, means[1:].sqrt()]).clamp(min=0)


def features(
    frames: Tensor,
    backgrounds: Tensor,
    noise: Tensor,
    contrast: Tensor,
    grain: Tensor,
    dtype: torch.dtype,
) -> Tensor:
    """(T, COUNT, h, w) in −1..1, of which the first four are the corners' own differences.

    ``noise`` is (1 or T, 5, h, w), and ``contrast`` and ``grain`` are (T, 1, 1, 1).
    """
    seen, usual = compare(frames, backgrounds), Noise(*noise.split(1, 1))
    floor = least_difference(contrast, grain)
    per_noise, per_contrast = 1 / (3 * (usual.calm + floor)), 1 / (0.3 * contrast + 4 * floor)
    per_detail = 1 / (0.06 * contrast + 3 * floor)
    change = seen.level - seen.base
    reach = torch.where(change > 0, usual.brighter, usual.darker)
    energy, base_energy, shared = box_mean(
        torch.cat(
            [
                (first * second).mean(1, keepdim=True)
                for first, second in (
                    (seen.detail, seen.detail),
                    (seen.base_detail, seen.base_detail),
                    (seen.detail, seen.base_detail),
                )
            ],
            1,
        )
    ).split(1, 1)
    amount, base_amount = energy.sqrt() + floor / 2, base_energy.sqrt() + floor / 2
    parts = [
        seen.luma * per_noise,
        change * per_contrast,
        change / (2 * (reach + floor)),
        seen.ratio.clamp(min=0.01).log() * 2,
        seen.chroma * (3 * per_contrast),
        seen.tint / (2 * usual.tint + floor),
        seen.texture / (2 * usual.texture + floor),
        2 * shared / (amount * base_amount),
        (amount / base_amount).log() * 2,
        base_amount * per_detail,
        (seen.base - 128) / 64,
        usual.calm * per_detail,
    ]
    stacked = torch.cat([part.to(dtype) for part in parts], 1)
    return stacked.div_(stacked.abs().add_(1))


def least_difference(contrast: Tensor, grain: Tensor) -> Tensor:
    """What a codec and the sensor may change anywhere, even where the key frames were still."""
    return 0.012 * contrast + 0.5 * grain + _ROUNDING


def grow(found: Tensor, reach: int) -> Tensor:
    """Dilate float (T, 1, h, w) maps of 0 and 1 by a square."""
    side = 2 * reach + 1
    return max_pool2d(max_pool2d(found, (1, side), 1, (0, reach)), (side, 1), 1, (reach, 0))


def _length(chroma: Tensor) -> Tensor:
    return (chroma[:, :1].square() + chroma[:, 1:].square()).sqrt()

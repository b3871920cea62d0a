"""How a frame differs from its background, in units that the scene itself sets.

Pictures are given as cells, and those and the noise are in 8-bit levels. Features are ratios, so a
scene with less contrast and less noise gives the same ones.

The network was trained on exactly these features. Any change to them needs new weights, from
`scripts/training`, and a change to the noise also needs a new version of the stored state.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..imaging.planes import box_mean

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


class Shading(NamedTuple):
    """What is read from one picture alone. Each part is (T, planes, h, w)."""

    cells: Tensor
    level: Tensor
    around: Tensor
    """The mean luma of a cell, and of its surroundings."""
    detail: Tensor
    """Each corner's luma, less that of the surroundings."""
    amount: Tensor
    """The root mean square of the detail there."""


def usual_stray(noise: Tensor) -> Tensor:
    """One plane for (T, 5, h, w) noise. Objects and shadows raise only one side of it."""
    planes = Noise(*noise.split(1, 1))
    return torch.minimum(planes.brighter, planes.darker).clamp(planes.calm, 2.5 * planes.calm)


def shading(cells: Tensor) -> Shading:
    around = box_mean(level := mean_of_corners(cells))
    detail = cells[:, :4] - around
    return Shading(cells, level, around, detail, box_mean(mean_of_corners(detail * detail)).sqrt_())


def mean_of_corners(planes: Tensor) -> Tensor:
    """As ``mean``, which is slow over so short an axis."""
    pairs = planes[:, :2] + planes[:, 2:4]
    return (pairs[:, :1] + pairs[:, 1:]).mul_(0.25)


def halved(cells: Tensor) -> Tensor:
    """The cells of the same picture at half the size."""
    corners = _quarters(torch.cat([mean_of_corners(cells), cells[:, 4:]], 1))
    return torch.cat([*(each[:, :1] for each in corners), _mean(corners)[:, 1:]], 1)


def halved_noise(noise: Tensor) -> Tensor:
    """Averaging takes a little of it away."""
    return 0.8 * _mean(_quarters(noise))


def _quarters(planes: Tensor) -> list[Tensor]:
    planes = pad(planes, (0, planes.shape[3] % 2, 0, planes.shape[2] % 2), "replicate")
    return [planes[..., row::2, column::2] for row in (0, 1) for column in (0, 1)]


def _mean(quarters: list[Tensor]) -> Tensor:
    return (quarters[0] + quarters[1] + quarters[2] + quarters[3]) / 4


def scene_contrast(backgrounds: Tensor) -> Tensor:
    """The standard deviation of each background's luma, as (T, 1, 1, 1)."""
    sample = backgrounds[:, :1, ::2, ::2]
    return (sample - sample.mean((2, 3), keepdim=True)).square().mean((2, 3), keepdim=True).sqrt()


def present_noise(frames: Tensor, backgrounds: Tensor) -> Tensor:
    """The grain that each frame itself shows, (T, 1, 1, 1), whatever the key frames had."""
    corners = frames[:, :4:3, ::2, ::2] - backgrounds[:, :4:3, ::2, ::2]
    grain = box_mean((corners[:, :1] - corners[:, 1:]).abs_()).add_(_ROUNDING)
    return grain.reciprocal_().mean((2, 3), keepdim=True).reciprocal_()


def unexplained(seen: Shading, base: Shading) -> tuple[Tensor, Tensor]:
    """The differences in colour and in detail that a change of light does not explain."""
    light = (seen.around + 4).div_((base.around + 4).clamp_(min=1)).clamp_(0.25, 2.0)
    blue, red = seen.cells[:, 4:].addcmul(light, base.cells[:, 4:], value=-1).split(1, 1)
    texture = mean_of_corners(seen.detail.addcmul(light, base.detail, value=-1).abs_())
    return (blue * blue).addcmul_(red, red).sqrt_(), texture


def measure_noise(frames: Tensor, backgrounds: Tensor, visible: Tensor | None = None) -> Tensor:
    """The (5, h, w) planes of `Noise`, over the cells where the (T, 1, h, w) ``visible`` is 1.

    There is one background for each frame, or one for all.
    """
    total = frames.new_zeros(6, *frames.shape[2:])
    shared = shading(backgrounds) if len(backgrounds) == 1 else None
    for index in range(0, len(frames), 4):
        some = slice(index, index + 4)
        seen, base = shading(frames[some]), shared or shading(backgrounds[some])
        luma = seen.cells[:, :4] - base.cells[:, :4]
        calm = box_mean(mean_of_corners(luma.abs())).add_(_ROUNDING).reciprocal_()
        sides = [
            2 * mean_of_corners(side * side) for side in (luma.clamp(min=0), luma.clamp(max=0))
        ]
        others = [part * part for part in unexplained(seen, base)]
        terms = torch.cat([calm, *sides, *others, torch.ones_like(calm)], 1)
        # A cell that is never visible takes after the calm frames of what covers it.
        weights = 1 if visible is None else visible[some] + 1e-4 * calm.square()
        total += terms.mul_(weights).sum(0)
    total = box_mean(total)
    means = total[:5] / total[5]
    return torch.cat([means[:1].reciprocal() - _ROUNDING, means[1:].sqrt()]).clamp(min=0)


def features(
    seen: Shading, base: Shading, noise: Tensor, contrast: Tensor, grain: Tensor
) -> Tensor:
    """(T, COUNT, h, w) in −1..1, of which the first four are the corners' own differences.

    ``base`` and ``noise`` are for each frame or for all. The last two are (1 or T, 1, 1, 1).
    """
    usual, floor = Noise(*noise.split(1, 1)), least_difference(contrast, grain)
    broad, fine = (
        torch.add(4 * floor, contrast, alpha=0.3),
        torch.add(3 * floor, contrast, alpha=0.06),
    )
    luma, chroma = (seen.cells - base.cells).split([4, 2], 1)
    change, (tint, texture) = seen.level - base.level, unexplained(seen, base)
    reach = torch.lerp(usual.darker, usual.brighter, change.sign().relu_())
    amount, base_amount = (each.amount.add(floor, alpha=0.5) for each in (seen, base))
    shared = box_mean(mean_of_corners(seen.detail * base.detail))
    ratio = (seen.level + 4).div_((base.level + 4).clamp_(min=1)).clamp_(min=0.01)
    quotients: list[tuple[Tensor, Tensor | float]] = [
        (luma, (usual.calm + floor).mul_(3)),
        (change, broad),
        (change, reach.add_(floor).mul_(2)),
        (ratio.log_(), 0.5),
        (chroma, broad / 3),
        (tint, floor.add(usual.tint, alpha=2)),
        (texture, floor.add(usual.texture, alpha=2)),
        (shared, (amount * base_amount).mul_(0.5)),
        ((amount / base_amount).log_(), 0.5),
        (base_amount, fine),
        (base.level - 128, 64.0),
        (usual.calm, fine),
    ]
    # Each is the softsign of its quotient.
    parts = [above / (above.abs() + below) for above, below in quotients]
    return torch.cat([part.expand(luma.shape[0], -1, -1, -1) for part in parts], 1)


def least_difference(contrast: Tensor, grain: Tensor) -> Tensor:
    """What a codec and the sensor may change anywhere, even where the key frames were still."""
    return 0.012 * contrast + 0.5 * grain + _ROUNDING

"""A frame's pose on a canvas, from nothing but the two. It runs on any device, and exports.

Phase correlation finds the shift. Robust Gauss-Newton steps, from coarse to fine, add the roll,
the zoom and the perspective.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, pad, pixel_shuffle

from ..falc.tensors import product
from ..imaging import COARSE_PIXELS
from ..imaging.images import constant, solve_positive
from .warp import inside, look_up, own_places

_FAINT = 0.02
"""The contrast, over the mean brightness, beyond which texture counts no more for the shift."""
_LEVELS = ((16, 2), (8, 2), (4, 2), (2, 1), (1, 1))
"""By how much the working size is reduced, and how many steps are taken there."""
_SMALLEST, _POINTS, _NEAR = 12, 6500, 0.125


def find_fields(frames: Tensor, scene: Tensor, known: Tensor) -> Tensor:
    """The fields of `warp`, for the cells of frames and of a canvas, and its ``known`` cells.

    A canvas with no room round the frame, as all were in version 2 of the state, is only shifted.
    """
    only_shifts = frames.shape[2:] == scene.shape[2:]
    frames, scene = (pixel_shuffle(cells[:, :4], 2) for cells in (frames, scene))
    frames = frames / frames.mean((2, 3), keepdim=True).clamp(min=1)
    scene, known = scene / scene.mean().clamp(min=1), interpolate(known, scale_factor=2.0)
    height, width = frames.shape[2:]
    own, finest = own_places(height, width, frames), 1 + (height * width > COARSE_PIXELS)
    centred = ((own - own.mean((0, 1))) / (max(height, width) / 2)).permute(2, 0, 1)

    def modes_at(factor: int, stride: int = 1) -> Tensor:
        return _modes(avg_pool2d(centred, factor)[:, ::stride, ::stride]) / factor

    first = finest if only_shifts else 2 * finest  # as a start, a surer peak beats a sharper one
    shifts = _shifts(*(avg_pool2d(each, first) for each in (frames, scene, known)))
    # A frame that is as near as this to its place is in it, and needs no blurring.
    shifts = first * shifts * (shifts.abs().amax(1, keepdim=True) / _NEAR - 1).clamp(0, 1)
    weights = torch.cat([shifts, shifts.new_zeros(shifts.shape[0], 6)], 1)[..., None]
    for factor, steps in () if only_shifts else _LEVELS:
        if factor < finest or (factor > 2 and min(height, width) < _SMALLEST * factor):
            continue
        seen, wanted = (_texture(avg_pool2d(each, factor)) for each in (frames, scene))
        wanted = torch.cat([wanted, _slopes(wanted), avg_pool2d(known, factor)], 1)
        stride = math.ceil(math.sqrt(seen.shape[2] * seen.shape[3] / _POINTS))
        start = own_places(seen.shape[2], seen.shape[3], frames)[::stride, ::stride]
        modes, seen = modes_at(factor, stride), seen[:, 0, ::stride, ::stride]
        for _ in range(steps):
            weights = weights + _step(seen, wanted, start, modes, weights)
    return _mixed(modes_at(2), weights)


def _modes(points: Tensor) -> Tensor:
    """The eight ways in which a small homography moves (2, h, w) points, as (h, w, 2, 8)."""
    x, y = points.unbind()
    one, zero = torch.ones_like(x), torch.zeros_like(x)
    across = torch.stack([one, zero, x, -y, x, y, x * x, x * y], 2)
    down = torch.stack([zero, one, y, x, -y, x, x * y, y * y], 2)
    return torch.stack([across, down], 2)


def _mixed(modes: Tensor, weights: Tensor) -> Tensor:
    return product(weights[..., 0], modes.flatten(0, 2).T).unflatten(1, modes.shape[:3])


def _step(seen: Tensor, wanted: Tensor, start: Tensor, modes: Tensor, weights: Tensor) -> Tensor:
    """``wanted`` holds the scene's texture, its two slopes, and whether it is known."""
    places = start + _mixed(modes, weights)
    value, across, down, known = look_up(wanted, places).unbind(1)
    counts = known * inside(places, *wanted.shape[2:])
    misfit, slope = seen - value, (across.square() + down.square()).mean((1, 2), keepdim=True)
    nearby = avg_pool2d(misfit.square()[:, None], 3, 1, 1)[:, 0]
    counts = counts / (1 + nearby / (0.3 * slope + 1e-8)).square()
    terms = (across[..., None] * modes[:, :, 0] + down[..., None] * modes[:, :, 1]).flatten(1, 2)
    weighted = (terms * counts.flatten(1)[..., None]).mT
    normal = product(weighted, terms)
    damping = (normal[:, :1, :1] + normal[:, 1:2, 1:2]) * 0.002 + 1e-9
    variance = (counts * misfit.square()).sum((1, 2)) / (counts.sum((1, 2)) + 1e-9)
    prior = variance[:, None, None] * _precisions(seen.device)
    pull = product(weighted, misfit.flatten(1)[..., None]) - prior * weights
    return solve_positive(normal + (damping + prior) * normal.new_ones(8).diag(), pull)[..., None]


@constant
def _precisions(device: torch.device) -> Tensor:
    """A Gaussian prior on the modes, which keeps a faint scene from being bent to an object."""
    return torch.tensor([0, 0, 1, 1, 20, 20, 20, 20], dtype=torch.float32, device=device)[:, None]


def _texture(pictures: Tensor) -> Tensor:
    """Detail over the brightness around it, with strong edges held back."""
    around = avg_pool2d(pad(pictures, (3, 3, 3, 3), "replicate"), 7, 1)
    detail = (pictures - around) / (around + 0.2)
    return detail / (1 + detail.abs() / 0.1)


def _slopes(pictures: Tensor) -> Tensor:
    padded = pad(pictures, (1, 1, 1, 1), "replicate")
    across, down = padded[..., 2:] - padded[..., :-2], padded[..., 2:, :] - padded[..., :-2, :]
    return torch.cat([across[..., 1:-1, :], down[..., 1:-1]], 1) / 2


def _shifts(frames: Tensor, scene: Tensor, known: Tensor) -> Tensor:
    """As (T, 2). The peak is a Gaussian, so a parabola through its logarithm finds the fraction."""
    frames, scene = _detail(frames), _detail(scene) * known[0]
    (rows, columns), (height, width) = frames.shape[1:], scene.shape[1:]
    if (rows, columns) == (height, width):  # their edges coincide, and would draw the peak to 0
        x, y = (math.pi * own_places(height, width, scene)).unbind(2)
        frames, scene = (each * (x / width).sin() * (y / height).sin() for each in (frames, scene))
    surface = _correlate(scene, pad(frames, (0, width - columns, 0, height - rows))).flatten(1)
    peak, around = surface.argmax(1, keepdim=True), torch.arange(-1, 2, device=frames.device)
    row, column = peak // width, peak % width

    def refined(place: Tensor, neighbours: Tensor, size: int, own: int) -> Tensor:
        before, at, after = surface.gather(1, neighbours).clamp(min=1e-9).log().split(1, 1)
        fraction = (after - before) / (4 * at - 2 * before - 2 * after).clamp(min=1e-6)
        return (place + own // 2) % size - own // 2 + fraction

    across = refined(column, row * width + (column + around) % width, width, columns)
    down = refined(row, (row + around) % height * width + column, height, rows)
    return torch.cat([across, down], 1)


def _detail(pictures: Tensor) -> Tensor:
    """Fine texture, capped so that an object's strong edges do not drown a faint scene."""
    around = avg_pool2d(pictures, 5, 1, 2, count_include_pad=False)
    return (pictures - around).clamp(-_FAINT, _FAINT)[:, 0]


def _correlate(scene: Tensor, pictures: Tensor) -> Tensor:
    """The surface whose peak is the shift. Its Fourier transforms are products, which export."""
    down, across, gaussian = _fourier(scene.size(1), scene.size(2), scene.device)

    def parts(products: Tensor) -> tuple[Tensor, Tensor]:
        (cos_cos, cos_sin), (sin_cos, sin_sin) = (half.chunk(2, 2) for half in products.chunk(2, 1))
        return cos_cos - sin_sin, -(cos_sin + sin_cos)

    (a, b), (c, d) = (parts(down @ (each @ across)) for each in (scene, pictures))
    real, imaginary = a * c + b * d, b * c - a * d
    weights = gaussian / (real.square() + imaginary.square()).sqrt().clamp(min=1e-9)
    real, imaginary = real * weights, imaginary * weights
    spectrum = torch.cat([torch.cat([real, -imaginary], 2), torch.cat([-imaginary, -real], 2)], 1)
    return down.T @ spectrum @ across.T


@constant
def _fourier(height: int, width: int, device: torch.device) -> tuple[Tensor, ...]:
    """The cosines and sines down and across, and a Gaussian on half the spectrum."""
    rows, columns = (torch.arange(n, dtype=torch.float32, device=device) for n in (height, width))
    vertical, horizontal = (rows - height // 2) / height, columns[: width // 2] / width
    down = 2 * math.pi * vertical[:, None] * rows
    across = 2 * math.pi * columns[:, None] * horizontal
    gaussian = torch.exp(-20 * (vertical[:, None] ** 2 + horizontal**2)) * (1 + (horizontal > 0))
    waves = torch.cat([down.cos(), down.sin()]), torch.cat([across.cos(), across.sin()], 1)
    return *waves, gaussian

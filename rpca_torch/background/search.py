"""A frame's pose on a canvas, from nothing but the two. It runs on any device, and exports.

Phase correlation finds the shift. Robust Gauss-Newton steps, from coarse to fine, add the roll,
the zoom and the perspective.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from ..falc.tensors import product
from .images import constant, solve_positive
from .warp import inside, look_up, own_places

_FAINT = 0.02
"""The contrast, over the mean brightness, beyond which texture counts no more for the shift."""
_LEVELS = ((8, 2), (4, 2), (2, 2), (1, 1))
"""By how much the pictures are reduced, and how many steps are taken there."""
_SMALLEST, _POINTS = 12, 6000


def find_fields(frames: Tensor, scene: Tensor, known: Tensor) -> Tensor:
    """The fields of `warp`, for frames' (T, 1, h, w) luma and a canvas's (1, 1, h', w')."""
    height, width = frames.shape[2:]
    frames = frames / frames.mean((2, 3), keepdim=True).clamp(min=1)
    scene = scene / scene.mean().clamp(min=1)
    radius = max(height, width) / 2
    own = own_places(height, width, frames)
    centred = (own - own.mean((0, 1))) / radius
    shifts = _shifts(frames, scene, known)
    weights = torch.cat([shifts, shifts.new_zeros(shifts.shape[0], 6)], 1)[..., None]
    for factor, steps in _LEVELS:
        if factor > 1 and min(height, width) < _SMALLEST * factor:
            continue
        seen, wanted = (_texture(avg_pool2d(each, factor)) for each in (frames, scene))
        wanted = torch.cat([wanted, _slopes(wanted), avg_pool2d(known, factor)], 1)
        stride = math.ceil(math.sqrt(seen.shape[2] * seen.shape[3] / _POINTS))
        here = avg_pool2d(centred.permute(2, 0, 1), factor).permute(1, 2, 0)[::stride, ::stride]
        start = own_places(seen.shape[2], seen.shape[3], frames)[::stride, ::stride]
        modes, seen = _modes(here) / factor, seen[:, 0, ::stride, ::stride]
        for _ in range(steps):
            places = start + _mixed(modes, weights)
            weights = weights + _step(seen, wanted, places, modes)
    return _mixed(_modes(centred), weights)


def _modes(points: Tensor) -> Tensor:
    """The eight ways in which a small homography moves (h, w, 2) points, as (h, w, 2, 8)."""
    x, y = points.unbind(2)
    one, zero = torch.ones_like(x), torch.zeros_like(x)
    across = torch.stack([one, zero, x, -y, x, y, x * x, x * y], 2)
    down = torch.stack([zero, one, y, x, -y, x, x * y, y * y], 2)
    return torch.stack([across, down], 2)


def _mixed(modes: Tensor, weights: Tensor) -> Tensor:
    return product(weights[..., 0], modes.flatten(0, 2).T).unflatten(1, modes.shape[:3])


def _step(seen: Tensor, wanted: Tensor, places: Tensor, modes: Tensor) -> Tensor:
    """``wanted`` holds the scene's texture, its two slopes, and whether it is known."""
    value, across, down, known = look_up(wanted, places).unbind(1)
    counts = known * inside(places, *wanted.shape[2:])
    misfit, slope = seen - value, (across.square() + down.square()).mean((1, 2), keepdim=True)
    nearby = avg_pool2d(misfit.square()[:, None], 3, 1, 1)[:, 0]
    counts = counts / (1 + nearby / (0.3 * slope + 1e-8)).square()
    terms = (across[..., None] * modes[:, :, 0] + down[..., None] * modes[:, :, 1]).flatten(1, 2)
    weighted = (terms * counts.flatten(1)[..., None]).mT
    normal = product(weighted, terms)
    damping = (normal[:, :1, :1] + normal[:, 1:2, 1:2]) * 0.002 + 1e-9
    normal = normal + damping * normal.new_ones(8).diag()
    return solve_positive(normal, product(weighted, misfit.flatten(1)[..., None]))[..., None]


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
    """To the nearest cell or two, as (T, 2)."""
    factor = 2 if min(frames.shape[2:]) >= 64 else 1
    frames, scene = (_detail(avg_pool2d(each, factor)) for each in (frames, scene))
    (rows, columns), (height, width) = frames.shape[1:], scene.shape[1:]
    frames = pad(frames, (0, width - columns, 0, height - rows))
    peak = _correlate(scene * avg_pool2d(known, factor)[0], frames).flatten(1).argmax(1)

    def unwrapped(place: Tensor, size: int, own: int) -> Tensor:
        return (place + own // 2) % size - own // 2

    across, down = unwrapped(peak % width, width, columns), unwrapped(peak // width, height, rows)
    return torch.stack([across, down], 1).float() * factor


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

"""Camera shake: finding each frame's shift from a reference picture, and undoing it."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from .images import COARSE_PIXELS, constant, median, reduction, to_unit

_SHAKY_SHARE = 0.05
"""The share of key frames that must be off by half a pixel before shake is corrected."""
_FAINT = 0.02
"""The contrast, over the mean brightness, beyond which texture counts no more."""


def find_reference(frames: Sequence[Tensor]) -> Tensor | None:
    """A picture to align (H, W, C) frames to, or None if the camera is steady."""
    if min(frames[0].shape[:2]) < 32 or len(frames) < 4:
        return None
    greys = torch.cat([_grey(frame[None]) for frame in frames])
    usual = median(greys[:: 1 + len(greys) // 9])
    typical = greys[torch.cat([_mismatch(some, usual) for some in greys.split(8)]).argmin()]
    shifts = torch.cat([_shifts(some, typical) for some in greys.split(8)])
    distances = (shifts * shifts.new_tensor(usual.shape)).norm(dim=1)
    if (distances > 0.5).sum() < max(2, _SHAKY_SHARE * len(frames)):
        return None
    aligned = translate(greys[..., None], median(shifts) - shifts)[..., 0]
    # If the shifts follow objects and not the scene, the frames are still unlike each other.
    unlike = _mismatch(aligned, aligned.roll(len(aligned) // 3, 0)).median()
    return median(aligned) if unlike < _mismatch(greys, greys * 0).median() else None


def find_shifts(frames: Tensor, reference: Tensor) -> Tensor:
    """How far each frame's scene has moved, (T, 2), as shares of the height and the width."""
    return _shifts(_grey(frames), reference)


def sample(frames: Tensor, rows: slice, columns: slice, shifts: Tensor) -> Tensor:
    """The pixels nearest to where the scene's ``[rows, columns]`` have moved in each frame."""

    def moved(axis: int, span: slice) -> Tensor:
        size = frames.shape[1 + axis]
        steady = torch.arange(size, device=frames.device)[span]
        return (steady + (shifts[:, axis, None] * size).round().long()).clamp(0, size - 1)

    index = torch.arange(frames.shape[0], device=frames.device)[:, None, None]
    return frames[index, moved(0, rows)[:, :, None], moved(1, columns)[:, None]]


def translate(images: Tensor, shifts: Tensor) -> Tensor:
    """Move float (T, H, W, C) images by ``shifts``, repeating their edges."""
    count, height, width, channels = images.shape
    frames = torch.arange(count, device=images.device)[:, None]

    def neighbours(axis: int, size: int) -> tuple[Tensor, Tensor]:
        distance = -shifts[:, axis, None] * size
        positions = torch.arange(size + 1, device=images.device) + distance.floor().long()
        return positions.clamp(0, size - 1), (distance - distance.floor())[:, :, None]

    rows, fraction = neighbours(0, height)
    lines = images.reshape(-1, width * channels).index_select(0, (frames * height + rows).flatten())
    lines = lines.view(-1, height + 1, width * channels)
    lines = torch.lerp(lines[:, :-1], lines[:, 1:], fraction)
    columns, fraction = neighbours(1, width)
    entries = columns[..., None] * channels + torch.arange(channels, device=images.device)
    lines = lines.gather(2, entries.flatten(1)[:, None].expand(-1, height, -1))
    return torch.lerp(lines[..., :-channels], lines[..., channels:], fraction).view(images.shape)


def within_view(masks: Tensor, shifts: Tensor | None) -> Tensor:
    """Clear the rims of (T, H, W) masks where a moved camera shows what the model has not seen."""
    if shifts is None:
        return masks

    def seen(axis: int) -> Tensor:
        size = masks.shape[1 + axis]
        steady = (
            torch.arange(size, device=masks.device) - shifts[:, axis, None].to(masks.device) * size
        )
        return (steady > -1) & (steady < size)

    return masks & seen(0)[:, :, None] & seen(1)[:, None]


def _grey(frames: Tensor) -> Tensor:
    """Small grey pictures of mean 1, so that exposure does not count."""
    height, width, channels = frames.shape[1:]
    factor = reduction(height, width, COARSE_PIXELS)
    stride = max(1, factor // 3)  # a few samples a cell are enough to average
    samples = to_unit(frames[:, ::stride, ::stride, channels // 2])
    grey = avg_pool2d(samples, -(-factor // stride), ceil_mode=True)
    return grey / grey.mean((1, 2), keepdim=True).clamp(min=1e-6)


def _shifts(greys: Tensor, reference: Tensor) -> Tensor:
    """Phase correlation, kept only where it makes the frame a better match.

    In a scene with little texture the peak may belong to a moving object.
    """
    count, height, width = greys.shape
    surface = _correlate(_detail(greys), _detail(reference[None])).flatten(1).clamp(min=1e-9).log()
    peak = surface.argmax(1, keepdim=True)
    row, column = peak // width, peak % width
    around = torch.arange(-1, 2, device=greys.device)

    def refine(position: Tensor, index: Tensor, size: int) -> Tensor:
        before, centre, after = surface.gather(1, index).unbind(1)
        fraction = (after - before) / (4 * centre - 2 * before - 2 * after).clamp(min=1e-6)
        return ((position[:, 0] + fraction) / size + 0.5) % 1 - 0.5

    shifts = torch.stack(
        [
            refine(row, (row + around) % height * width + column, height),
            refine(column, row * width + (column + around) % width, width),
        ],
        1,
    )
    moved = translate(reference.expand(count, -1, -1)[..., None], shifts)[..., 0]
    # A picture that is unlike the reference either way is further from it than from a blank one.
    unrelated = torch.maximum(_mismatch(greys, reference * 0), _mismatch(moved, reference * 0))
    better = _mismatch(greys, moved) < 0.99 * torch.minimum(_mismatch(greys, reference), unrelated)
    return shifts * better[:, None]


def _correlate(pictures: Tensor, reference: Tensor) -> Tensor:
    """The surface whose peak is the shift. Its Fourier transforms are products, which export."""
    taper, down, across, gaussian = _fourier(reference.size(1), reference.size(2), reference.device)

    def parts(products: Tensor) -> tuple[Tensor, Tensor]:
        (cos_cos, cos_sin), (sin_cos, sin_sin) = (half.chunk(2, 2) for half in products.chunk(2, 1))
        return cos_cos - sin_sin, -(cos_sin + sin_cos)

    (a, b), (c, d) = (parts(down @ ((x * taper) @ across)) for x in (pictures, reference))
    real, imaginary = a * c + b * d, b * c - a * d
    # The Gaussian makes the peak a Gaussian too, whose logarithm a parabola fits exactly.
    weights = gaussian / (real.square() + imaginary.square()).sqrt().clamp(min=1e-9)
    real, imaginary = real * weights, imaginary * weights
    spectrum = torch.cat([torch.cat([real, -imaginary], 2), torch.cat([-imaginary, -real], 2)], 1)
    return down.T @ spectrum @ across.T


@constant
def _fourier(height: int, width: int, device: torch.device) -> tuple[Tensor, ...]:
    """A window, the cosines and sines down and across, and a Gaussian on half the spectrum."""
    rows, columns = (torch.arange(n, dtype=torch.float32, device=device) for n in (height, width))
    taper = torch.outer((rows * math.pi / height).sin(), (columns * math.pi / width).sin())
    vertical, horizontal = (rows - height // 2) / height, columns[: width // 2] / width
    down, across = (
        2 * math.pi * vertical[:, None] * rows,
        2 * math.pi * columns[:, None] * horizontal,
    )
    gaussian = torch.exp(-20 * (vertical[:, None] ** 2 + horizontal**2)) * (1 + (horizontal > 0))
    waves = torch.cat([down.cos(), down.sin()]), torch.cat([across.cos(), across.sin()], 1)
    return taper, *waves, gaussian


def _detail(greys: Tensor) -> Tensor:
    """Fine texture, capped so that an object's strong edges do not drown a faint scene."""
    return (greys - avg_pool2d(greys, 5, 1, 2, count_include_pad=False)).clamp(-_FAINT, _FAINT)


def _mismatch(greys: Tensor, reference: Tensor) -> Tensor:
    """A robust distance in edges, after a blur that keeps interpolation from counting as a gain."""
    difference = greys - reference
    difference = difference[:, :-2] + difference[:, 1:-1] + difference[:, 2:]
    difference = (difference[..., :-2] + difference[..., 1:-1] + difference[..., 2:]) / 9
    edges = difference.diff(dim=1)[:, :, 1:].abs() + difference.diff(dim=2)[:, 1:].abs()
    return edges.clamp(max=0.05).mean((1, 2))

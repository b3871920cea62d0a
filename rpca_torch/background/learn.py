"""Learning a background model from key frames.

1. Undo camera shake.
2. Find the objects by their outlines, and make them missing entries of D.
3. Solve PCP with FALC on a grid of pixels. L's right singular vectors are the temporal factors.
4. Regress every full-size pixel on those factors, which gives the basis images.
5. Measure how much each pixel still varies, for the mask.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ..falc.svd import Spectrum
from ..falc.tensors import no_autocast
from . import images, plate, shake
from .features import measure_noise
from .model import BackgroundModel
from .regions import disc
from .solve import Figures, Solver

MAX_RANK = 8
_SOLVE_PIXELS = 5_000
NOISE_FRAMES = 32
_OUTLIER = 15 * images.LEVEL
"""A pixel pulls on the basis no harder for being further than this from its fit."""
_FAINTEST = 0.25 * images.LEVEL
"""A component of L with less than this root mean square is left out of the basis."""


class Learned(NamedTuple):
    model: BackgroundModel
    figures: Figures
    drift: float
    """How far the view moved from the early key frames to the late, as a share of the frame."""


@torch.no_grad()
def learn(frames: list[Tensor], solver: Solver, max_rank: int = MAX_RANK) -> Learned:
    """Fit a model to (H, W, C) ``frames``. Shaken ones are replaced in the list, to save memory."""
    device = frames[0].device
    with no_autocast(device):
        reference, drift = _align(frames)
        hidden, spectrum, figures = _solve(coarsen(frames), solver, device)
        factors = _factors(spectrum, figures["rows"] * len(frames), max_rank).float().to(device)
        basis = _lift(frames, torch.from_numpy(~hidden).to(factors), factors)

        chosen = slice(None, None, -(-len(frames) // NOISE_FRAMES))
        detail = shrink_all(frames[chosen])
        small = np.stack([images.resize(image, detail.shape[1:3]) for image in basis.cpu().numpy()])
        mixes = (torch.tensordot(mix, torch.from_numpy(small), 1) for mix in factors[chosen].cpu())
        noise = measure_noise(detail, shrink_all(mixes), hidden[chosen])
    model = BackgroundModel(basis, torch.from_numpy(noise).to(device), reference)
    return Learned(model, {**figures, "basis_images": len(basis)}, drift)


def noise_between(frames: Tensor, backgrounds: Tensor) -> Tensor:
    """The noise that `find_masks` needs, for backgrounds that no model of ours gave."""
    objects = plate.find_objects_(coarsen(frames))
    return torch.from_numpy(measure_noise(shrink_all(frames), shrink_all(backgrounds), objects))


def shrink_all(frames: Iterable[Tensor]) -> np.ndarray:
    """uint8 frames at the size that masks are worked out at."""
    return np.stack([_detailed(frame) for frame in frames])


def coarsen(frames: Iterable[Tensor]) -> np.ndarray:
    """Floats in 0..1 at the size that outlines are worked out at."""

    def coarse(image: np.ndarray) -> np.ndarray:
        height, width, _ = image.shape
        return images.resize(image, images.reduced_size(height, width, images.COARSE_PIXELS))

    return np.stack([coarse(_detailed(frame)) for frame in frames]) * np.float32(images.LEVEL)


def _detailed(frame: Tensor) -> np.ndarray:
    height, width, _ = frame.shape
    return images.shrink(frame, images.reduced_size(height, width, images.DETAIL_PIXELS))


def _align(frames: list[Tensor]) -> tuple[Tensor, float]:
    if (reference := shake.find_reference(frames)) is None:
        return frames[0].new_empty(0, dtype=torch.float32), 0.0
    shifts = torch.cat([shake.find_shifts(frame[None], reference) for frame in frames])
    for index in shifts.any(1).nonzero().flatten().tolist():
        frame = frames[index]
        moved = shake.translate(images.to_unit(frame[None]), -shifts[index, None])[0]
        frames[index] = moved if frame.is_floating_point() else images.to_bytes_(moved)
    quarter = len(frames) // 4
    drift = shifts[-quarter:].median(0).values - shifts[:quarter].median(0).values
    return reference, float(drift.abs().max())


def _solve(
    coarse: np.ndarray, solver: Solver, device: torch.device
) -> tuple[np.ndarray, Spectrum, Figures]:
    """The map of objects, and the solve in which they are missing entries."""
    stride = images.reduction(coarse.shape[1], coarse.shape[2], _SOLVE_PIXELS)
    data = torch.from_numpy(coarse[:, ::stride, ::stride].copy()).to(device)
    hidden = _with_margin(plate.find_objects_(coarse))
    observed = torch.from_numpy(~hidden[:, ::stride, ::stride, None]).expand_as(data)
    solved = solver.solve(data.flatten(1).T, tol=1e-3, observed=observed.flatten(1).T)
    return hidden, solved.spectrum, solved.figures


def _with_margin(objects: np.ndarray) -> np.ndarray:
    """Grow the objects over their blurred rims, except where that would leave a pixel unseen."""
    grown = np.stack([cv2.dilate(found.view(np.uint8), disc(1)) for found in objects])
    return np.where(grown.sum(0) > len(objects) - 2, objects, grown.view(bool))


def _factors(spectrum: Spectrum, entries: int, max_rank: int) -> Tensor:
    """The temporal factors worth keeping, (T, rank), each with unit mean square."""
    count = len(spectrum.vectors)
    factors = spectrum.above(_FAINTEST * math.sqrt(entries)).vectors * math.sqrt(count)
    if not factors.shape[1]:
        return factors.new_ones(count, 1)
    factors = factors[:, : max(1, min(max_rank, count // 4))]
    return factors * (1 if factors[:, 0].sum() > 0 else -1)


def _lift(frames: list[Tensor], seen: Tensor, factors: Tensor) -> Tensor:
    """Regress each pixel on the factors, over the frames in which the coarse map ``seen`` is 1.

    A ridge on all but the first factor lets a rarely seen pixel just follow the overall light.
    One Huber step after the least squares takes out what is too small for ``seen``, such as rain.
    """
    (height, width, channels), rank, device = frames[0].shape, factors.shape[1], factors.device
    ridge = factors.new_tensor([1e-6] + [1.0] * (rank - 1))
    normals = torch.tensordot(seen, factors[:, :, None] * factors[:, None], ([0], [0]))
    inverses = torch.linalg.inv(normals + ridge.diag()).permute(0, 2, 3, 1).contiguous()
    owners = torch.arange(width, device=device) * seen.shape[2] // width
    owners = owners.repeat_interleave(channels)
    edges = [row * height // seen.shape[1] for row in range(seen.shape[1] + 1)]

    basis = factors.new_zeros(rank, height, width * channels)
    for row, band in enumerate(map(slice, edges, edges[1:])):
        known = images.to_unit(torch.stack([frame[band] for frame in frames])).flatten(2)
        weights = seen[:, row].index_select(1, owners)[:, None]
        inverse = inverses[row].index_select(2, owners)[:, :, None]
        fit = basis[:, band]
        for step in range(2):
            if step:
                known.flatten(1).addmm_(factors, fit.flatten(1), alpha=-1).clamp_(
                    -_OUTLIER, _OUTLIER
                )
            pull = (factors.T @ known.mul_(weights).flatten(1)).view_as(fit)
            fit += (inverse * pull.addcmul_(ridge[:, None, None], fit, value=-1)).sum(1)
    return basis.view(rank, height, width, channels)

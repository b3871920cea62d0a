"""Learning a background model from key frames.

1. Undo camera shake.
2. Find the objects against a first guess at the scene, and make them missing entries of D.
3. Solve PCP with FALC on a grid of pixels. L's right singular vectors are the temporal factors.
4. Regress every full-size pixel on those factors, which gives the basis images.
5. Measure how much each pixel still varies, for the mask.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate

from ..falc.shards import Shards
from ..falc.svd import gram
from ..falc.tensors import no_autocast, widest_float
from . import images, shake
from .features import Noise, grow, measure_noise, to_cells
from .missing import find_missing
from .model import BackgroundModel
from .scenes import is_blank
from .solve import Figures, Solver

MAX_RANK = 8
_SOLVE_PIXELS = 5_000
NOISE_FRAMES = 32
_OUTLIER = 15 * images.LEVEL
"""A pixel pulls on the basis no harder for being further than this from its fit."""
_FAINTEST = 0.25 * images.LEVEL
"""A component of L with less than this root mean square is left out of the basis."""
_SIGNIFICANT = 1.5
"""So is one under this many times what L leaves unexplained. It follows waves or leaves, and would
take in slow objects with them."""


class Learned(NamedTuple):
    model: BackgroundModel
    figures: Figures
    drift: float
    """How far the view moved from the early key frames to the late, as a share of the frame."""


@torch.no_grad()
def learn(frames: list[Tensor], solver: Solver, max_rank: int = MAX_RANK) -> Learned:
    """Fit a model to (H, W, C) ``frames``. To save memory, it uses the list up."""
    device = frames[0].device
    frames[:] = [frame for frame in frames if not is_blank(frame)] or frames
    with no_autocast(device):
        reference, drift = _align(frames)
        coarse = coarsen(frames)
        hidden = find_missing(coarse, device)
        factors, figures = _solve(coarse, hidden, solver, device)
        factors = factors[:, : max(1, min(max_rank, len(frames) // 4))]
        del coarse
        basis = _lift(frames, torch.from_numpy(~hidden).to(factors), factors)

        chosen = slice(None, None, -(-len(frames) // NOISE_FRAMES))
        frames[:] = frames[chosen]
        for index in range(len(frames)):  # each is let go as soon as it is reduced
            frames[index] = to_cells(frames[index][None])
        cells = torch.cat(frames)
        frames.clear()
        noise = _noise(cells, torch.tensordot(factors[chosen], _cells(basis), 1), hidden[chosen])
    model = BackgroundModel(basis, noise, reference)
    return Learned(model, {**figures, "basis_images": len(basis)}, drift)


def still_model(frame: Tensor) -> BackgroundModel:
    """One (H, W, C) frame as the background, for as long as there is nothing to solve."""
    basis = images.to_unit(frame[None]).clone()
    noise = torch.zeros_like(to_cells(frame[None])[0, : len(Noise._fields)])
    return BackgroundModel(basis, noise, basis.new_empty(0))


def noise_between(frames: Tensor, backgrounds: Tensor) -> Tensor:
    """The noise that `find_masks` needs, for backgrounds that no model of ours gave."""
    return _noise(_cells(frames), _cells(backgrounds), find_missing(coarsen(frames), frames.device))


def _cells(frames: Iterable[Tensor]) -> Tensor:
    return torch.cat([to_cells(frame[None]) for frame in frames])


def _noise(frames: Tensor, backgrounds: Tensor, hidden: np.ndarray) -> Tensor:
    """Of cells, away from the objects that the coarse map ``hidden`` marks."""
    objects = interpolate(torch.from_numpy(hidden[:, None]).to(frames), frames.shape[2:])
    return measure_noise(frames, backgrounds, 1 - grow(objects, 1))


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
    steadiest = images.to_unit(frames[int(shifts.norm(dim=1).argmin())])
    whole = steadiest.new_ones(1, *steadiest.shape[:2], dtype=torch.bool)
    for index in shifts.any(1).nonzero().flatten().tolist():
        frame = frames[index]
        moved = shake.translate(images.to_unit(frame[None]), -shifts[index, None])[0]
        moved = moved.where(shake.within_view(whole, -shifts[index, None])[0, ..., None], steadiest)
        frames[index] = moved if frame.is_floating_point() else images.to_bytes_(moved)
    quarter = len(frames) // 4
    drift = images.median(shifts[-quarter:]) - images.median(shifts[:quarter])
    return reference, float(drift.abs().max())


def _solve(
    coarse: np.ndarray, hidden: np.ndarray, solver: Solver, device: torch.device
) -> tuple[Tensor, Figures]:
    """L's temporal factors, (T, rank), from a solve in which the ``hidden`` entries are missing."""
    stride = images.reduction(coarse.shape[1], coarse.shape[2], _SOLVE_PIXELS)
    data = torch.from_numpy(coarse[:, ::stride, ::stride].copy()).to(device)
    observed = torch.from_numpy(~hidden[:, ::stride, ::stride, None]).to(device).expand_as(data)
    solved = solver.solve(data.flatten(1).T, tol=1e-3, observed=observed.flatten(1).T)
    low_rank = solved.result.low_rank.T.reshape(data.shape)
    unrest = images.box_mean(((data - low_rank) * observed).permute(0, 3, 1, 2)).abs().mean()
    faintest = _SIGNIFICANT * float(unrest)
    return _factors(low_rank.flatten(1), observed.flatten(1), faintest), solved.figures


def _factors(low_rank: Tensor, observed: Tensor, faintest: float) -> Tensor:
    """The factors whose components have at least the root mean square ``faintest``.

    Each has unit mean square. The nuclear norm dims L where much is missing, which would look like
    a change of light, so there it is replaced by the mean scene at the frame's brightness.
    """
    count, seen = len(low_rank), low_rank * observed
    scene = seen.sum(0) / observed.sum(0).clamp(min=1)
    gains = (seen @ scene + 1e-6) / (observed.float() @ scene.square() + 1e-6)
    filled = low_rank.where(observed, gains[:, None] * scene)
    spectrum = gram(filled.T, Shards(), widest_float(filled.device))
    unit = math.sqrt(filled.numel())
    if len(spectrum.above(faintest * unit).values) > 1:  # the light does change: follow it closely
        faintest /= 4
    factors = spectrum.above(max(faintest, _FAINTEST) * unit).vectors * math.sqrt(count)
    if not factors.shape[1]:
        return low_rank.new_ones(count, 1)
    return (factors * (1 if factors[:, 0].sum() > 0 else -1)).float().to(low_rank.device)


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

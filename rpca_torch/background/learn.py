"""Learning a view from key frames.

1. If the camera moves, bring the frames onto one canvas. What a frame does not see is missing.
2. Find the objects against a first guess at the scene, and make them missing entries of D.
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
from torch.nn.functional import interpolate

from ..falc.shards import Shards
from ..falc.svd import gram
from ..falc.tensors import no_autocast, product, widest_float
from . import images
from .canvas import paint
from .features import Noise, cell_grid, cell_side, grow, measure_noise, to_cells
from .layout import Layout
from .missing import find_missing, noise_around
from .regions import disc
from .scenes import is_blank
from .solve import Figures, Solver
from .view import View

MAX_RANK = 8
_SOLVE_PIXELS = 5_000
NOISE_FRAMES = 32
_WITNESSES = 4
"""How many frames it takes to know the noise of a place."""
_OUTLIER = 15 * images.LEVEL
"""A pixel pulls on the basis no harder for being further than this from its fit."""
_FAINTEST = 0.25 * images.LEVEL
"""A component of L with less than this root mean square is left out of the basis."""
_SIGNIFICANT = 1.5
"""So is one under this many times what L leaves unexplained. It follows waves or leaves, and would
take in slow objects with them."""


class Learned(NamedTuple):
    view: View
    figures: Figures
    drift: float = 0.0
    """Unused. Pickles hold it."""


@torch.no_grad()
def learn(
    frames: Iterable[Tensor],
    solver: Solver,
    max_rank: int = MAX_RANK,
    layout: Layout | None = None,
    overlay: np.ndarray | None = None,
) -> Learned:
    """Fit a view to (H, W, C) ``frames``: a fixed camera's, or those of a ``layout``.

    ``overlay`` is what is known to move with the camera. Frames that the caller holds no more are
    let go as soon as they are not needed.
    """
    frames, canvas = list(frames), None
    shape, device = tuple(frames[0].shape), frames[0].device
    side, factor = cell_side(*shape[:2]), images.reduction(shape[0], shape[1], images.COARSE_PIXELS)
    with no_autocast(device):
        if layout is not None:
            canvas = paint(frames, layout, overlay)
            frames, max_rank = canvas.frames, min(max_rank, 1 if layout.travels else MAX_RANK)
        else:
            frames = [frame for frame in frames if not is_blank(frame)] or frames
        coarse = coarsen(frames, factor)
        shown = np.ones(coarse.shape[:3], bool)
        if canvas is not None:
            shown = ~_resized(~canvas.seen | canvas.moving, coarse.shape[1:3])
            coarse *= shown[..., None]
        hidden = find_missing(coarse, device, shown)
        factors, figures = _solve(coarse, hidden, solver, device)
        factors = factors[:, : max(1, min(max_rank, len(frames) // 4))]
        del coarse
        weights = ~hidden
        if canvas is not None:
            weights = weights * np.stack(
                [images.resize(w, hidden.shape[1:]) for w in canvas.weights]
            )
        basis = _lift(frames, torch.from_numpy(weights).to(factors), factors)
        _fill_(basis, np.all(hidden, axis=0))

        chosen = slice(None, None, -(-len(frames) // NOISE_FRAMES))
        frames[:] = frames[chosen]
        cells = torch.cat([to_cells(frames.pop(0)[None], side) for _ in range(len(frames))])
        scenes = torch.tensordot(factors[chosen], _cells(basis, side), 1)
        if layout is None:
            noise = _noise(cells, scenes, hidden[chosen])
        else:
            noise = _canvas_noise(cells, scenes, hidden[chosen], shown[chosen], layout.bends)
    view = View(basis, noise)
    if canvas is not None:
        known, fixed = (torch.from_numpy(each) for each in (canvas.seen.any(0), canvas.overlay))
        view = View(basis, noise, known.to(device), fixed.to(device), shape)
    return Learned(view, {**figures, "basis_images": len(basis)})


def still_view(frame: Tensor) -> View:
    """One (H, W, C) frame as the background, for as long as there is nothing to solve."""
    basis = images.to_unit(frame[None]).clone()
    return View(basis, basis.new_zeros(len(Noise._fields), *cell_grid(*frame.shape[:2])))


def noise_between(frames: Tensor, backgrounds: Tensor) -> Tensor:
    """The noise that `find_masks` needs, for backgrounds that no view of ours gave."""
    coarse = coarsen(
        frames, images.reduction(frames.shape[1], frames.shape[2], images.COARSE_PIXELS)
    )
    return _noise(_cells(frames), _cells(backgrounds), find_missing(coarse, frames.device))


def _cells(frames: Iterable[Tensor], side: int | None = None) -> Tensor:
    return torch.cat([to_cells(frame[None], side) for frame in frames])


def _noise(frames: Tensor, backgrounds: Tensor, hidden: np.ndarray) -> Tensor:
    """Of cells, away from what the coarse map ``hidden`` marks."""
    noise = measure_noise(frames, backgrounds, _away_from(hidden, frames))
    if not (covered := np.all(hidden, axis=0)).any():
        return noise
    near = cv2.dilate(covered.view(np.uint8), disc(2))
    return noise_around(noise, _away_from(near[None], frames)[0, 0].cpu().numpy())


def _canvas_noise(
    frames: Tensor, backgrounds: Tensor, hidden: np.ndarray, shown: np.ndarray, bends: bool
) -> Tensor:
    """Where few frames have ``shown`` the scene, the noise is that of the surroundings.

    With parallax, all that differs and yet moves with the scene is noise. Without it, so is the
    texture that a filled hole lacks.
    """
    hidden = ~shown if bends else hidden
    frames = torch.lerp(backgrounds, frames, _away_from(~shown, frames))
    visible = _away_from(hidden, frames)
    witnesses = visible.sum((0, 1)).cpu().numpy()
    sure = ((witnesses - 1) / _WITNESSES).clip(0, 1)
    noise = noise_around(measure_noise(frames, backgrounds, visible), sure)
    if not bends:
        luma = backgrounds[0, 0].cpu().numpy()
        texture = images.fill(np.abs(luma - cv2.blur(luma, (7, 7)))[..., None], sure)[..., 0]
        lacking = texture * cv2.dilate((witnesses == 0).view(np.uint8), disc(1))
        noise += torch.from_numpy(lacking).to(noise)
    return noise


def _away_from(marks: np.ndarray, cells: Tensor) -> Tensor:
    return 1 - grow(interpolate(torch.from_numpy(marks[:, None]).to(cells), cells.shape[2:]), 1)


def coarsen(frames: Iterable[Tensor], factor: int) -> np.ndarray:
    """Floats in 0..1 at the size that outlines are worked out at."""

    def coarse(frame: Tensor) -> np.ndarray:
        height, width, _ = frame.shape
        detailed = images.shrink(frame, images.reduced_size(height, width, images.DETAIL_PIXELS))
        return images.resize(detailed, (-(-height // factor), -(-width // factor)))

    return np.stack([coarse(frame) for frame in frames]) * np.float32(images.LEVEL)


def _resized(marks: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """(T, h, w) boolean maps, in which a pixel is marked if any part of it was."""
    return np.stack([images.resize(each.astype(np.float32), size) > 0 for each in marks])


def _fill_(basis: Tensor, holes: np.ndarray) -> None:
    """Give the coarse ``holes``, where the scene was never seen, the colour around them."""
    if holes.any():
        height, width = basis.shape[1:3]
        scene = images.resize(basis[0].cpu().numpy(), holes.shape)
        weights = cv2.erode((~holes).astype(np.float32), None)  # type: ignore[call-overload]
        filled = images.resize(images.fill(scene, weights), (height, width), cv2.INTER_LINEAR)
        empty = (basis[0] == 0).all(2, keepdim=True)
        basis[0] = torch.from_numpy(filled).to(basis).where(empty, basis[0])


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
    """Regress each pixel on the factors, with the coarse map ``seen`` as each frame's weight.

    A ridge on all but the first factor lets a rarely seen pixel just follow the overall light.
    One Huber step after the least squares takes out what is too small for ``seen``, such as rain.
    """
    (height, width, channels), rank, device = frames[0].shape, factors.shape[1], factors.device
    ridge = factors.new_tensor([1e-8] + [1.0] * (rank - 1))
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
            pull = product(factors.T, (known * weights).flatten(1)).view_as(fit)
            fit += (inverse * pull.addcmul_(ridge[:, None, None], fit, value=-1)).sum(1)
    return basis.view(rank, height, width, channels)

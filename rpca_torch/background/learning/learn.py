"""Learning a view from key frames.

1. If the camera moves, bring the frames onto one canvas. What a frame does not see is missing.
2. Find the objects against a first guess from the calm frames, and make them missing entries of D.
3. Solve PCP with FALC on a grid of pixels. L's right singular vectors are the temporal factors.
4. Regress every full-size pixel on those factors, which gives the basis images. A place that is
   always covered is taken from another picture of the scene, or else is filled with texture.
5. Measure how much each pixel still varies, for the mask.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate

from ...camera import is_blank
from ...falc.shards import Shards
from ...falc.svd import gram
from ...falc.tensors import no_autocast, product, widest_float
from ...imaging import COARSE_PIXELS, Frame, cell_grid, images, to_cells
from ...imaging.inpainting import textured
from ...imaging.planes import box_mean, grow
from ...imaging.regions import disc
from ...masks import measure_noise
from ..views import View
from .calm import Calm, find_calm
from .canvas import Canvas, Layout, paint
from .lending import Loan, Reference, placed, with_loan
from .missing import Lingerers, find_missing, noise_around
from .remnants import find_remnants, within_reach
from .solver import Figures, Solver

MAX_RANK = 8
_SOLVE_PIXELS = 5_000
_NOISE_FRAMES = 32
_WITNESSES = 4
"""How many frames it takes to know the noise of a place."""
_LACKING = 0.3
"""By this share of the texture round it, a filled hole is expected to be wrong."""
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
    loans: list[Loan]
    """One for each reference that shows the scene."""
    doubted_share: float
    """Of the scene: where something moves but never leaves, and nobody has lent what is behind."""


@torch.no_grad()
def learn(
    keys: Sequence[Frame],
    layout: Layout | None,
    solver: Solver,
    device: torch.device,
    max_rank: int = MAX_RANK,
    references: Iterable[Reference] = (),
    lingerers: Lingerers = Lingerers.SLOW,
) -> Learned:
    """Fit a view to a fixed camera's key frames, or to those of a ``layout``.

    The ``references`` may show what the key frames never uncover.
    """
    frames, canvas = [key for key in keys if layout or not is_blank(key)] or keys, None
    with no_autocast(device):
        if layout is not None:
            canvas = paint(keys, layout)
            frames, max_rank = canvas.frames, 1 if layout.travels else max_rank
        coarse = _coarse(frames, keys[0])
        if canvas is None or layout is None:
            shown = np.ones(coarse.shape[:3], bool)
            calm = find_calm(frames, coarse, shown)
        else:
            shown, calm = _canvas_evidence_(coarse, canvas, layout)
        lenders = placed(references, frames[layout.centre if layout else len(frames) // 2])
        hidden, loans, doubted = find_missing(coarse, device, shown, calm, lenders, lingerers)
        factors, figures = _solve(coarse, hidden, solver, device)
        factors = factors[:, : max(1, min(max_rank, len(frames) // 4))]
        del coarse
        weights = ~hidden * (1 if canvas is None else _resized(canvas.weights, hidden.shape[1:]))
        pictures = [frame.on(device) for frame in frames]
        basis = _lift(pictures, torch.from_numpy(weights).to(factors), factors)
        in_view = np.max(shown if canvas is None else canvas.seen, axis=0, keepdims=True)
        in_view = _resized(~in_view, hidden.shape[1:])[0] == 0
        holes = _borrow_(basis, np.all(hidden, axis=0), loans)
        _fill_(basis, holes, in_view)

        chosen = slice(None, None, -(-len(frames) // _NOISE_FRAMES))
        cells = _cells(frames[chosen], device)
        scenes = torch.cat([to_cells(image[None], keys[0].side) for image in basis])
        scenes = torch.tensordot(factors[chosen], scenes, 1)
        if canvas is None or layout is None:
            view = View(basis, _noise(cells, scenes, hidden[chosen]))
        else:
            noise = _canvas_noise(cells, scenes, hidden[chosen], shown[chosen], layout.bends)
            known, fixed = (torch.from_numpy(each) for each in (canvas.seen.any(0), canvas.overlay))
            view = View(basis, noise, known.to(device), fixed.to(device), keys[0].shape)
    doubted |= holes & in_view
    for loan in loans:
        doubted &= ~cv2.dilate(loan.region.view(np.uint8), disc(4)).view(bool)
    share = float(doubted.sum() / max(1, in_view.sum()))
    return Learned(view, {**figures, "basis_images": len(basis)}, loans, share)


def noise_between(
    count: int, pictures: Callable[[slice], list[list[Frame]]], device: torch.device
) -> Tensor:
    """For backgrounds that no view gave. ``pictures`` gives some of ``count`` frames."""
    frames, backgrounds = pictures(slice(None, None, -(-count // _NOISE_FRAMES)))
    coarse = _coarse(frames, frames[0])
    seen = np.ones(coarse.shape[:3], bool)
    hidden = find_missing(coarse, device, seen, find_calm(frames, coarse, seen)).entries
    return _noise(_cells(frames, device), _cells(backgrounds, device), hidden)


def _canvas_evidence_(
    coarse: np.ndarray, canvas: Canvas, layout: Layout
) -> tuple[np.ndarray, Calm]:
    """Where each key frame may show the scene, and where it is calm. The rest is blacked out."""
    size = coarse.shape[1:3]
    shown = ~(_resized(~canvas.seen | canvas.moving, size) > 0)
    is_beside = within_reach(_resized(canvas.moving, size) > 0, layout.bends)
    if is_beside.any():
        shown &= ~find_remnants(coarse, shown, is_beside)
    coarse *= shown[..., None]
    calm = find_calm(canvas.frames, coarse, shown)
    unrest = None if layout.travels else calm.unrest
    return shown, Calm(calm.frames & ~is_beside, calm.still & ~is_beside, unrest)


def _cells(frames: Sequence[Frame], device: torch.device) -> Tensor:
    return torch.cat([to_cells(torch.from_numpy(f.reduced)[None].to(device)) for f in frames])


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

    With parallax, all that differs and yet moves with the scene is noise. Without it, so is what
    a filled hole gets wrong.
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
        lacking = _LACKING * texture * cv2.dilate((witnesses == 0).view(np.uint8), disc(1))
        noise += torch.from_numpy(lacking).to(noise)
    return noise


def _away_from(marks: np.ndarray, cells: Tensor) -> Tensor:
    return 1 - grow(interpolate(torch.from_numpy(marks[:, None]).to(cells), cells.shape[2:]), 1)


def _coarse(frames: Sequence[Frame], key: Frame) -> np.ndarray:
    """Floats in 0..1, reduced by as much as a ``key`` frame is for its outlines."""
    factor = images.reduction(key.shape[0], key.shape[1], COARSE_PIXELS)
    size = cell_grid(frames[0].shape, factor)
    coarse = np.stack([images.resize(frame.reduced_bytes, size) for frame in frames])
    return coarse * np.float32(images.LEVEL)


def _resized(maps: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    return np.stack([images.resize(each.astype(np.float32), size) for each in maps])


def _borrow_(basis: Tensor, holes: np.ndarray, loans: Sequence[Loan]) -> np.ndarray:
    """Show in the coarse ``holes`` what is lent for them, and return those that are left."""
    for loan in loans:
        if (holes & loan.region).any():
            basis[0] = torch.from_numpy(with_loan(basis[0].cpu().numpy(), holes, loan)).to(basis)
            holes = holes & ~loan.region
    return holes


def _fill_(basis: Tensor, holes: np.ndarray, in_view: np.ndarray) -> None:
    """Give the coarse ``holes``, where the scene was never seen, the colour around them.

    Those that were ``in_view`` and always covered will be looked at, and get texture too.
    """
    if holes.any():
        height, width = basis.shape[1:3]
        scene = images.resize(basis[0].cpu().numpy(), holes.shape)
        weights = cv2.erode((~holes).astype(np.float32), None)  # type: ignore[call-overload]
        filled = images.resize(images.fill(scene, weights), (height, width), cv2.INTER_LINEAR)
        empty = (basis[0] == 0).all(2, keepdim=True)
        basis[0] = torch.from_numpy(filled).to(basis).where(empty, basis[0])
        if (holes & in_view).any():
            scene = textured(basis[0].cpu().numpy(), holes & in_view, weights > 0)
            basis[0] = torch.from_numpy(scene).to(basis)


def _solve(
    coarse: np.ndarray, hidden: np.ndarray, solver: Solver, device: torch.device
) -> tuple[Tensor, Figures]:
    """L's temporal factors, (T, rank), from a solve in which the ``hidden`` entries are missing."""
    stride = images.reduction(coarse.shape[1], coarse.shape[2], _SOLVE_PIXELS)
    data = torch.from_numpy(coarse[:, ::stride, ::stride].copy()).to(device)
    observed = torch.from_numpy(~hidden[:, ::stride, ::stride, None]).to(device).expand_as(data)
    solved = solver.solve(data.flatten(1).T, tol=1e-3, observed=observed.flatten(1).T)
    low_rank = solved.result.low_rank.T.reshape(data.shape)
    unrest = box_mean(((data - low_rank) * observed).permute(0, 3, 1, 2)).abs().mean()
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
    inverses = torch.linalg.inv(normals + ridge.diag()).permute(0, 3, 2, 1).contiguous()
    owners = torch.arange(width, device=device) * seen.shape[2] // width
    owners = owners.repeat_interleave(channels)
    edges = [row * height // seen.shape[1] for row in range(seen.shape[1] + 1)]

    def spread(coarse: Tensor) -> Tensor:
        """From (..., w) to (..., 1, W·C), for all rows of a band."""
        return coarse.gather(-1, owners.expand(*coarse.shape[:-1], -1))[..., None, :]

    basis = factors.new_zeros(rank, height, width * channels)
    for row, band in enumerate(map(slice, edges, edges[1:])):
        known = images.to_unit(torch.stack([frame[band] for frame in frames])).flatten(2)
        weights, inverse, fit = spread(seen[:, row]), spread(inverses[row]), basis[:, band]
        for step in range(2):
            if step:
                known.flatten(1).addmm_(factors, fit.flatten(1), alpha=-1).clamp_(
                    -_OUTLIER, _OUTLIER
                )
            pull = product(factors.T, (known * weights).flatten(1)).view_as(fit)
            pull.addcmul_(ridge[:, None, None], fit, value=-1)
            for column, part in zip(inverse, pull, strict=True):
                fit.addcmul_(column, part)
    return basis.view(rank, height, width, channels)

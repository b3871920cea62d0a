"""Which entries of the key frames show an object, and so are missing from the solve."""

from collections.abc import Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_max_pool2d

from ...imaging import to_cells
from ...imaging.images import LEVEL, fill, resize, sum_channels
from ...imaging.regions import Regions, disc, opened
from ...imaging.shadows import with_shadows
from ...masks import Backdrop, measure_noise
from . import light, plate
from .calm import Calm
from .creeping import find_creeping
from .crowds import find_crowded
from .lending import Loan, PlacedReference, borrow
from .swaying import find_swaying, is_alone

_SENSITIVITY = 16.0
"""An entry that is wrongly left out costs little, and an object that is left in makes a ghost."""
_WIPED = 0.35
"""A place with less than this share of its usual detail has lost it."""


class Lingerers(IntEnum):
    """What is looked for that may never uncover its place. Each includes those before it."""

    NONE = 0
    """In a camera's first moments. A wave or a branch may go one way for as long, and whoever
    walks will soon have uncovered their place."""
    SLOW = 1
    """What creeps, and a crowd."""
    SWAYING = 2
    """What sways in one place. That suits a cutout, but in a scan it would be a bush."""


class Missing(NamedTuple):
    entries: np.ndarray
    """Boolean (T, H, W): the objects, and whatever is not seen."""
    loans: list[Loan]
    """What other pictures show of the places that objects always cover."""
    doubted: np.ndarray
    """Boolean (H, W): what sways, whether or not it was taken for an object."""


class _Found(NamedTuple):
    objects: np.ndarray
    empty: np.ndarray
    """The plate."""
    never_free: np.ndarray
    """Boolean (H, W): where the mask found an object in every frame."""


def find_missing(
    frames: np.ndarray,
    device: torch.device,
    seen: np.ndarray,
    calm: Calm,
    lenders: Sequence[PlacedReference] = (),
    lingerers: Lingerers = Lingerers.SLOW,
) -> Missing:
    """For float (T, H, W, C) frames, of which the boolean (T, H, W) part ``seen`` counts.

    A pixel that is ever seen is always missing only under ``lingerers``, or where a lender shows
    what is behind it.
    """
    missing = Missing(~seen, [], np.zeros_like(seen[0]))
    for group in _by_mode(frames):
        if len(group) < 3:
            continue
        own = frames[group]
        shown = seen[group] & ~_wiped(own) if seen.all() else seen[group]
        light.level_exposure_(own, scene := plate.commonest(own, shown))
        find = partial(_find_objects_, seen=shown, calm=calm.of(group), device=device)

        loans, lingering = borrow(own, shown, scene, lenders)
        swaying = np.zeros_like(shown[0])
        if lingerers >= Lingerers.SLOW:
            lingering |= find_creeping(own, shown)
        if lingerers >= Lingerers.SWAYING:
            swaying = find_swaying(own, shown, scene)
        found = find(own.copy() if swaying.any() else own, lingering=lingering, loans=loans)
        if swaying.any() and is_alone(swaying, found.objects & shown):
            found = find(own, lingering=lingering | swaying, loans=loans)
        objects = found.objects
        if lingerers >= Lingerers.SLOW and calm.unrest is not None:
            objects |= find_crowded(
                own, objects & shown, shown, found.empty, calm.unrest, found.never_free
            )

        missing.entries[group] = _with_margin(objects, shown)
        missing.loans.extend(loans)
        missing.doubted[swaying] = True
    return missing


def noise_around(noise: Tensor, sure: np.ndarray) -> Tensor:
    """The planes of ``noise`` where ``sure`` is 1, and where it is 0 those of the surroundings."""
    planes = [
        fill(plane[..., None], sure.astype(np.float32))[..., 0] for plane in noise.cpu().numpy()
    ]
    return torch.from_numpy(np.stack(planes)).to(noise)


def _by_mode(frames: np.ndarray) -> list[np.ndarray]:
    """The frames in colour and those in infrared, which have no plate in common."""
    colourfulness = np.ptp(frames[:, ::6, ::6], axis=3).mean((1, 2))
    grey = colourfulness < min(3 * LEVEL, np.quantile(colourfulness, 0.9) / 4)
    return [np.flatnonzero(grey), np.flatnonzero(~grey)]


def _wiped(frames: np.ndarray) -> np.ndarray:
    """The (T, H, 1) rows that have lost their detail, as when one is smeared down after lost data.

    They have no outlines, so they would pass for the empty scene behind ghosts.
    """
    _, height, width, channels = frames.shape
    if height < 2:
        return np.zeros((len(frames), 1, 1), bool)
    green, grid = frames[..., channels // 2], (-(-height // 4), -(-width // 8))
    detail = np.stack([resize(np.abs(np.diff(each, axis=0)), grid) for each in green])
    detail /= green.mean((1, 2), keepdims=True) + LEVEL
    usual = np.sort(detail, 0)[len(frames) // 4]
    bands = ((detail < _WIPED * usual).mean(2) > 0.5).view(np.uint8)
    bands = cv2.dilate(bands, np.ones((1, 3)))
    return resize(bands, (len(frames), height), cv2.INTER_NEAREST)[..., None] > 0


def _find_objects_(
    frames: np.ndarray,
    seen: np.ndarray,
    calm: Calm,
    lingering: np.ndarray,
    loans: list[Loan],
    device: torch.device,
) -> _Found:
    """What the mask finds against the plate, with the shadows and the faint parts joined to it.

    The frames are at one exposure. What is ``lingering`` in them is kept out of the plate.
    """
    _, height, width, _ = frames.shape
    cells = to_cells(torch.from_numpy(frames).to(device))
    shown = seen & ~lingering
    empty, unlike = plate.find_plate_(frames, shown, calm)
    if (covered := lingering.any(0) & ~shown.any(0)).any():
        empty = fill(empty, (~covered).astype(np.float32))
    for loan in loans:
        empty[covered & loan.region] = loan.coarse[covered & loan.region]
    scene = to_cells(torch.from_numpy(empty[None]).to(device))

    def in_cells(marks: np.ndarray) -> Tensor:
        unmarked = torch.from_numpy(~marks[:, None]).to(cells)
        return 1 - adaptive_max_pool2d(unmarked, cells.shape[2:])

    cells = torch.lerp(scene, cells, in_cells(seen))
    noise = measure_noise(cells, scene, visible := in_cells(shown))
    if covered.any():
        noise = noise_around(noise, visible.amax((0, 1)).cpu().numpy())
    probabilities = [*map(Backdrop(scene, noise, _SENSITIVITY).probabilities, cells.split(4))]
    objects = (torch.cat(probabilities)[:, 0, :height, :width] > 0.5).cpu().numpy()
    for found, differs, frame in zip(objects, unlike, frames, strict=True):
        if found.any():
            found |= _joined(found, differs, sum_channels(frame - empty) < 0)
    for loan in loans:  # there the mask may take a thing that never moves for a ghost
        objects |= lingering & loan.region
    # Where a mask with its margins leaves no frame free, those that gave the plate are the best.
    best = plate.preferred(calm.frames & shown & ~unlike, shown & ~unlike, shown)
    never_free = shown.any(0) & ~lingering.any(0) & ~(seen & ~objects).any(0)
    objects &= ~(best & never_free)
    # Unless most of the frames agree on something else. Then it is the plate that is wrong.
    agreed = _majority(frames[:, never_free]) & shown[:, never_free]
    objects[:, never_free] = np.where(agreed.any(0), ~agreed, objects[:, never_free])
    never_free[never_free] = ~agreed.any(0)
    return _Found(objects, empty, never_free)


def _majority(pixels: np.ndarray) -> np.ndarray:
    """For (T, N, C) pixels: the frames that are like their median, where most of them are."""
    is_alike = plate.distance(pixels, np.median(pixels, 0)) < plate.CONTRAST
    return is_alike & (is_alike.mean(0) > 0.5)


def _joined(found: np.ndarray, differs: np.ndarray, darker: np.ndarray) -> np.ndarray:
    """A dark region that is larger than any object is a change of light, and no shadow."""
    area, clear = Regions(found.view(np.uint8)).areas.max(), Regions(opened(differs.view(np.uint8)))
    whole = found | clear.select(clear.mean(found) > 0.25)
    shade = differs & darker & ~clear.paint(clear.areas > area)
    return with_shadows(whole, float(area) ** 0.5, clear, shade, shade.view(np.uint8)).view(bool)


def _with_margin(objects: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Grow the objects over their blurred rims, except where that would leave a pixel unseen."""
    grown = np.stack([cv2.dilate(found.view(np.uint8), disc(1)) for found in objects])
    left = (seen & ~grown.view(bool)).sum(0)
    return np.where(left < 2, objects, grown.view(bool)) | ~seen

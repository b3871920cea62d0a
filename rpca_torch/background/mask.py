"""The mask: which pixels of a frame show an object, given its background.

Two maps are crossed. *Changed* pixels differ from the background by more than their own noise; that
map has sharp borders, but includes shadows. *Evidence* is what a shadow cannot cause: new edges,
new colour, brightening, or very deep darkening. It ignores shadows, but is blurry and misses the
insides of plain objects. The mask is what is changed and either holds evidence or is enclosed
by it.
"""

import cv2
import numpy as np
import torch
from torch import Tensor

from .features import Features, compare, slopes
from .images import blur, resize, shrink
from .regions import Regions, closed, disc, opened

# For luma, chroma and texture: the least difference that counts in a mid-grey scene, in levels,
# and how many standard deviations of the pixel's own noise are added to it.
_FLOORS = np.array([13, 7, 8], np.float32)[:, None, None]
_DEVIATIONS = np.array([2.3, 3, 3], np.float32)[:, None, None]
_SHADOW = 0.5
"""The share of the light that a shadow may take away."""
_PENUMBRA = 0.33
"""The gradient that a shadow's edge may have, over the levels that the shadow takes away."""


def find_masks(frames: Tensor, backgrounds: Tensor, noise: Tensor, sensitivity: float) -> Tensor:
    """Boolean (T, H, W) masks on the CPU, worked out at the size of ``noise``."""
    size = (noise.shape[1], noise.shape[2])
    variances, masks = noise.float().cpu().numpy(), np.zeros(frames.shape[:3], bool)
    for frame, background, out in zip(frames, backgrounds, masks, strict=True):
        features = compare(shrink(frame, size), shrink(background, size))
        exposure = min(1.2, max(0.4, cv2.mean(features.base)[0] / 128))  # dim scenes lack contrast
        limits = (_DEVIATIONS / sensitivity) ** 2 * variances
        limits += (_FLOORS / sensitivity) ** 2 * exposure
        if (mask := _find_mask(features, limits)) is not None:
            np.greater(resize(mask * np.uint8(255), out.shape, cv2.INTER_LINEAR), 127, out=out)
    return torch.from_numpy(masks)


def _find_mask(features: Features, limits: np.ndarray) -> np.ndarray | None:
    """``limits`` are the squared differences that count as one unit. None if nothing changed."""
    luma, chroma = np.square(features.differences[:2]) / limits[:2]
    changed = (_vote(cv2.scaleAdd(chroma, 0.25, luma), cap=1.5, sigma=0.8) > 1).view(np.uint8)
    left, top, width, height = cv2.boundingRect(opened(changed))
    if not width:
        return None
    mask = np.zeros_like(changed)
    rows, columns = np.s_[max(0, top - 8) : top + height + 8, max(0, left - 8) : left + width + 8]
    features, limits = features.crop(rows, columns), limits[:, rows, columns]
    luma, chroma, changed = (plane[rows, columns].copy() for plane in (luma, chroma, changed))

    (difference, _, texture), base = features.differences, features.base
    texture = texture**2 / (limits[2] + ((1 - features.shade) * base * _PENUMBRA) ** 2)
    unshaded = np.maximum(difference, -_SHADOW * base - difference).clip(0, 255)
    evidence = _vote(unshaded**2 / (5 * limits[0]) + chroma + texture, cap=1.17, sigma=2)
    core = closed((evidence > 1).view(np.uint8), 4)

    plain = _plain_objects(changed, core, luma, features)
    found = Regions(opened((core & closed(changed, 2)) | _enclosed(changed & ~core, core) | plain))
    seeds = found.sum((evidence > 1.1) | plain.view(bool))
    mask[rows, columns] = found.select(seeds > 5)
    return mask


def _vote(squares: np.ndarray, cap: float, sigma: float) -> np.ndarray:
    """Capping before the blur asks most of a neighbourhood to agree, so specks drop out."""
    return blur(cv2.threshold(np.sqrt(squares, out=squares), cap, 0, cv2.THRESH_TRUNC)[1], sigma)


def _enclosed(mask: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """The regions whose borders lie mostly in ``walls``. The frame's edge is neutral."""
    regions = Regions(mask, connectivity=4)
    return regions.select(regions.border().mean(walls) > 0.7)


def _plain_objects(
    changed: np.ndarray, core: np.ndarray, luma: np.ndarray, features: Features
) -> np.ndarray:
    """Changed regions with little evidence that are no shadows all the same: plain grey objects.

    They stand well out of the noise, have sharp outlines, and hide the background's texture.
    Summed over a region, that last shows in texture too faint to be evidence at any one pixel.
    """
    regions = Regions(changed)
    likely = (regions.areas >= 16) & (regions.mean(core) < 0.5) & (regions.mean(luma) > 4)
    if not likely.any():
        return np.zeros_like(changed)
    difference = features.differences[0]
    steps = regions.border().mean(cv2.magnitude(*slopes(difference)))
    likely &= steps > 0.35 * regions.mean(np.abs(difference))

    inner = regions.within(cv2.erode(changed, disc(3)))
    (across, down), (seen_across, seen_down) = features.shaded_slopes, features.slopes
    kept = inner.mean(across * seen_across + down * seen_down)
    expected = inner.mean(across**2 + down**2) + 0.1
    return regions.select(likely & (kept < 0.3 * expected))

"""The mask: which pixels of a frame show an object, given its background.

Two maps are crossed. *Changed* pixels differ from the background by more than their own noise; it
has sharp borders, but includes shadows. *Evidence* is what a shadow cannot cause: new edges, new
colour, brightening, or very deep darkening. It ignores shadows, but is blurry and misses the
insides of plain objects. The mask is what is changed and either holds evidence or is enclosed
by it.
"""

from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from .images import LEVEL, closed, disc, label, opened, resize, shrink

# For luma, chroma and texture: the least difference that counts in a mid-grey scene, and how many
# standard deviations of the pixel's own noise are added to it.
_FLOORS = np.array([13, 7, 8], np.float32)[:, None, None] * np.float32(LEVEL)
_DEVIATIONS = np.array([2.3, 3, 3], np.float32)[:, None, None]
_SHADOW = 0.5
"""The share of the light that a shadow may take away."""
_SHARP, _KEPT, _BARE, _STRONG = 0.35, 0.3, 0.5, 4
_SMALL_HOLE = 0.003
"""Holes up to this share of the frame are filled."""


class _Features(NamedTuple):
    differences: np.ndarray
    """(3, h, w): of luma (signed), and of chroma and texture after allowing for shade."""
    luma: np.ndarray
    """Of the background."""
    shaded_slopes: list[np.ndarray]
    """The background's gradient, across and down, as a shadow would leave it."""
    slopes: list[np.ndarray]
    """The frame's."""


def measure_noise(frames: np.ndarray, backgrounds: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Each feature's variance at each pixel, (3, h, w), over the frames that do not hide it."""
    squares = np.stack(
        [_features(*pair).differences for pair in zip(frames, backgrounds, strict=True)]
    )
    np.square(squares, out=squares)
    seen = np.stack(
        [resize(h.view(np.uint8), frames.shape[1:3], cv2.INTER_NEAREST) for h in hidden]
    )
    variances = []
    for feature in squares.swapaxes(0, 1):
        keep = seen == 0
        for _ in range(2):  # the second round leaves out objects that ``hidden`` missed
            variance = (feature * keep).sum(0) / np.maximum(keep.sum(0, dtype=np.float32), 1)
            keep &= feature <= 9 * variance
        variances.append(_blur(variance, 1.2))
    return np.stack(variances)


def find_masks(frames: Tensor, backgrounds: Tensor, noise: Tensor, sensitivity: float) -> Tensor:
    """Boolean (T, H, W) masks on the CPU, worked out at the size of ``noise``."""
    size, variances = (noise.shape[1], noise.shape[2]), noise.float().cpu().numpy()
    masks = np.zeros(frames.shape[:3], bool)
    pairs = zip(shrink(frames, size), shrink(backgrounds, size), strict=True)
    for (frame, background), out in zip(pairs, masks, strict=True):
        if (mask := _find_mask(_features(frame, background), variances, sensitivity)).any():
            np.greater(resize(mask * np.uint8(255), out.shape, cv2.INTER_LINEAR), 127, out=out)
    return torch.from_numpy(masks)


def _features(frame: np.ndarray, background: np.ndarray) -> _Features:
    (luma, *chroma), (base, *base_chroma) = _planes(frame), _planes(background)
    differences = np.zeros((3, *luma.shape), np.float32)
    np.subtract(luma, base, out=differences[0])
    if chroma:
        shade = _shade(luma, base).clip(0.4, 1)
        tints = [_blur(c - shade * b, 0.8) for c, b in zip(chroma, base_chroma, strict=True)]
        cv2.magnitude(tints[0], tints[1], differences[1])
    shade = np.minimum(_shade(_blur(luma, 2), _blur(base, 2)), 1)
    slopes, shaded = _slopes(luma), [shade * slope for slope in _slopes(base)]
    cv2.magnitude(slopes[0] - shaded[0], slopes[1] - shaded[1], differences[2])
    return _Features(differences, base, shaded, slopes)


def _find_mask(features: _Features, variances: np.ndarray, sensitivity: float) -> np.ndarray:
    differences, base = features.differences, features.luma
    exposure = min(1.2, max(0.4, 2 * cv2.mean(base)[0]))  # in dim light, contrast is low too
    limits = (_FLOORS / sensitivity) ** 2 * exposure + (_DEVIATIONS / sensitivity) ** 2 * variances
    luma, chroma, texture = np.square(differences) / limits
    changed = (_vote(luma + chroma / 4, cap=1.5, sigma=0.8) > 1).view(np.uint8)
    if not changed.any():
        return changed
    unshaded = np.maximum(differences[0], -differences[0] - _SHADOW * base).clip(min=0)
    evidence = _vote(np.square(unshaded) / (5 * limits[0]) + chroma + texture, cap=1.2, sigma=2)
    core = closed((evidence > 1).view(np.uint8), 4)

    plain = _plain_objects(changed, core, luma, features)
    mask = opened((core & closed(changed, 2)) | _enclosed(changed & ~core, core) | plain)

    seeds = (evidence > 1.12) | plain.view(bool)
    count, labels = label(mask)
    return _fill_small_holes(_select(np.bincount(labels[seeds], minlength=count) > 5, labels))


def _enclosed(regions: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """The regions whose borders lie mostly in ``walls``. The frame's edge is neutral."""
    count, labels = label(regions, connectivity=4)
    border, owners = _borders(labels)
    return _select(_means(owners, walls.take(border), count) > 0.6, labels)


def _plain_objects(
    changed: np.ndarray, core: np.ndarray, luma: np.ndarray, features: _Features
) -> np.ndarray:
    """Changed regions with little evidence that are no shadows all the same: plain grey objects.

    They stand well out of the noise, have sharp outlines, and hide the background's texture.
    Summed over a region, that last shows in texture too faint to be evidence at any one pixel.
    """
    count, labels = label(changed)
    inside = np.flatnonzero(changed.view(bool))
    owners = labels.take(inside)
    likely = np.bincount(owners, minlength=count) >= 16
    likely &= _means(owners, core.take(inside), count) < _BARE
    likely &= _means(owners, luma.take(inside), count) > _STRONG
    if not likely.any():
        return np.zeros_like(changed)
    contrast = _means(owners, np.abs(features.differences[0].take(inside)), count)

    border, owners = _borders(labels)
    steps = np.hypot(*(slope.take(border) for slope in _slopes(features.differences[0])))
    likely &= _means(owners, steps, count) > _SHARP * contrast

    inner = np.flatnonzero(cv2.erode(changed, disc(3)).view(bool))
    owners = labels.take(inner)
    shaded, seen = (np.stack([slope.take(inner) for slope in pair]) for pair in features[2:])
    kept, expected = (_means(owners, (shaded * s).sum(0), count) for s in (seen, shaded))
    return _select(likely & (kept < _KEPT * (expected + (0.3 * LEVEL) ** 2)), labels)


def _borders(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the pixels just outside the regions, and the region that each touches."""
    grown = cv2.dilate(labels, disc(1))
    border = np.flatnonzero(grown > labels)
    return border, grown.take(border)


def _means(owners: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(owners, values, count) / np.maximum(np.bincount(owners, minlength=count), 1)


def _select(chosen: np.ndarray, labels: np.ndarray) -> np.ndarray:
    chosen[0] = False
    return chosen.view(np.uint8).take(labels)


def _slopes(plane: np.ndarray) -> list[np.ndarray]:
    smooth = _blur(plane, 0.8)
    return [cv2.Sobel(smooth, -1, *axes, ksize=1) for axes in ((1, 0), (0, 1))]


def _fill_small_holes(mask: np.ndarray) -> np.ndarray:
    outlines, nesting = cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for index, outline in enumerate(outlines):
        if nesting[0, index, 3] >= 0 and cv2.contourArea(outline) < _SMALL_HOLE * mask.size:
            cv2.fillPoly(mask, [outline], (1,))
    return mask


def _vote(squares: np.ndarray, cap: float, sigma: float) -> np.ndarray:
    """Capping before the blur asks most of a neighbourhood to agree, so specks drop out."""
    return _blur(np.minimum(np.sqrt(squares), cap), sigma)


def _planes(image: np.ndarray) -> list[np.ndarray]:
    """Luma, and for RGB two chroma planes that are zero on grey."""
    if image.shape[2] != 3:
        return [image.mean(2)]
    luma, *chroma = cv2.split(cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb))
    return [luma, *(plane - np.float32(0.5) for plane in chroma)]


def _shade(luma: np.ndarray, base: np.ndarray) -> np.ndarray:
    return (luma + 10 * LEVEL) / (base + 10 * LEVEL)


def _blur(plane: np.ndarray, sigma: float) -> np.ndarray:
    width = 2 * round(2.2 * sigma) + 1
    return cv2.GaussianBlur(plane, (width, width), sigma)

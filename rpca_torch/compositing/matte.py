"""Alpha matting with a known background.

Near an outline, a pixel is the background, or the colour of the object near it, or a mix that lies
between those two. Each is weighed by how well it explains the pixel, as in Bayesian matting. So
noise makes no alpha, and neither does a pattern on the object make holes.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ..activity import Box
from ..imaging.images import blur, sum_channels
from ..imaging.regions import closed, disc
from .shot import Shot, enlarged, in_corners, scaled, windows

_INWARDS, _OUTWARDS = 3, 3
"""How far an edge may reach from the mask's outline, in pixels of the working size."""
_RING = 4
"""In cells: the margin that tells how the background is off."""
_LEAST_NOISE, _LEAST_PATTERN = 2.5, 6.0
_MIXED = 1.0


def matte(shot: Shot, around: Sequence[Shot]) -> np.ndarray:
    """(H, W, C + 1): the objects' own colours, and straight alpha. It is 0 where alpha is."""
    frame, objects = shot.frame, shot.lasting(around)
    height, width, channels = frame.shape
    cutout = np.zeros((height, width, channels + 1), np.uint8)
    chances, place = shot.chances, around.index(shot)
    if 0 < place < len(around) - 1:  # a hole in one frame alone is in doubt
        held = np.minimum(around[place - 1].chances, around[place + 1].chances)
        chances = np.maximum(chances, 0.6 * held)
    near = cv2.dilate(objects, disc(1))
    seen, scene = (
        in_corners(each, frame) for each in (frame.reduced_bytes, shot.reduced_background)
    )
    for box, own in windows(objects, _RING):
        corners = scaled(box, 2)
        kept = (near[box.slices] & own).repeat(2, 0).repeat(2, 1)
        _cut_out(shot, box, chances[corners] * kept, seen[corners], scene[corners], cutout)
    return cutout


def _cut_out(
    shot: Shot, box: Box, chances: np.ndarray, seen: np.ndarray, scene: np.ndarray, out: np.ndarray
) -> None:
    zoom, pixels = shot.frame.side // 2, scaled(box, shot.frame.side)
    frame, background, out = shot.frame.image_bytes[pixels], shot.background[pixels], out[pixels]
    mask = (chances > 0.5).view(np.uint8)
    inward, outward = (
        np.minimum(cv2.distanceTransform(each, cv2.DIST_L2, 3), 2 * _INWARDS)
        for each in (mask, 1 - mask)
    )
    depth = enlarged(inward - outward, zoom, frame)
    if shot.watched is not None:
        depth = np.where(shot.watched[pixels], depth, -np.inf)
    solid = depth > _INWARDS
    cv2.copyTo(np.dstack([frame, np.full(solid.shape, 255, np.uint8)]), solid.view(np.uint8), out)
    rows, columns = np.nonzero((depth > -_OUTWARDS - 0.5) & ~solid)
    if not len(rows):
        return
    colours = seen.astype(np.float32)
    nearby = _local(colours, np.minimum(inward, _INWARDS + 1) ** 4)
    off = _local(colours - scene, (outward > _OUTWARDS) + np.float32(1e-4) * outward)
    nearby, off = (enlarged(each, zoom, frame)[rows, columns] for each in (nearby, off))
    alpha, own = _unmix(
        frame[rows, columns].astype(np.float32),
        (nearby[:, :-1], nearby[:, -1] + _LEAST_PATTERN**2),
        (background[rows, columns] + off[:, :-1], off[:, -1] + _LEAST_NOISE**2),
        depth[rows, columns],
    )
    levels = np.rint(np.column_stack([own.clip(0, 255), 255 * alpha])).astype(np.uint8)
    shown = levels[:, -1] > 3
    out[rows[shown], columns[shown]] = levels[shown]


def _local(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean near each pixel, and as a last channel the variance about it."""
    channels = values.shape[2]
    terms = np.dstack([values, sum_channels(values * values) / channels]) * weights[..., None]
    sums, total = (blur(each, 1.5) + 0.02 * cv2.blur(each, (13, 13)) for each in (terms, weights))
    means = sums / (total[..., None] + 1e-12)
    means[..., -1] -= sum_channels(np.square(means[..., :-1])) / channels
    np.maximum(means[..., -1], 0, means[..., -1])
    return means


def _unmix(
    pixels: np.ndarray,
    objects: tuple[np.ndarray, np.ndarray],
    scenes: tuple[np.ndarray, np.ndarray],
    depth: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Alpha and the own colour of (N, C) pixels, from means and variances for both of its sides."""
    (colour, pattern), (scene, noise), channels = objects, scenes, pixels.shape[1]
    change, span = pixels - scene, colour - scene
    moved, along, length = (
        sum_channels(a * b) for a, b in ((change, change), (change, span), (span, span))
    )
    share = (along / (length + 1e-3)).clip(0, 1)

    def likelihood(alpha: np.ndarray | float) -> np.ndarray:
        """Student's t with 4 degrees of freedom, as neither model is exact."""
        variance = alpha**2 * pattern + (1 - alpha) ** 2 * noise
        misfit = np.maximum(moved - 2 * alpha * along + alpha**2 * length, 0) / variance
        return variance ** (-channels / 2) * (1 + misfit / 4) ** (-(4 + channels) / 2)

    spread = 2 * np.pi * (share**2 * pattern + (1 - share) ** 2 * noise)
    opaque, clear = likelihood(1.0) * np.exp(depth), likelihood(0.0) * np.exp(-depth)
    mixed = _MIXED * likelihood(share) * np.sqrt(spread / (spread + length))
    alpha = (opaque + share * mixed) / (opaque + clear + mixed + 1e-35)
    # What the mix leaves unexplained belongs to the object as far as that is the less certain.
    gain = alpha * pattern / (alpha**2 * pattern + (1 - alpha) ** 2 * noise)
    return alpha, colour + gain[:, None] * (change - alpha[:, None] * span)

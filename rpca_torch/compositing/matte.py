"""Alpha matting with a known background.

Near an outline, a pixel is the background, or the colour of the object near it, or a mix that lies
between those two. Each is weighed by how well it explains the pixel, as in Bayesian matting. So
noise makes no alpha, and a pattern on the object makes no holes.

It is done twice: at the working size to mend the mask's outline, and then at the full size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ..imaging.images import blur, sum_channels
from ..imaging.regions import closed, disc
from .shot import CompositeInput
from .windows import enlarged, scaled, windows

_INWARDS, _OUTWARDS = 3, 4
"""How far an edge may reach from the mask's outline, in pixels of the working size."""
_SLOPE, _WIDE = 1.5, 1.0
"""The log odds that each such pixel of depth gives, and by how many of them a mask runs wide."""
_RING = 4
"""In cells: the margin that tells how the background is off."""
_AXES = np.array([[0.52, 1.02, 0.2], [-0.68, -1.32, 2.0], [2.0, -1.68, -0.32]])
"""Luma and chroma. Chroma counts for more, as shadows, waves and grain hardly change it."""
_LEAST_NOISE, _LEAST_PATTERN, _DISTINCT = 2.5, 12.0, 60.0
"""Along those: the least spread of a background and of an object, and a plain difference."""
_SMOOTHING, _CONTRAST = 0.7, 1.1
"""The last step hides the codec's blocks of chroma, and takes faint veils to 0 and to 1."""


class _Side(NamedTuple):
    """What is expected of the object, or of the background, at each pixel."""

    mean: np.ndarray
    variance: np.ndarray


def matte(shot: CompositeInput, around: Sequence[CompositeInput]) -> np.ndarray:
    """(H, W, C + 1): the objects' own colours, and straight alpha. It is 0 where alpha is."""
    frame, objects = shot.frame, shot.lasting(around)
    height, width, channels = frame.shape
    cutout = np.zeros((height, width, channels + 1), np.uint8)
    probabilities, place = shot.probabilities, around.index(shot)
    if 0 < place < len(around) - 1:  # a hole in one frame alone is left to the pixels
        probabilities = cv2.max(
            probabilities, cv2.min(around[place - 1].probabilities, around[place + 1].probabilities)
        )
    near = cv2.dilate(closed(objects, _RING - 1), disc(1))
    pictures = [frame.in_corners(each) for each in (frame.reduced_bytes, shot.reduced_background)]
    for box, own in windows(objects, _RING):
        corners, pixels = scaled(box, 2), scaled(box, frame.side)
        mask = (probabilities[corners] > 0.5) & (near[box.slices] & own).repeat(2, 0).repeat(2, 1)
        seen, scene = (_on_axes(each[corners]) for each in pictures)
        part = _at_full_size(shot, pixels, *_surroundings(mask, seen, scene))
        cv2.copyTo(part, np.ascontiguousarray(part[..., -1]), cutout[pixels])
    return cutout


def _surroundings(
    mask: np.ndarray, seen: np.ndarray, scene: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's depth in the object, the object near it, and how the background is off there."""
    depth, change = _depth(mask), seen - scene
    off = _local(change, (depth < -_OUTWARDS) + np.float32(1e-4) * (mask == 0), 3.0)
    squares = sum_channels(change * change)
    distinct = np.square(squares / (squares + _DISTINCT**2)) + 1e-9

    def nearby(depth: np.ndarray) -> np.ndarray:
        """Deep pixels that are unlike the background are the purest."""
        inner = np.square(depth.clip(0, _INWARDS))
        return _local(seen, inner * inner * inner * distinct, 1.5)

    edge = _edge(depth)
    sides = _sides(_at(nearby(depth), edge), _at(off, edge), _at(scene, edge))
    mask = depth > _INWARDS
    mask.put(edge, _alpha(_at(seen, edge), *sides, depth.take(edge)) > 0.5)
    return (depth := _depth(mask)), nearby(depth), off


def _at_full_size(
    shot: CompositeInput,
    pixels: tuple[slice, slice],
    depth: np.ndarray,
    nearby: np.ndarray,
    off: np.ndarray,
) -> np.ndarray:
    frame, zoom = np.ascontiguousarray(shot.frame.image_bytes[pixels]), shot.frame.side // 2
    edge = _edge(depth := enlarged(depth, zoom, frame))
    seen, scene = (_on_axes(_at(each, edge)) for each in (frame, shot.background[pixels]))
    nearby, off = (_at(enlarged(each, zoom, frame), edge) for each in (nearby, off))
    sides = _sides(nearby, off, scene)
    alpha: np.ndarray = (depth > _INWARDS).astype(np.float32)
    alpha.put(edge, _alpha(seen, *sides, depth.take(edge)))
    alpha = cv2.GaussianBlur(alpha, (3, 3), _SMOOTHING)
    levels = cv2.addWeighted(
        alpha, 255 * _CONTRAST, alpha, 0, 127.5 * (1 - _CONTRAST), None, cv2.CV_8U
    )
    if shot.watched is not None:
        levels *= shot.watched[pixels]
    part = cv2.merge([frame, levels])
    own = _on_axes(_unmixed(seen, *sides, alpha.take(edge)), back=True)
    part.reshape(-1, part.shape[2])[edge, :-1] = (own + 0.5).clip(0, 255)
    return part


def _alpha(seen: np.ndarray, thing: _Side, scene: _Side, depth: np.ndarray) -> np.ndarray:
    """Its expected value for (N, C) pixels."""
    change, span, channels = seen - scene.mean, thing.mean - scene.mean, seen.shape[1]
    moved, along, length = (
        sum_channels(a * b) for a, b in ((change, change), (change, span), (span, span))
    )

    def likelihood(alpha: np.ndarray | float) -> np.ndarray:
        """Student's t with 4 degrees of freedom, as neither side is known exactly."""
        variance = _variance(thing, scene, alpha)
        misfit = np.maximum(moved - 2 * alpha * along + alpha**2 * length, 0) / variance
        tail = 1 + misfit / 4
        return np.exp(-channels / 2 * np.log(variance * tail)) / (tail * tail)

    share, odds = (along / (length + 1e-3)).clip(0, 1), _SLOPE * (depth - _WIDE)
    spread = 2 * np.pi * _variance(thing, scene, share)
    opaque, clear = likelihood(1.0) * np.exp(odds), likelihood(0.0) * np.exp(-odds)
    mixed = likelihood(share) * np.sqrt(spread / (spread + length)) * np.exp(odds * (share - 0.5))
    return (opaque + share * mixed) / (opaque + clear + mixed + 1e-35)


def _unmixed(seen: np.ndarray, thing: _Side, scene: _Side, alpha: np.ndarray) -> np.ndarray:
    """The object's colour. What the mix leaves unexplained goes to the side that is less sure."""
    gain = alpha * thing.variance / _variance(thing, scene, alpha)
    unexplained = seen - scene.mean - alpha[:, None] * (thing.mean - scene.mean)
    return thing.mean + gain[:, None] * unexplained


def _variance(thing: _Side, scene: _Side, alpha: np.ndarray | float) -> np.ndarray:
    return alpha**2 * thing.variance + (1 - alpha) ** 2 * scene.variance


def _sides(nearby: np.ndarray, off: np.ndarray, scene: np.ndarray) -> tuple[_Side, _Side]:
    return (
        _Side(nearby[:, :-1], nearby[:, -1] + _LEAST_PATTERN**2),
        _Side(scene + off[:, :-1], off[:, -1] + _LEAST_NOISE**2),
    )


def _local(values: np.ndarray, weights: np.ndarray, sigma: float) -> np.ndarray:
    """The weighted mean near each pixel, and as a last channel the variance about it."""
    channels = values.shape[2]
    terms: np.ndarray = cv2.merge([values, sum_channels(values * values) / channels])
    terms *= cv2.merge([weights] * (channels + 1))
    sums, total = (
        cv2.scaleAdd(cv2.blur(each, (13, 13)), 0.02, blur(each, sigma)) for each in (terms, weights)
    )
    means = sums / cv2.merge([cv2.max(total, 1e-12)] * (channels + 1))
    squares = means[..., -1] - sum_channels(np.square(means[..., :-1])) / channels
    means[..., -1] = squares.clip(0)
    return means


def _depth(mask: np.ndarray) -> np.ndarray:
    """The signed distance from the outline, as far as it matters."""
    inward, outward = (
        cv2.distanceTransform((mask == side).view(np.uint8), cv2.DIST_L2, 3) for side in (1, 0)
    )
    return (inward - outward).clip(-2 * _OUTWARDS, 2 * _OUTWARDS)


def _edge(depth: np.ndarray) -> np.ndarray:
    return np.flatnonzero((depth > -_OUTWARDS) & (depth <= _INWARDS))


def _at(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    return image.reshape(-1, image.shape[2]).take(places, 0)


def _on_axes(colours: np.ndarray, back: bool = False) -> np.ndarray:
    colours = colours.astype(np.float32)
    if colours.shape[-1] != 3 or not colours.size:
        return colours
    axes = np.linalg.inv(_AXES) if back else _AXES
    return cv2.transform(colours.reshape(1, -1, 3), axes).reshape(colours.shape)

"""How a frame differs from its background, and how much it does so when nothing is there.

All values here are in 8-bit levels.
"""

from typing import NamedTuple

import cv2
import numpy as np

from .images import blur, resize
from .regions import disc

_DARK = 10
"""Added to both sides of a ratio of brightness, which is all noise near black."""
_REACH = 2
"""How many pixels beyond an object its chroma and texture are felt."""


class Features(NamedTuple):
    differences: np.ndarray
    """(3, h, w): of luma (signed), and of chroma and texture after allowing for shade."""
    base: np.ndarray
    """The background's luma."""
    shade: np.ndarray
    """The share of the light that is left around each pixel, up to 1."""
    slopes: list[np.ndarray]
    """The frame's gradient, across and down."""
    shaded_slopes: list[np.ndarray]
    """The background's, as a shadow would leave it."""

    def crop(self, rows: slice, columns: slice) -> "Features":
        return Features._make(
            [plane[rows, columns] for plane in part]
            if isinstance(part, list)
            else part[..., rows, columns]
            for part in self
        )


def compare(frame: np.ndarray, background: np.ndarray) -> Features:
    """Both pictures are uint8 (h, w, C)."""
    (luma, chroma), (base, base_chroma) = _planes(frame), _planes(background)
    differences = np.empty((3, *luma.shape), np.float32)
    np.subtract(luma, base, out=differences[0])
    # Colour and shade are smooth, and are worked out at half size.
    ratio = (_halve(luma) + _DARK) / (_halve(base) + _DARK)
    if chroma:
        dimmed = ratio.clip(0.4, 1)
        tints = [c - dimmed * b for c, b in zip(chroma, base_chroma, strict=True)]
        cv2.resize(cv2.magnitude(tints[0], tints[1]), luma.shape[::-1], differences[1])
    else:
        differences[1] = 0
    shade = cv2.resize(blur(ratio, 0.9).clip(0, 1), luma.shape[::-1])
    seen, shaded = slopes(luma), [shade * slope for slope in slopes(base)]
    cv2.magnitude(seen[0] - shaded[0], seen[1] - shaded[1], differences[2])
    return Features(differences, base, shade, seen, shaded)


def measure_noise(frames: np.ndarray, backgrounds: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Each difference's variance at each pixel, (3, h, w), over the frames that show the scene.

    ``hidden`` marks the objects in each frame, at any size.
    """
    size = frames.shape[1:3]
    objects = (resize(found.view(np.uint8), size, cv2.INTER_NEAREST) for found in hidden)
    seen = [cv2.dilate(found, disc(_REACH)) == 0 for found in objects]
    variances: np.ndarray = np.full((3, *size), np.inf, np.float32)
    for _ in range(2):  # the second round leaves out objects that ``hidden`` missed
        limit, total, count = 9 * variances, np.zeros_like(variances), np.zeros_like(variances)
        for frame, background, visible in zip(frames, backgrounds, seen, strict=True):
            square = np.square(compare(frame, background).differences)
            keep = (square <= limit) & visible
            total += square * keep
            count += keep
        variances = total / np.maximum(count, 1)
    return np.stack([blur(variance, 1.2) for variance in variances])


def slopes(plane: np.ndarray) -> list[np.ndarray]:
    smooth = blur(plane, 0.8)
    return [cv2.Sobel(smooth, -1, *axes, ksize=1) for axes in ((1, 0), (0, 1))]


def _planes(image: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Luma, and for RGB two half-size chroma planes that are zero on grey."""
    if image.shape[2] != 3:
        return image.mean(2, dtype=np.float32), []
    luma, *chroma = cv2.split(cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb))
    return luma.astype(np.float32), [np.subtract(_halve(c), 128, dtype=np.float32) for c in chroma]


def _halve(plane: np.ndarray) -> np.ndarray:
    return resize(plane, (-(-plane.shape[0] // 2), -(-plane.shape[1] // 2)), cv2.INTER_LINEAR)

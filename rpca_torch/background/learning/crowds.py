"""Finding the places that a crowd never leaves. The plate has a blend of people there."""

import cv2
import numpy as np

from ...imaging.images import LEVEL, blur
from ...imaging.regions import Regions, closed, disc
from . import plate

_LEAST_FRAMES = 20
_LEAST_AREA = 0.018
"""The share of the picture that must never be calm. A smaller place is soon seen between people."""
_RIM = 0.55
"""The `Calm.unrest` down to which a crowd reaches."""
_ALIKE = 8 * LEVEL
"""A frame within this of the plate shows it."""
_APART = 0.25
"""Nobody in a crowd keeps just one look for this share of the frames."""
_COVERED = 0.45
"""In this share of the frames, objects must cover such a place."""


def find_crowded(
    frames: np.ndarray,
    objects: np.ndarray,
    seen: np.ndarray,
    scene: np.ndarray,
    unrest: np.ndarray,
    never_free: np.ndarray,
) -> np.ndarray:
    """A boolean (H, W) map, from the ``objects`` that were found against the plate ``scene``.

    It has large places that are never calm and mostly covered, and any that are ``never_free``.
    Leaves and fountains are never calm either, but they keep their broad colours.
    """
    counts = seen.sum(0)
    unrest = unrest * (counts >= _LEAST_FRAMES)
    never_free = never_free & (counts >= _LEAST_FRAMES)
    if np.mean(unrest > 1) <= _LEAST_AREA and not never_free.any():
        return never_free
    is_open = ~_returns(frames, seen, scene)
    places = Regions(closed(((unrest > _RIM) & is_open).view(np.uint8), 2))
    core = (unrest > 1) & is_open
    is_large = places.sum(core) > _LEAST_AREA * core.size
    if not is_large.any():
        return never_free & is_open
    covers = np.zeros(core.shape, np.float32)
    for frame, found in zip(frames, objects, strict=True):
        broad = blur(frame - scene, 1.5).reshape(frame.shape)
        covers += found & (plate.size(broad) > plate.CONTRAST)
    is_covered = places.sum(core * covers / np.maximum(counts, 1)) > _COVERED * places.sum(core)
    crowded = cv2.dilate(places.select(is_large & is_covered), disc(1)).view(bool)
    return crowded | (never_free & is_open)


def _returns(frames: np.ndarray, seen: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """Where frames that are far apart both show the ``scene``. Ground returns between people."""
    is_alike = seen & [cv2.blur(plate.distance(frame, scene), (3, 3)) < _ALIKE for frame in frames]
    first, from_the_end = is_alike.argmax(0), is_alike[::-1].argmax(0)
    return is_alike.any(0) & (first + from_the_end < (1 - _APART) * len(frames))

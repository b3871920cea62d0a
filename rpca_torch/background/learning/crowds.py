"""Finding the places that a crowd never leaves. The plate has a blend of people there."""

import cv2
import numpy as np

from ...imaging.images import blur
from ...imaging.regions import Regions, closed, disc
from . import plate

_LEAST_FRAMES = 20
_LEAST_AREA = 0.01
"""The share of the picture that must never be calm. A smaller place is soon seen between people."""
_RIM = 0.55
"""The `Calm.unrest` down to which a crowd reaches."""
_COVERED = 0.45
"""In this share of the frames, objects must cover such a place."""


def find_crowded(
    frames: np.ndarray, objects: np.ndarray, seen: np.ndarray, scene: np.ndarray, unrest: np.ndarray
) -> np.ndarray:
    """A boolean (H, W) map, from the ``objects`` that were found against the plate ``scene``.

    Leaves and fountains are never calm either, but they keep their broad colours.
    """
    counts = seen.sum(0)
    unrest = unrest * (counts >= _LEAST_FRAMES)
    places, core = Regions(closed((unrest > _RIM).view(np.uint8), 2)), unrest > 1
    is_large = places.sum(core) > _LEAST_AREA * core.size
    if not is_large.any():
        return np.zeros_like(core)
    covers = np.zeros(core.shape, np.float32)
    for frame, found in zip(frames, objects, strict=True):
        broad = blur(frame - scene, 1.5).reshape(frame.shape)
        covers += found & (plate.distance(broad, np.zeros_like(broad)) > plate.CONTRAST)
    is_covered = places.sum(core * covers / np.maximum(counts, 1)) > _COVERED * places.sum(core)
    return cv2.dilate(places.select(is_large & is_covered), disc(1)).view(bool)

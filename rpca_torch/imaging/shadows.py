"""Joining shadows to the objects that cast them. Masks are uint8 zeros and ones."""

import cv2
import numpy as np

from .regions import Regions, disc

FRINGE = 4
"""A faint difference counts for so many pixels beyond a clear one, as a penumbra does."""
_LEAP = 0.6
"""The widest gap in a shadow, as a share of the object's side."""
_SHADE, _LEAST_SHADE = 0.8, 0.02
"""A piece beyond a gap is darker in this share of it, and has this share of the object's area."""


def with_shadows(
    found: np.ndarray, side: float, clear: Regions, darker: np.ndarray, faint: np.ndarray
) -> np.ndarray:
    """What was ``found``, the ``clear`` differences near it that are ``darker``, and their fringe.

    A shadow need not touch its object: it is thin at the ankles, and a runner leaves the ground.
    ``side`` is the square root of the object's area.
    """
    is_shade = (clear.mean(darker) > _SHADE) & (clear.areas > _LEAST_SHADE * side**2)
    for _ in range(2):
        near = cv2.distanceTransform(1 - found, cv2.DIST_L2, 3) < _LEAP * side
        found = found | clear.select(is_shade & (clear.sum(near) > 0))
    for _ in range(FRINGE):
        found |= cv2.bitwise_and(cv2.dilate(found, disc(1)), faint)
    return found

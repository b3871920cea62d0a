"""Finding the parts of a moving camera's subject that its flow has missed, such as a resting foot.

They lie beside what the flow has found. Where no key frame shows the place from further off, they
would be the only witnesses, and become a ghost.
"""

import cv2
import numpy as np

from ...imaging.images import LEVEL, fill, masked_median
from ...imaging.regions import disc
from . import plate

_REACH = 0.05
"""How far a remnant may lie from what moves, as a share of the canvas's height."""
_BENT_REACH = 0.03
"""The same with parallax, where some of what seems to move is near scenery."""
_STRANGE = 22 * LEVEL
"""A remnant differs by this much from the smooth colours of the scene round it."""
_TEXTURED = 3.0
"""And by so many times what that scene itself does."""
_TRUST = 0.15
"""A sure pixel's weight. It is low, so that those colours are smooth."""
_MARGIN = 3


def within_reach(moving: np.ndarray, bends: bool) -> np.ndarray:
    """What is near enough to a boolean (T, H, W) map to be a remnant."""
    reach = disc(max(1, round((_BENT_REACH if bends else _REACH) * moving.shape[1])))
    return np.stack([cv2.dilate(each.view(np.uint8), reach) for each in moving]).view(bool)


def find_remnants(frames: np.ndarray, seen: np.ndarray, is_beside: np.ndarray) -> np.ndarray:
    """A boolean (H, W) map of the places whose only witnesses look like remnants."""
    witnesses = plate.preferred(seen & ~is_beside, seen, np.ones_like(seen))
    is_sure = np.any(seen & ~is_beside, axis=0)
    scene = masked_median(frames, witnesses[..., None])
    weights = _TRUST * is_sure.astype(np.float32)
    around = fill(scene, weights)
    differences = plate.distance(scene, around)
    texture = fill(differences[..., None], weights)[..., 0]
    strange = differences > _STRANGE + _TEXTURED * texture
    strange &= np.any(seen, axis=0)
    return cv2.dilate(strange.view(np.uint8), disc(_MARGIN)).view(bool) & ~is_sure

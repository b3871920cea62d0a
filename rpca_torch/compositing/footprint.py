"""All that an object changes in a frame: itself, its blur, its shadow and its reflection."""

from collections.abc import Sequence

import cv2
import numpy as np

from ..imaging.images import blur, sum_channels
from ..imaging.regions import Regions, closed, disc, filled, opened
from .shot import Shot, in_cells

_FLOOR, _SHARE = 1.5, 0.02
"""What a codec and the fit of the light may change anywhere: levels, and a share of the level."""
_SCALES = (0.8, 2.6), (2.5, 1.5)
"""A blur in cells, and the multiple of the noise that is clear after it. Waves average out."""
_FAINT, _FRINGE = 0.5, 4
"""This share of a clear difference counts for so many cells beyond it, as a penumbra does."""
_LEAP = 0.6
"""A shadow may lie apart from its object by this share of the object's side."""
_SHADE, _LEAST_SHADE = 0.8, 0.04
"""The share of such a part that is darker, and its least area as a share of the object's."""
_MARGIN = 2


def footprint(shot: Shot, around: Sequence[Shot]) -> np.ndarray:
    """1 in each of those cells, with a margin."""
    objects = shot.lasting(around)
    place = around.index(shot)
    if 0 < place < len(around) - 1:  # the mask may lose a part for a frame
        objects |= (
            np.any([s.found for s in around[:place]], 0)
            & np.any([s.found for s in around[place + 1 :]], 0)
            & around[place - 1].lasting(around)
        )
    if not objects.any():
        return objects
    evidence, darker = _evidence(shot, cv2.dilate(objects, disc(1)))
    clear = Regions(opened((evidence > 1).view(np.uint8)) | objects)
    touches = clear.sum(objects) > 0
    side = float(Regions(objects).areas.max()) ** 0.5
    is_near = clear.sum(cv2.distanceTransform(1 - objects, cv2.DIST_L2, 3) < _LEAP * side) > 0
    is_shade = (clear.mean(darker) > _SHADE) & (clear.areas > _LEAST_SHADE * side**2)
    found = clear.select(touches | (is_near & is_shade))
    faint = ((evidence > _FAINT) | (in_cells(shot.chances, shot.frame) > 0.2)).view(np.uint8)
    for _ in range(_FRINGE):
        found |= cv2.dilate(found, disc(1)) & faint
    return cv2.dilate(closed(found, 2), disc(_MARGIN))


def _evidence(shot: Shot, objects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each cell differs beside the objects, where 1 is clear, and whether it is darker."""
    seen, scene = (
        in_cells(each, shot.frame).astype(np.float32)
        for each in (shot.frame.reduced_bytes, shot.reduced_background)
    )
    channels, difference = seen.shape[2], seen - scene
    floor = _FLOOR + _SHARE * sum_channels(scene) / channels
    evidence = objects.astype(np.float32) * 2
    cv2.copyTo(np.zeros_like(difference), objects, difference)
    for sigma, clear in _SCALES:
        smooth = np.atleast_3d(blur(difference, sigma))
        distance = np.sqrt(sum_channels(smooth * smooth) / channels)
        evidence = np.maximum(evidence, distance / (floor + clear * blur(shot.noise, sigma)))
    return evidence, sum_channels(smooth) < 0

"""All that an object changes in a frame: itself, its blur, its shadow and its reflection."""

from collections.abc import Sequence

import cv2
import numpy as np

from ..imaging.images import blur, sum_channels
from ..imaging.regions import Regions, closed, disc
from ..imaging.shadows import FRINGE, with_shadows
from .shot import CompositeInput

_FLOOR, _SHARE = 1.0, 0.012
"""What a codec and the fit of the light may change anywhere: levels, and a share of the level."""
_BLURS = 1.0, 2.5
"""In cells. Waves and edges that are out of place average out, and a shadow does not."""
_CLEAR, _FAINT = 3.0, 1.5
"""Differences, in standard deviations."""
_SMEAR = 0.15
"""How far motion blur reaches, as a share of the object's side."""
_ONE_SIDED = 0.6
"""A place is darker if its mean change is this share of its mean absolute change."""
_MARGIN = 2


def footprint(shot: CompositeInput, around: Sequence[CompositeInput]) -> np.ndarray:
    """1 in each cell that the objects change, with a margin."""
    objects, place = shot.lasting(around), around.index(shot)
    if 0 < place < len(around) - 1:  # the mask may lose a part for a frame or two
        before, after = (
            np.any([s.found for s in some], 0) for some in (around[:place], around[place + 1 :])
        )
        objects |= before & after & (around[place - 1].found | around[place + 1].found)
    if not objects.any():
        return objects
    evidence, darker = _evidence(shot, cv2.dilate(objects, disc(1)))
    side = float(Regions(objects).areas.max()) ** 0.5
    # Blur lies close to an object and a reflection below it. Further off, it can only darken.
    close = cv2.distanceTransform(1 - objects, cv2.DIST_L2, 3) < FRINGE + _SMEAR * side
    evidence *= darker | np.maximum.accumulate(close)
    clear = Regions((evidence > _CLEAR).view(np.uint8))
    faint = ((evidence > _FAINT) | (shot.frame.in_cells(shot.probabilities) > 0.2)).view(np.uint8)
    found = with_shadows(clear.select(clear.sum(objects) > 0), side, clear, darker, faint)
    return cv2.dilate(closed(found, 2), disc(_MARGIN))


def _evidence(shot: CompositeInput, objects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each cell differs, in standard deviations, and whether it is darker."""
    seen, scene = (
        shot.frame.in_cells(each).astype(np.float32)
        for each in (shot.frame.reduced_bytes, shot.reduced_background)
    )
    channels, difference = seen.shape[2], seen - scene
    floor = _FLOOR + _SHARE * sum_channels(scene) / channels
    evidence = objects * np.float32(2 * _CLEAR)
    cv2.copyTo(np.zeros_like(difference), objects, difference)
    noise = blur(shot.noise, 2.0) + 0.25
    for sigma in _BLURS:
        smooth = np.atleast_3d(blur(difference, sigma))
        distance = np.sqrt(sum_channels(smooth * smooth) / channels)
        left = np.median((distance / noise)[::3, ::3]) / 0.675  # of the noise, after the blur
        evidence = np.maximum(evidence, distance / cv2.magnitude(floor, np.float32(left) * noise))
    # An edge that is out of place is darker on one side and brighter on the other.
    change = sum_channels(difference)
    return evidence, blur(change + _ONE_SIDED * np.abs(change), _BLURS[-1]) < 0

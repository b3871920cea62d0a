"""What a homography leaves unexplained: near things that slide against far ones, and objects.

Pictures are those of `poses`. A map gives, for each pixel of one picture, an x and a y in another.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ..imaging.images import blur, fill, resize
from ..imaging.regions import Regions
from .poses import grid, moved

BENDS = 0.13
"""The strain, in cells, from which it pays to bend one picture onto another."""
_SMALLEST = 24
"""The shortest side on which a flow can be found."""
_STEP = 3
"""Objects are told from the scene at every third cell."""
_LEAST_SPEED, _SPEED_SHARE = 0.09, 0.18
"""An object moves against the scene by so many cells, and by this share of the fastest one."""
_GAIN, _FLOOR = 1.2, 0.5
"""A motion is real if the misfit without it is so many times as large, and so many levels more."""
_MOST_BEND = 0.5
"""A part that matches further away than this share of its own side does so by chance."""
_FOLLOWED = 0.5
"""What the camera follows moves in the picture by less than this share of what the scene does."""
_LEAST_SUBJECT, _RIM, _CHURN = 0.08, 4, 0.5
"""Its least share of the picture, the width of the edge, and the misfit there over the texture."""
_SQUARE = np.ones((3, 3), np.uint8)


class Flow(NamedTuple):
    slide: np.ndarray
    """How far the scene is from where the pose puts it, in the first picture's pixels."""
    objects: np.ndarray
    """1 where something moves on its own."""
    parallax: np.ndarray
    """The length of the slide where the pictures prove it, and 0 elsewhere, on a coarser grid."""
    places: np.ndarray
    """The map from the first picture to the second, for objects too."""


def between(first: np.ndarray, second: np.ndarray, pose: np.ndarray, overlay: np.ndarray) -> Flow:
    """Split the motion between two frames into the scene's and the objects'.

    The ground, walls and railings reach the picture's edge. What moves unlike everything that
    joins it to the edge is an object, and the scene's motion is carried on behind it. So it is
    behind the ``overlay``, which moves with the camera.
    """
    own, pulled = grid(first.shape), pull(second, moved(grid(first.shape), pose))
    size = max(1, len(first) // _STEP), max(1, first.shape[1] // _STEP)

    def misfit(motion: np.ndarray | float) -> np.ndarray:
        difference = cv2.subtract(first, pull(pulled, own + motion), dtype=cv2.CV_32F)
        return resize(np.abs(blur(difference, 0.7) - cv2.blur(difference, (31, 31))), size)

    def enlarged(values: np.ndarray, interpolation: int = cv2.INTER_LINEAR) -> np.ndarray:
        return resize(values, first.shape, interpolation)

    fine = dense(first, pulled)
    motion, followed = cv2.medianBlur(resize(fine, size), 3), misfit(fine)
    if overlay.any():
        marks = overlay.astype(np.float32)
        spoilt = cv2.dilate(resize(marks + pull(marks, moved(own, pose)), size), _SQUARE) > 0
        motion = fill(motion, 1 - spoilt.astype(np.float32))
    texture = resize(np.abs(blur(first.astype(np.float32), 0.7) - cv2.blur(first, (7, 7))), size)
    subject = _with_a_wake(motion, resize(moved(own, pose) - own, size), followed, texture)
    scene = _reconstructed(motion * ~subject)
    speeds = np.linalg.norm(motion - scene, axis=2)
    least = max(_LEAST_SPEED, _SPEED_SHARE * float(np.quantile(speeds, 0.98)))
    suspects = cv2.dilate((speeds > least).view(np.uint8), _SQUARE)
    slide = enlarged(fill(motion, 1 - suspects.astype(np.float32)))
    # Along a line or in a plain part any flow will do, so a motion must also make a better match.
    regions = Regions(suspects)
    objects = regions.select(is_better(regions.mean(followed), regions.mean(misfit(slide))))
    sure = is_better(cv2.blur(followed, (3, 3)), cv2.blur(misfit(0.0), (3, 3)))
    speeds = np.linalg.norm(scene, axis=2) * sure
    return Flow(slide, enlarged(objects, cv2.INTER_NEAREST), speeds, moved(own + fine, pose))


def _with_a_wake(
    motion: np.ndarray, posed: np.ndarray, misfit: np.ndarray, texture: np.ndarray
) -> np.ndarray:
    """The (h, w, 1) places of a subject that the camera follows, if a wake joins it to the edge.

    Both keep their place in the picture. So may the far distance, but that reaches the top, and
    near ground, but that matches well.
    """
    speeds, own_speeds = (np.linalg.norm(each, axis=2) for each in (posed, posed + motion))
    regions = Regions(((own_speeds < _FOLLOWED * speeds) & (speeds > 1)).view(np.uint8))
    top, rim = np.zeros_like(speeds), np.ones_like(speeds)
    top[0], rim[_RIM:-_RIM, _RIM:-_RIM] = 1, 0
    churns = regions.sum(rim * misfit) > _CHURN * regions.sum(rim * texture)
    is_large = regions.areas > _LEAST_SUBJECT * speeds.size
    return regions.select(churns & is_large & (regions.sum(top) == 0)).view(bool)[..., None]


def is_better(misfit: np.ndarray, than: np.ndarray) -> np.ndarray:
    """Where a motion matches so much better than another that it is real."""
    return _GAIN * misfit + _FLOOR < than


def bent(frame: np.ndarray, scene: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Improve the map ``places`` from a frame to the empty ``scene``, where the two look alike."""
    pulled = pull(scene, places)
    motion = dense(frame, pulled)
    seen, known = frame.astype(np.float32), pull(pulled, grid(frame.shape) + motion).astype("f4")

    def variance(image: np.ndarray) -> np.ndarray:
        return cv2.blur(image * image, (7, 7)) - cv2.blur(image, (7, 7)) ** 2

    alike = variance(seen - known) < 0.5 * np.minimum(variance(seen), variance(known))
    parts = Regions(cv2.morphologyEx(alike.view(np.uint8), cv2.MORPH_OPEN, np.ones((5, 5), "u1")))
    way = parts.mean(np.hypot(*cv2.split(motion)))
    sure = parts.select(way < _MOST_BEND * parts.areas**0.5)
    motion = cv2.GaussianBlur(fill(motion, 0.9 * sure.astype(np.float32) + 1e-4), (0, 0), 1.5)
    own = grid(frame.shape)
    return own + motion + pull(places - own, own + motion)


def pull(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    return cv2.remap(image, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def dense(first: np.ndarray, second: np.ndarray, patch: int = 8) -> np.ndarray:
    """DIS optical flow: how far each pixel moves, as judged by the ``patch`` round it."""
    if min(first.shape) < _SMALLEST:
        return np.zeros((*first.shape, 2), np.float32)
    finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    finder.setFinestScale(0)
    finder.setPatchSize(patch)
    finder.setPatchStride(patch // 2)
    finder.setGradientDescentIterations(12)
    finder.setVariationalRefinementIterations(0)
    return finder.calc(first, second, None)  # type: ignore[call-overload]


def _reconstructed(values: np.ndarray) -> np.ndarray:
    """Morphological reconstruction from the edge, which levels peaks and pits not joined to it."""
    for sign in (1, -1):
        limit = sign * values
        flooded = limit.copy()
        flooded[1:-1, 1:-1] = limit.min()
        for _ in range(max(values.shape) // 2):
            flooded = cv2.min(cv2.dilate(flooded, _SQUARE), limit)
        values = sign * flooded
    return values

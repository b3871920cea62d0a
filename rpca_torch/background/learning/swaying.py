"""Finding what sways in one place, as someone does who talks to the camera.

It never uncovers its place, and unlike what creeps it gets nowhere. It is told from the scene by a
restless patch with calm surroundings, in which the same pattern moves as a whole.
"""

from itertools import pairwise

import cv2
import numpy as np

from ...camera import flow, poses
from ...imaging.images import LEVEL, blur, evenly, sum_channels
from ...imaging.regions import Regions, closed, disc, filled, opened
from . import plate

_PASSING = 12 * LEVEL
"""A broad difference of this much is something that passes in front."""
_FLOOR = 0.25 * LEVEL
_COLOUR = 0.2
_RESTLESS = 3.0
"""A patch is so many times as restless as the rest of the scene."""
_LEAST_AREA, _MOST_AREA = 0.015, 0.6
"""As shares of the picture."""
_HANGS = 0.6
"""What lies along the picture's top for this share of its side is a tree's crown or the sky."""
_CALMER = 4.5
"""Its surroundings must change so many times less than it does."""
_STAYS = 0.6
"""On average, this share of it must keep its broad colours."""
_GAIN = 1.15
"""A motion as a whole is real if the misfit without it is so many times as large."""
_COHERENCE = 0.06
"""The motion is smoothed over this share of the patch's side, as each wave goes its own way."""
_OUTLINE = 0.5
"""An outline is at least this share as steep as the steepest edges that move."""
_OTHERS = 0.002
"""Other objects are nothing if in most frames they cover less than this share of the picture."""
_PAIRS = 6
_GAP = 3
"""In pixels: the widest gap in a patch's outline."""


def restlessness(
    frames: np.ndarray, seen: np.ndarray, scene: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each pixel of the ``scene`` itself strays in the frames, and how far it should.

    What passes in front of it does not count. The second map is for what stands still, whose edges
    stray more than its plain parts.
    """
    total, count = np.zeros((2, *scene.shape[:2]), np.float32)
    distances = []
    for frame, shown in zip(frames, seen, strict=True):
        difference = frame - scene
        broad = _broad(difference, 1.5)
        is_clear = shown & (cv2.dilate((plate.size(broad) > _PASSING).view(np.uint8), disc(2)) == 0)
        total += _strength(difference - broad) * is_clear
        count += is_clear
        distances.append(_strength(difference) * shown)
    lasting = np.sort(distances, 0)[len(frames) * 2 // 5]
    unrest, edges = np.maximum(total / np.maximum(count, 1), lasting), plate.edges(scene)
    is_edge = edges >= np.quantile(edges, 0.8)
    noise = float(np.median(unrest))
    per_edge = float(np.quantile((unrest - noise)[is_edge] / (edges[is_edge] + 1e-6), 0.4))
    return unrest, noise + _FLOOR + max(per_edge, 0) * edges


def find_swaying(frames: np.ndarray, seen: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """A boolean (H, W) map for float (T, H, W, C) frames at the exposure of ``scene``."""
    unrest, expected = restlessness(frames, seen, scene)
    unrest, expected = cv2.blur(unrest, (3, 3)), cv2.blur(expected, (3, 3))
    restless = ((unrest > _RESTLESS * expected) & seen.all(0)).view(np.uint8)
    if not restless.any():
        return restless.view(bool)
    # An edge that lies along the motion does not change, but is as steep as those that do.
    edges = plate.edges(scene)
    is_steep = edges > _OUTLINE * np.quantile(edges[restless > 0], 0.9)
    outlines = restless | (cv2.dilate(restless, disc(_GAP + 1)) & is_steep)
    patches = Regions(opened(_filled_to_the_bottom(closed(outlines, _GAP))))
    shares = patches.areas / restless.size
    likely = (shares > _LEAST_AREA) & (shares < _MOST_AREA)
    top = np.zeros_like(restless)
    top[0] = 1
    likely &= patches.sum(top) < _HANGS * patches.areas**0.5
    own = patches.sum(unrest * restless) / np.maximum(patches.sum(restless), 1)
    likely &= own > _CALMER * patches.ring(2, 6).mean(unrest)
    likely &= stays(patches, frames, scene) if likely.any() else False
    for index in np.flatnonzero(likely):
        likely[index] = _moves_as_a_whole(frames, patches.select(np.arange(patches.count) == index))
    return filled(cv2.dilate(patches.select(likely), disc(2))).view(bool)


def stays(regions: Regions, frames: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """For each region, whether the frames keep the broad colours that the ``scene`` has there.

    Where people or cars come and go, a place is as restless, but shows other things.
    """
    broad = (plate.size(_broad(frame - scene, 2.5)) for frame in frames)
    return np.mean([regions.mean(each < 2 * _PASSING) for each in broad], 0) > _STAYS


def is_alone(swaying: np.ndarray, objects: np.ndarray) -> bool:
    """Whether nothing else moves, by the (T, H, W) ``objects``. Otherwise it may be a tree."""
    others = objects & (cv2.dilate(swaying.view(np.uint8), disc(2 * _GAP)) == 0)
    return bool(np.quantile(others.mean((1, 2)), 0.8) < _OTHERS)


def _strength(difference: np.ndarray) -> np.ndarray:
    """That of brightness, and a part of that of colour, which is noisier."""
    brightness = np.abs(sum_channels(difference)) / difference.shape[2]
    return brightness + _COLOUR * (plate.size(difference) - brightness)


def _broad(picture: np.ndarray, sigma: float) -> np.ndarray:
    return blur(picture, sigma).reshape(picture.shape)


def _filled_to_the_bottom(marks: np.ndarray) -> np.ndarray:
    """Someone's outline is open where the picture ends below them."""
    return filled(cv2.copyMakeBorder(marks, 0, 1, 0, 0, cv2.BORDER_CONSTANT, value=1))[:-1]


def _moves_as_a_whole(frames: np.ndarray, patch: np.ndarray) -> bool:
    greys = [
        cv2.convertScaleAbs(sum_channels(frame), alpha=255 / frame.shape[2])
        for frame in evenly([*frames], _PAIRS + 1)
    ]
    inside, sigma = patch.view(bool), _COHERENCE * float(patch.sum()) ** 0.5
    resting = moved = 0.0
    for first, second in pairwise(greys):
        change = cv2.absdiff(first, second)
        weights = (change * patch).astype(np.float32)[..., None]
        motion = blur(flow.dense(first, second) * weights, sigma)
        motion /= blur(weights, sigma)[..., None] + 1e-6
        pulled = flow.pull(second, poses.grid(first.shape) + motion)
        resting += float(change[inside].sum())
        moved += float(cv2.absdiff(first, pulled)[inside].sum())
    return resting > _GAIN * moved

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
_RESTLESS = 3.0
"""A patch is so many times as restless as the rest of the scene."""
_LEAST_AREA, _MOST_AREA = 0.015, 0.6
"""As shares of the picture."""
_CALMER = 4.5
"""Its surroundings must change so many times less than it does."""
_STAYS = 0.7
"""On average, this share of it must keep its broad colours."""
_GAIN = 1.15
"""A motion as a whole is real if the misfit without it is so many times as large."""
_COHERENCE = 0.06
"""The motion is smoothed over this share of the patch's side, as each wave goes its own way."""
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
    known = sum_channels(scene) / scene.shape[2]
    total, count = np.zeros((2, *known.shape), np.float32)
    differences = sum_channels(frames) / frames.shape[3] - known
    for difference, shown in zip(differences, seen, strict=True):
        broad = blur(difference, 1.5)
        is_clear = shown & (cv2.dilate((np.abs(broad) > _PASSING).view(np.uint8), disc(2)) == 0)
        total += np.abs(difference - broad) * is_clear
        count += is_clear
    lasting = np.sort(np.abs(differences) * seen, 0)[len(frames) // 3]
    unrest, edges = np.maximum(total / np.maximum(count, 1), lasting), plate.edges(scene)
    is_edge = edges >= np.quantile(edges, 0.8)
    noise = float(np.median(unrest))
    per_edge = float(np.quantile((unrest - noise)[is_edge] / (edges[is_edge] + 1e-6), 0.4))
    return unrest, noise + _FLOOR + max(per_edge, 0) * edges


def find_swaying(frames: np.ndarray, seen: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """A boolean (H, W) map for float (T, H, W, C) frames at the exposure of ``scene``."""
    unrest, expected = restlessness(frames, seen, scene)
    restless = (cv2.blur(unrest, (3, 3)) > _RESTLESS * cv2.blur(expected, (3, 3))) & seen.all(0)
    marks = opened(_filled_to_the_bottom(closed(restless.view(np.uint8), _GAP)))
    patches = Regions(marks)
    shares = patches.areas / marks.size
    likely = (shares > _LEAST_AREA) & (shares < _MOST_AREA)
    likely &= patches.mean(unrest) > _CALMER * patches.ring(2, 6).mean(unrest)
    if likely.any():  # where people come and go, the patch is as restless but shows other things
        broad = (blur(sum_channels(frame - scene), 2.5) / scene.shape[2] for frame in frames)
        likely &= np.mean([patches.mean(np.abs(each) < _PASSING) for each in broad], 0) > _STAYS
    for index in np.flatnonzero(likely):
        likely[index] = _moves_as_a_whole(frames, patches.select(np.arange(patches.count) == index))
    return cv2.dilate(patches.select(likely), disc(2)).view(bool)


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

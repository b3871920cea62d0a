"""Finding slow things, which may cover a place in every key frame.

No statistic of that place can tell them from the scene, but their motion can. From one key frame
to the next the same pattern moves on one way, while leaves go to and fro and waves do not last.
Distances are in the frames' pixels, and differences in 8-bit levels.
"""

from itertools import pairwise

import cv2
import numpy as np

from ...camera import flow, poses
from ...imaging.images import blur, evenly, sum_channels
from ...imaging.regions import Regions, closed, disc, filled, opened

_LEAST_FRAMES, _STEPS = 20, 6
_LEAST_STEPS = 4
"""A thing that is moved once, such as a chair, does not creep."""
_LEAST_WAY, _STRAIGHT = 1.0, 0.8
"""How far it must get, and what share of all its steps that must be."""
_GAIN, _FLOOR, _RIGID_GAIN = 1.6, 0.35, 1.15
"""A step is real if the misfit without it is so many times as large, and so much more. The last is
for a step of the whole thing, without its limbs' own."""
_MOST_WAY, _MOST_AREA = 0.6, 0.2
"""As shares of its own size, and of the picture. What goes further uncovers its place, and what is
larger may be a river, or a camera that sags."""
_CALMER, _FAR_CALMER = 3.5, 6.0
"""Its surroundings must change so many times less than it does, or it is wind or shake. Beside far
calmer ones it need not step as a whole, which someone who walks towards the camera does not."""
_OUTLINE = 0.3
"""An outline is at least this share as steep as the steepest edges that move."""
_ALONG = 0.1
"""The share of an edge's step that must show as change before the edge is taken to rest."""
_MOVING_SHARE = 0.05
"""Of a shape, so much must lie on those edges."""


def find_creeping(frames: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A boolean (T, H, W) map of such things in float (T, H, W, C) frames.

    The frames must be in their order and at one exposure. What is not always ``seen`` is left out.
    """
    covered = np.zeros(frames.shape[:3], bool)
    if len(frames) < _LEAST_FRAMES:
        return covered
    chosen = evenly(range(len(frames)), _STEPS + 1)
    greys = [sum_channels(frames[at]) * np.float32(255 / frames.shape[3]) for at in chosen]
    for region, way in _drifting(greys, np.all(seen[chosen], axis=0)):
        shapes = [_shape(greys, index, region, way) for index in range(len(greys))]
        for (start, end), (first, second) in zip(pairwise(chosen), pairwise(shapes), strict=True):
            covered[start : end + 1] |= first | second
        covered |= np.sum(shapes, 0) > _LEAST_STEPS  # as an outline may have a gap now and then
    return covered


def _drifting(greys: list[np.ndarray], seen: np.ndarray) -> list[tuple[np.ndarray, complex]]:
    """Each loose region in which something keeps going one way, and that way as x + iy.

    Each picture is compared with the next but one, as such a step stands further out of the noise.
    """
    pairs = [*zip(greys, greys[2:], strict=False)]
    flows = [flow.dense(cv2.convertScaleAbs(a), cv2.convertScaleAbs(b), patch=6) for a, b in pairs]
    motions, overlap = np.stack(flows).view(np.complex64)[..., 0], 2 * len(pairs) / _STEPS
    way, path = np.abs(motions.sum(0)) / overlap, np.abs(motions).sum(0) / overlap
    drifts = closed(opened(((way > _LEAST_WAY) & (2 * way > path) & seen).view(np.uint8)), 2)
    regions, steps = Regions(drifts), []
    around = regions.ring(1, 5)
    for (first, second), motion in zip(pairs, motions, strict=True):
        resting = _misfit(first, second)
        step = regions.sum(resting * motion.real) + 1j * regions.sum(resting * motion.imag)
        step /= regions.sum(resting) + 1e-6
        bent, rigid = (_misfit(first, _moved(second, m)) for m in (motion, regions.paint(step)))
        usual = np.exp(around.mean(np.log(resting + _FLOOR))) - _FLOOR  # a head may nod there
        whole = np.minimum(_RIGID_GAIN * regions.mean(rigid), _FAR_CALMER * usual)
        proofs = [_GAIN * regions.mean(bent) + _FLOOR, whole]
        least = np.max([*proofs, _CALMER * usual], 0)
        steps.append((regions.mean(resting) > least) * step / overlap)
    ways = np.sum(steps, 0)
    is_straight = np.abs(ways) > np.maximum(_LEAST_WAY, _STRAIGHT * np.abs(steps).sum(0))
    is_slow = (np.abs(ways) < _MOST_WAY * regions.areas**0.5) & (
        regions.areas < _MOST_AREA * seen.size
    )
    found = np.flatnonzero(is_straight & is_slow & (np.count_nonzero(steps, 0) >= _LEAST_STEPS))
    return [(regions.select(np.arange(regions.count) == at), ways[at]) for at in found]


def _shape(greys: list[np.ndarray], index: int, region: np.ndarray, way: complex) -> np.ndarray:
    """What is enclosed in one picture by those edges near ``region`` that may be moving."""
    grey, step = greys[index], way / abs(way) * min(1.5, abs(way) / 3)
    others = [greys[at] for at in (index - 3, index + 3) if 0 <= at <= _STEPS]
    *changes, expected = (
        cv2.blur(_misfit(grey, other), (3, 3)) for other in [*others, _moved(grey, step)]
    )
    slope = cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, disc(1))
    # An edge that lies along the way would not change in either case.
    rests = _GAIN * np.min(changes, 0) + _FLOOR + _ALONG * abs(step) * slope < expected
    slope *= filled(cv2.dilate(region, disc(4))) * ~rests
    moving = slope * np.max(changes, 0) * region
    steepest = np.average(slope, weights=moving**2 + 1e-9)
    shapes = Regions(opened(filled(closed((slope > _OUTLINE * steepest).view(np.uint8), 1))))
    return shapes.select(shapes.mean(moving > _OUTLINE**2 * moving.max()) > _MOVING_SHARE).view(
        bool
    )


def _misfit(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Blurred, or a sensor's noise would hide a step of half a pixel."""
    return np.abs(blur(first - second, 1.2))


def _moved(grey: np.ndarray, motion: np.ndarray | complex) -> np.ndarray:
    """What is found that far, as x + iy, from each pixel."""
    return flow.pull(
        grey, poses.grid(grey.shape) + np.asarray(motion, np.complex64)[..., None].view("f4")
    )

"""Which entries of the key frames show an object, judged before any low-rank model exists.

The first guess at the empty scene, the plate, is what repeats most. But a person who stands still
repeats too, and only outlines tell the two apart. Where a frame differs from the plate, the edge of
that region is an edge in whichever of the two holds the object.
"""

from functools import reduce
from itertools import pairwise

import cv2
import numpy as np

from . import light
from .images import LEVEL, blur, masked_median, resize, sum_channels
from .regions import Regions, closed, disc, opened

_CONTRAST = 9 * LEVEL
"""The least difference from the plate that makes a region."""
_CLEANER = 0.12
"""The outline score above which a frame shows a region emptier than the plate does."""
_NOVEL = 0.45
"""The share of new edges above which a region is an object, and not a change of light."""
_EDGE_NOISE = 6 * LEVEL
_PATCH = 4
_REPEAT = 3 * LEVEL
"""The difference at which two patches count half as the same."""
_WITNESSES = 3
"""Frames that must show the same thing before it may enter the plate."""


def find_objects_(frames: np.ndarray) -> np.ndarray:
    """A boolean (T, H, W) map of objects in float (T, H, W, C) frames. No pixel is always one.

    The frames are left with their changes of light taken out.
    """
    objects = np.zeros(frames.shape[:3], bool)
    if len(frames) < 3:
        return objects
    light.level_exposure_(frames, _commonest(frames))
    threshold = _CONTRAST + 2 * _restlessness(frames)
    plate = _commonest(frames)
    light.level_locally_(frames, plate)
    edges = np.stack([_edges(frame) for frame in frames])
    plate = _without_ghosts(plate, frames, edges, threshold)

    for last in (False, True):
        plate_edges = _edges(plate)
        for index, (frame, frame_edges) in enumerate(zip(frames, edges, strict=True)):
            regions, scores = _compare(frame, frame_edges, plate, plate_edges, threshold)
            novel = _is_novel(regions, _edges(frame - plate), frame_edges + plate_edges)
            objects[index] = regions.select(novel & (scores < _CLEANER))
        objects &= ~objects.all(0)
        if not last:
            rows = zip(frames.swapaxes(0, 1), objects.swapaxes(0, 1), strict=True)
            plate = np.stack([masked_median(row, ~found[..., None]) for row, found in rows])
    return objects


def _commonest(frames: np.ndarray) -> np.ndarray:
    """A mosaic that takes each patch from the frame that the most others repeat there.

    Unlike a median it needs no majority, and does not smear objects until they have no outline.
    """
    count, height, width, _ = frames.shape
    grid = (-(-height // _PATCH), -(-width // _PATCH))
    small = np.stack([resize(frame, (2 * grid[0], 2 * grid[1])) for frame in frames])
    support = np.zeros((count, *grid), np.float32)
    for index in range(1, count):
        apart = _distance(small[:index], small[index])
        apart = cv2.resize(apart.reshape(-1, 2 * grid[1]), None, fx=0.5, fy=0.5).reshape(-1, *grid)
        alike = 1 / (1 + np.square(apart / _REPEAT))
        support[:index] += alike
        support[index] += alike.sum(0)
    best = np.argmax([blur(votes, 2) for votes in support], 0).astype(np.uint8)
    chosen = resize(best, (height, width), cv2.INTER_NEAREST)
    return np.take_along_axis(frames, chosen[None, ..., None], 0)[0]


def _restlessness(frames: np.ndarray) -> np.ndarray:
    """Water and leaves change between all frames; a busy spot is quiet between at least a few."""
    changes = np.stack([cv2.blur(_distance(*pair), (7, 7)) for pair in pairwise(frames)])
    changes.sort(0)
    return changes[len(changes) // 16].copy()


def _without_ghosts(
    plate: np.ndarray, frames: np.ndarray, edges: np.ndarray, threshold: np.ndarray
) -> np.ndarray:
    """Paste into the plate each region that has less of an outline, if other frames confirm it."""
    plate_edges, quiet = _edges(plate), 0
    for index in list(range(len(frames))) * 2:
        frame, frame_edges = frames[index], edges[index]
        regions, scores = _compare(frame, frame_edges, plate, plate_edges, threshold)
        quiet += 1
        if (scores > _CLEANER).any():
            cleaner, votes = regions.select(scores > _CLEANER).view(bool), np.zeros_like(threshold)
            alike = _distance(frames[:, cleaner], frame[cleaner]) <= threshold[cleaner]
            votes[cleaner] = np.where(alike.sum(0) >= _WITNESSES, 1, -1)
            paste = cv2.dilate(regions.select(regions.sum(votes) > 0), disc(2)).view(bool)
            plate[paste], plate_edges[paste] = frame[paste], frame_edges[paste]
            quiet = 0 if paste.any() else quiet
        if quiet == len(frames):
            break
    return plate


def _compare(
    frame: np.ndarray,
    frame_edges: np.ndarray,
    plate: np.ndarray,
    plate_edges: np.ndarray,
    threshold: np.ndarray,
) -> tuple[Regions, np.ndarray]:
    """The regions where the frame differs from the plate, each scored from −1 to 1.

    At −1 the region's outline is an edge in the frame alone, and at 1 in the plate alone.
    """
    differs = opened(closed((_distance(frame, plate) > threshold).view(np.uint8), 1))
    regions = Regions(differs)
    outlines = regions.within(cv2.morphologyEx(differs, cv2.MORPH_GRADIENT, disc(1)))
    in_plate, in_frame = outlines.sum(plate_edges), outlines.sum(frame_edges)
    return regions, (in_plate - in_frame) / (in_plate + in_frame + 1e-6)


def _is_novel(regions: Regions, changed_edges: np.ndarray, all_edges: np.ndarray) -> np.ndarray:
    """Whether enough of each region's edges are new. Light leaves the scene's edges in place."""
    excess = (changed_edges - _EDGE_NOISE).clip(0, np.inf) - _NOVEL * all_edges
    return regions.sum(excess) + regions.border().sum(excess) > 0


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The largest difference in any channel."""
    differences = np.abs(first - second)
    return reduce(np.maximum, (differences[..., channel] for channel in range(first.shape[-1])))


def _edges(image: np.ndarray) -> np.ndarray:
    across, down = (cv2.Sobel(image, cv2.CV_32F, *axes, ksize=1) for axes in ((1, 0), (0, 1)))
    return np.sqrt(sum_channels((across**2 + down**2).reshape(image.shape)))

"""Which entries of the key frames show an object, judged before any low-rank model exists.

A low-rank model cannot tell a person who stands still from the scene: both repeat. Outlines can.
Where a frame differs from a guess at the empty scene, the plate, the edge of that region is an
edge in whichever of the two holds the object.
"""

from functools import reduce
from itertools import pairwise

import cv2
import numpy as np

from .images import LEVEL, closed, disc, label, masked_median, median, opened, resize

_CONTRAST = 12 * LEVEL
"""The least difference from the plate that makes a region."""
_CLEANER = 0.1
"""The outline score above which a frame shows a region emptier than the plate does."""
_NOVEL = 0.3
"""The share of new edges above which a region is an object, and not a change of light."""
_EDGE_NOISE = 6 * LEVEL
_LIGHT_SCALE, _ALIKE = 1.0, 0.75
_WITNESSES = 3
"""Frames that must show the same thing before it may enter the plate."""


def find_objects(frames: np.ndarray) -> np.ndarray:
    """A boolean (T, H, W) map of objects in float (T, H, W, C) frames. No pixel is always one."""
    objects = np.zeros(frames.shape[:3], bool)
    if len(frames) < 3:
        return objects
    frames = frames / _gains(frames, median(frames[:: 1 + len(frames) // 24]))
    # Water and leaves change between all frames; a busy spot is quiet between at least a few.
    changes = np.stack([cv2.blur(_distance(*pair), (7, 7)) for pair in pairwise(frames)])
    threshold = _CONTRAST + 2 * np.sort(changes, 0)[len(changes) // 16]

    # The first guess is a real frame, as a median smears objects until they have no outline.
    usual = median(frames[:: 1 + len(frames) // 24])
    plate = min(frames, key=lambda frame: np.minimum(_distance(frame, usual), threshold).sum())
    frames = _relit(frames, plate)
    edges = np.stack([_edges(frame) for frame in frames])
    plate = _without_ghosts(plate.copy(), frames, edges, threshold)
    for last in (False, True):
        plate_edges = _edges(plate)
        for frame, frame_edges, found in zip(frames, edges, objects, strict=True):
            labels, scores = _compare(frame, frame_edges, plate, plate_edges, threshold)
            novelty = _novelty(labels, _edges(frame - plate), frame_edges + plate_edges)
            ((novelty > _NOVEL) & (scores < _CLEANER)).take(labels, out=found)
        objects &= ~objects.all(0)
        if not last:
            plate = masked_median(frames, ~objects[..., None])
    return objects


def _novelty(labels: np.ndarray, changed_edges: np.ndarray, all_edges: np.ndarray) -> np.ndarray:
    """The share of each region's edges that is new. Light leaves the scene's edges in place."""
    owners = cv2.dilate(labels, disc(1))
    inside, count = owners > 0, int(labels.max()) + 1
    changed = np.maximum(changed_edges[inside] - _EDGE_NOISE, 0)
    total = np.bincount(owners[inside], all_edges[inside], count)
    return np.bincount(owners[inside], changed, count) / (total + 1e-6)


def _without_ghosts(
    plate: np.ndarray, frames: np.ndarray, edges: np.ndarray, threshold: np.ndarray
) -> np.ndarray:
    """Paste into the plate each region that has less of an outline, if other frames confirm it."""
    plate_edges, quiet = _edges(plate), 0
    for index in list(range(len(frames))) * 2:
        frame, frame_edges = frames[index], edges[index]
        labels, scores = _compare(frame, frame_edges, plate, plate_edges, threshold)
        cleaner, quiet = (scores > _CLEANER).take(labels), quiet + 1
        if cleaner.any():
            alike = _distance(frames[:, cleaner], frame[cleaner]) <= threshold[cleaner]
            votes = np.where(alike.sum(0) >= _WITNESSES, 1, -1)
            confirmed = np.bincount(labels[cleaner], votes, len(scores)) > 0
            paste = cv2.dilate(confirmed.take(labels).view(np.uint8), disc(2)).view(bool)
            plate[paste], plate_edges[paste] = frame[paste], frame_edges[paste]
            quiet = 0 if confirmed.any() else quiet
        if quiet == len(frames):
            break
    return plate


def _gains(frames: np.ndarray, plate: np.ndarray) -> np.ndarray:
    """Each frame's commonest ratio to the plate, per channel: objects may cover most of it."""
    ratios = np.log((frames[:, ::3, ::3] + 2 * LEVEL) / (plate[::3, ::3] + 2 * LEVEL))
    ordered = np.sort(ratios.reshape(len(frames), -1, frames.shape[3]), 1)
    span = ordered.shape[1] // 3
    tightest = (ordered[:, span:] - ordered[:, : ordered.shape[1] - span]).argmin(1, keepdims=True)
    return np.exp(np.take_along_axis(ordered, tightest + span // 2, 1))[:, None]


def _relit(frames: np.ndarray, plate: np.ndarray) -> np.ndarray:
    """Divide out smooth changes of light, measured where a frame still shows the plate's texture."""
    size = (max(1, plate.shape[0] // 6), max(1, plate.shape[1] // 6))

    def detail(image: np.ndarray) -> np.ndarray:
        grey = image @ np.full(image.shape[2], 1 / image.shape[2], np.float32)
        return grey - cv2.blur(grey, (5, 5))

    def spread(values: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(resize(values, size), (0, 0), _LIGHT_SCALE).reshape(*size, -1)

    plate_detail, relit = detail(plate), np.empty_like(frames)
    plate_energy = cv2.blur(plate_detail**2, (7, 7)) + (LEVEL / 2) ** 2
    for frame, out in zip(frames, relit, strict=True):
        frame_detail = detail(frame)
        product, energy = (cv2.blur(frame_detail * d, (7, 7)) for d in (plate_detail, frame_detail))
        alike = (product > _ALIKE * np.sqrt(np.abs(energy) * plate_energy)).astype(np.float32)
        alike = cv2.merge([alike] * frame.shape[2]).reshape(frame.shape)
        gains = (spread(plate * alike) + 0.02) / (spread(frame * alike) + 0.02)
        np.multiply(frame, resize(gains, plate.shape[:2], cv2.INTER_LINEAR), out=out)
    return relit


def _compare(
    frame: np.ndarray,
    frame_edges: np.ndarray,
    plate: np.ndarray,
    plate_edges: np.ndarray,
    threshold: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Label the regions where the frame differs from the plate, and score each from −1 to 1.

    At −1 the region's outline is an edge in the frame alone, and at 1 in the plate alone.
    """
    differs = (_distance(frame, plate) > threshold).view(np.uint8)
    regions, kernel = opened(closed(differs, 1)), disc(1)
    count, labels = label(regions)
    outline = cv2.morphologyEx(regions, cv2.MORPH_GRADIENT, kernel).view(bool)
    owners = cv2.dilate(labels, kernel)[outline]
    in_plate = np.bincount(owners, plate_edges[outline], count)
    in_frame = np.bincount(owners, frame_edges[outline], count)
    return labels, (in_plate - in_frame) / (in_plate + in_frame + 1e-6)


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The largest difference in any channel."""
    return reduce(np.maximum, np.moveaxis(np.abs(first - second), -1, 0))


def _edges(image: np.ndarray) -> np.ndarray:
    across, down = (cv2.Sobel(image, cv2.CV_32F, *axes, ksize=1) for axes in ((1, 0), (0, 1)))
    return np.sqrt((across**2 + down**2).reshape(image.shape) @ np.ones(image.shape[2], np.float32))

"""What moves with the camera: a black rim, a logo, a burnt-in clock."""

import cv2
import numpy as np

from . import flow, poses

_OUTER = 0.22
"""Logos and clocks are looked for within this share of the picture from its edge. Further in,
what keeps its place is rather a subject that the camera follows."""
_BLACK, _EDGE = 24, 16
"""In levels."""
_SQUARE = np.ones((3, 3), np.uint8)


def find_overlay(
    greys: list[np.ndarray], placed: list[np.ndarray], before: np.ndarray | None
) -> np.ndarray:
    """A boolean map of the frames' cells. ``placed`` are their poses on a canvas.

    What was found ``before`` needs no new proof for as long as it is there.
    """
    size = greys[0].shape
    rim = _black_rim(np.max(greys, 0))
    edges = np.min([cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, _SQUARE) for grey in greys[::2]], 0)
    change = np.quantile(np.abs(greys - np.median(greys, 0)), 0.6, axis=0)
    proven = _mismatch(greys, placed) > 3 * change + 8
    fixed = (edges > _EDGE) & (4 * change < edges) & (proven if before is None else proven | before)
    rows, columns = (round(_OUTER * side) for side in size)
    fixed[rows : size[0] - rows, columns : size[1] - columns] = False
    fixed &= cv2.dilate(rim.view(np.uint8), _SQUARE) == 0
    # Text is a row of such cells, and its last digits keep changing.
    fixed &= cv2.boxFilter(fixed.view(np.uint8), -1, (7, 7), normalize=False) >= 6
    reach = np.ones((5, 2 * max(3, size[1] // 24) + 1), np.uint8)
    return rim | (cv2.dilate(fixed.view(np.uint8), reach) > 0)


def _black_rim(brightest: np.ndarray) -> np.ndarray:
    """Whole rows and columns at the edge that are always black, and the one that each blurs."""
    rim = np.zeros(brightest.shape, bool)
    for turns in range(4):
        lit = np.rot90(brightest, turns).mean(1) > _BLACK
        if 0 < (count := int(lit.argmax())) < 0.4 * len(lit):
            np.rot90(rim, turns)[: count + 1] = True
    return rim


def _mismatch(greys: list[np.ndarray], placed: list[np.ndarray]) -> np.ndarray:
    """How far each cell is, on average, from what other frames show of that place in the scene."""
    size, count = greys[0].shape, len(greys)
    total, pairs = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for first in range(0, count, 1 + count // 12):
        for second in ((first + step) % count for step in (1 + count // 4, -1 - count // 8)):
            pose = np.linalg.solve(placed[second], placed[first])
            if poses.distance(pose, size) > 1.0:
                places = poses.moved(poses.grid(size), pose)
                inside = poses.lies_in(places, size, None, margin=0)
                total += cv2.absdiff(greys[first], flow.pull(greys[second], places)) * inside
                pairs += inside
    return total / np.maximum(pairs, 2)

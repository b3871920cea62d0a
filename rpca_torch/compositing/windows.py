"""Parts of a frame, in cells, in corners and in the frame's own pixels."""

from collections.abc import Iterator

import cv2
import numpy as np

from ..activity import BoundingBox
from ..imaging.regions import disc


def windows(marks: np.ndarray, margin: int) -> Iterator[tuple[BoundingBox, np.ndarray]]:
    """Each group of marks that lie near each other: a box with a margin, and its part of that."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(marks, disc(margin)))
    for label, (left, top, width, height, _) in enumerate(stats[1:].tolist(), 1):
        box = BoundingBox(left, top, left + width, top + height)
        yield box, labels[box.slices] == label


def scaled(box: BoundingBox, factor: int) -> tuple[slice, slice]:
    return BoundingBox(*(factor * edge for edge in box)).slices


def enlarged(values: np.ndarray, factor: int, like: np.ndarray) -> np.ndarray:
    """Interpolated, and cut off where the picture ``like`` ends."""
    large = values if factor == 1 else cv2.resize(values, None, fx=factor, fy=factor)
    return large.reshape(*large.shape[:2], *values.shape[2:])[: len(like), : like.shape[1]]

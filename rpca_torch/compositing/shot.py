"""A frame with what is known of it, and which of its objects last."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..activity import Box
from ..imaging import Frame
from ..imaging.regions import Regions, disc

REACH = 3
"""How many frames before and after one are looked at."""
_SPEED = 3
"""How far an object is looked for in the next frame, in cells."""
_LASTING, _SURE, _LARGE = 0.7, 0.97, 0.01
"""An object is in this share of those frames, or has this mean chance, or this share of a frame."""


@dataclass(frozen=True, eq=False)
class Shot:
    frame: Frame
    background: np.ndarray
    reduced_background: np.ndarray
    chances: np.ndarray
    """Of an object, at each corner of each cell."""
    noise: np.ndarray
    """How far each cell strays when nothing is there."""
    watched: np.ndarray | None
    """Boolean, at the full size: where objects count, if not everywhere."""
    behind: Callable[[np.ndarray, tuple[slice, slice]], np.ndarray | None]
    """Given the covered cells in a window of cells: a better background for it, if there is one."""

    @cached_property
    def found(self) -> np.ndarray:
        """1 in each cell that the mask touches."""
        return (in_cells((self.chances > 0.5).view(np.uint8) * 255, self.frame) > 0).view(np.uint8)

    def lasting(self, around: Sequence["Shot"]) -> np.ndarray:
        """Those cells without the specks that come and go. ``around`` holds this shot too."""
        place, regions = around.index(self), Regions(self.found)
        presence = np.zeros(regions.count)
        for index, other in enumerate(around):
            square = np.ones((2 * _SPEED * abs(index - place) + 1,) * 2, np.uint8)
            presence += regions.mean(cv2.dilate(other.found, square)) > 0.5
        peaks = cv2.dilate(self.chances, np.ones((2, 2), np.uint8), anchor=(0, 0))[::2, ::2]
        is_clear = (regions.mean(peaks) > _SURE) | (regions.areas > _LARGE * self.found.size)
        return regions.select(is_clear | (presence >= _LASTING * len(around)))


def in_corners(reduced: np.ndarray, frame: Frame) -> np.ndarray:
    """A picture at the working size, padded to whole cells."""
    down, across = (2 * cells - size for cells, size in zip(frame.cells, reduced.shape[:2]))
    padded = cv2.copyMakeBorder(reduced, 0, down, 0, across, cv2.BORDER_REPLICATE)
    return padded.reshape(*padded.shape[:2], *reduced.shape[2:])


def in_cells(reduced: np.ndarray, frame: Frame) -> np.ndarray:
    cells = cv2.resize(in_corners(reduced, frame), frame.cells[::-1], interpolation=cv2.INTER_AREA)
    return cells.reshape(*frame.cells, *reduced.shape[2:])


def windows(marks: np.ndarray, margin: int) -> Iterator[tuple[Box, np.ndarray]]:
    """Each group of marks that lie near each other: a box with a margin, and its part of that."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(marks, disc(margin)))
    for label, (left, top, width, height, _) in enumerate(stats[1:].tolist(), 1):
        box = Box(left, top, left + width, top + height)
        yield box, labels[box.slices] == label


def scaled(box: Box, factor: int) -> tuple[slice, slice]:
    return Box(*(factor * edge for edge in box)).slices


def enlarged(values: np.ndarray, factor: int, like: np.ndarray) -> np.ndarray:
    """Interpolated, and cut off where the picture ``like`` ends."""
    large = values if factor == 1 else cv2.resize(values, None, fx=factor, fy=factor)
    return large.reshape(*large.shape[:2], *values.shape[2:])[: len(like), : like.shape[1]]

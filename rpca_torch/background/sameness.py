"""Telling at a glance that a frame shows nothing new, so that an earlier one can stand for it."""

from collections.abc import Sequence

import cv2
import numpy as np

from .features import cell_side

_FLOORS, _CONTRASTS = (1.0, 3.5), (5.0, 30.0)
"""What any cell may change by, in a picture with so little and so much contrast. The mask asks for
more. All are in 8-bit levels."""
_OVER_NOISE, _MOST_NOISE = 5.0, 2.5
"""A cell may also change by so many times the mean change, if that is small enough to be noise."""
_SCALES = 2
"""Cells are compared, and squares of four, in which fainter things show."""
_GROWTH, _MOST_REPEATS = 24, 50
"""A frame stands for one more with every so many that have gone by, as the first ones must show
the noise to the model."""


class Sameness:
    def __init__(self) -> None:
        self._kept: list[np.ndarray] = []
        self._count = self._repeats = 0
        self._floor = 0.0

    def repeats(self, planes: Sequence[np.ndarray]) -> bool:
        """Whether a frame is like the last one that was not. Its first uint8 plane is full size."""
        height, width = planes[0].shape[:2]
        rows = -(-height // cell_side(height, width))
        small = [each for plane in planes for each in _reductions(plane, rows)]
        self._count += 1
        may_repeat = self._repeats < min(self._count // _GROWTH, _MOST_REPEATS)
        if (
            may_repeat
            and len(small) == len(self._kept)
            and all(map(self._alike, small, self._kept))
        ):
            self._repeats += 1
        else:
            self._kept, self._repeats = small, 0
            self._floor = float(np.interp(cv2.meanStdDev(small[0])[1].max(), _CONTRASTS, _FLOORS))
        return self._repeats > 0

    def _alike(self, first: np.ndarray, second: np.ndarray) -> bool:
        if first.shape != second.shape:
            return False
        noise = cv2.norm(first, second, cv2.NORM_L1) / first.size
        most = cv2.norm(first, second, cv2.NORM_INF)
        return noise < _MOST_NOISE and most <= self._floor + _OVER_NOISE * noise


def _reductions(plane: np.ndarray, rows: int) -> list[np.ndarray]:
    """Halved for as long as that leaves about so many ``rows``, and further for each scale."""
    sizes = [plane]
    while min(plane.shape[:2]) > 1 and len(plane) >= rows * 2 ** (2 - _SCALES) - 1:
        height, width = len(plane) // 2, plane.shape[1] // 2
        even = plane[: 2 * height, : 2 * width]  # OpenCV is fast only at just half the size
        sizes.append(plane := cv2.resize(even, (width, height), interpolation=cv2.INTER_AREA))
    return [size.copy() for size in sizes[-_SCALES:]]

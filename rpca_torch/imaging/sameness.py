"""Telling at a glance that a frame shows nothing new, so that an earlier one can stand for it."""

from collections.abc import Sequence

import cv2
import numpy as np

from .cells import cell_side
from .images import resize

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
    def __init__(self, kept: Sequence[np.ndarray] = (), count: int = 0, run: int = 0) -> None:
        """To go on from another: what it kept, and its counts of frames and of repeats in a row."""
        self.kept, self.count, self.run = kept, count, run
        self.watched: np.ndarray | None = None
        """Boolean, of any size: where to look, if not everywhere. Set it before any frame."""
        self._masks: dict[tuple[int, ...], np.ndarray] = {}

    def repeats(self, planes: Sequence[np.ndarray]) -> bool:
        """Whether a frame is like the last one that was not. Its first uint8 plane is full size."""
        height, width = planes[0].shape[:2]
        rows = -(-height // cell_side(height, width))
        small = [each for plane in planes for each in _reductions(plane, rows)]
        self.count += 1
        may_repeat = self.run < min(self.count // _GROWTH, _MOST_REPEATS)
        if (
            may_repeat
            and [s.shape for s in small] == [s.shape for s in self.kept]
            and self._is_like(small)
        ):
            self.run += 1
        else:
            self.kept, self.run = small, 0
        return self.run > 0

    def _is_like(self, pictures: Sequence[np.ndarray]) -> bool:
        floor = float(np.interp(cv2.meanStdDev(self.kept[0])[1].max(), _CONTRASTS, _FLOORS))
        for first, second in zip(pictures, self.kept, strict=True):
            mask = self._mask(first.shape[:2])
            share = 1 if mask is None else cv2.countNonZero(mask) / mask.size
            noise = cv2.norm(first, second, cv2.NORM_L1, mask) / (share * first.size)
            most = floor + _OVER_NOISE * noise
            if noise >= _MOST_NOISE or cv2.norm(first, second, cv2.NORM_INF, mask) > most:
                return False
        return True

    def _mask(self, size: tuple[int, ...]) -> np.ndarray | None:
        if self.watched is not None and size not in self._masks:
            self._masks[size] = (resize(self.watched.astype(np.float32), size) > 0).view(np.uint8)
        return self._masks.get(size)


def _reductions(plane: np.ndarray, rows: int) -> list[np.ndarray]:
    """Halved for as long as that leaves about so many ``rows``, and further for each scale."""
    sizes = [plane]
    while min(plane.shape[:2]) > 1 and len(plane) >= rows * 2 ** (2 - _SCALES) - 1:
        height, width = len(plane) // 2, plane.shape[1] // 2
        even = plane[: 2 * height, : 2 * width]  # OpenCV is fast only at just half the size
        sizes.append(plane := cv2.resize(even, (width, height), interpolation=cv2.INTER_AREA))
    return [size.copy() for size in sizes[-_SCALES:]]

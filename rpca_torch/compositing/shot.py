"""A frame with what is known of it, and which of its objects last."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..imaging import Frame
from ..imaging.regions import Regions

REACH = 3
"""How many frames before and after one are looked at."""
_SPEED = 3
"""How far an object is looked for in the next frame, in cells."""
_SURE = 0.96
"""With this mean probability, an object counts though it is in one frame alone."""
_LIKELY, _LARGE = 0.9, 0.25
"""Otherwise it needs this probability in most frames, or this share of the largest's area."""
_FAST = 0.85
"""The mean probability of a large object that is too fast to be found in the frames beside it."""


@dataclass(frozen=True, eq=False)
class CompositeInput:
    frame: Frame
    background: np.ndarray
    reduced_background: np.ndarray
    probabilities: np.ndarray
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
        return (self.frame.in_cells((self.probabilities > 0.5).view(np.uint8) * 255) > 0).view(
            np.uint8
        )

    def lasting(self, around: Sequence["CompositeInput"]) -> np.ndarray:
        """Those cells without the specks that come and go. ``around`` holds this shot too."""
        place, (regions, probabilities) = around.index(self), self._regions
        presence = np.zeros(regions.count)
        for index, other in enumerate(around):
            square = np.ones((2 * _SPEED * abs(index - place) + 1,) * 2, np.uint8)
            presence += regions.mean(cv2.dilate(other._likely, square)) > 0.5
        # What moves fast has much the same area in the next frame, elsewhere. A flash adds area.
        beside = [s.found.sum() for index, s in enumerate(around) if abs(index - place) == 1]
        added = int(self.found.sum()) - int(max(beside, default=0))
        is_fast = (probabilities > _FAST) & _is_large(regions) & (regions.areas > 2 * added)
        whole = regions.select((probabilities > _SURE) | (2 * presence > len(around)) | is_fast)
        # An object that a flash has swallowed keeps the cells that it has in most frames.
        return whole | (self.found & (2 * sum(s._likely for s in around) > len(around)))

    @cached_property
    def _regions(self) -> tuple[Regions, np.ndarray]:
        """With the mean probability of each."""
        peaks = cv2.dilate(self.probabilities, np.ones((2, 2), np.uint8), anchor=(0, 0))[::2, ::2]
        return (regions := Regions(self.found)), regions.mean(peaks)

    @cached_property
    def _likely(self) -> np.ndarray:
        regions, probabilities = self._regions
        return regions.select((probabilities > _LIKELY) | _is_large(regions))


def _is_large(regions: Regions) -> np.ndarray:
    return regions.areas > _LARGE * regions.areas.max()

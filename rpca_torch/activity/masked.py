"""What this package is given of each frame."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..camera import poses
from ..imaging import Frame
from .blobs import Blob, find_blobs
from .boxes import BoundingBox

_CONTROL_GRID = 24, 32
"""The rows and columns of the patches in `MaskedFrame.control`."""


class Moment(NamedTuple):
    """A frame's number in the outputs, and its time in the input."""

    frame: int
    seconds: float

    @classmethod
    def of(cls, frame: Frame) -> "Moment":
        return cls(int(frame.number), frame.seconds)


class MaskedFrame:
    """A frame with its background and its mask. All pictures here are at the working size."""

    def __init__(self, frame: Frame, background: np.ndarray, mask: np.ndarray) -> None:
        self.frame = frame
        self.background = background
        self.mask = mask
        self.when = Moment.of(frame)
        self.scale = frame.side // 2
        self.smoothing = (round(3 / self.scale) or 1,) * 2
        """A blur that leaves little of a sensor's noise. Reducing a frame does a part of that."""
        self.motion = None if frame.motion is None else poses.in_pixels(frame.motion, 2)
        """The camera's motion, as a homography from the last frame's pixels to this frame's."""

    @property
    def image(self) -> np.ndarray:
        return self.frame.reduced_bytes

    def enlarged(self, box: BoundingBox) -> BoundingBox:
        """A box of the working size, in the frame's own pixels."""
        return BoundingBox(*(self.scale * edge for edge in box)) & BoundingBox(
            0, 0, *self.frame.shape[1::-1]
        )

    @cached_property
    def blobs(self) -> list[Blob]:
        return find_blobs(self.mask)

    @cached_property
    def control(self) -> np.ndarray:
        """The (C, points) means of small patches all over the frame; NaN on an object."""
        means = self._patches.sum(0, np.uint16).T.astype(np.float32, order="C") / len(self._patches)
        means[:, self.mask.take(_grid(*self.mask.shape)).any(0)] = np.nan
        return means

    @cached_property
    def sharpness(self) -> np.ndarray:
        """The range of the grey or green in each of those patches; NaN on an object."""
        return np.ptp(self._patches[..., self.image.shape[2] // 2], axis=0) + 0 * self.control[0]

    @cached_property
    def _patches(self) -> np.ndarray:
        return self.image.reshape(self.mask.size, -1).take(_grid(*self.mask.shape), 0)


@cache
def _grid(height: int, width: int) -> np.ndarray:
    """(9, points) flat indices of 3×3 patches on a grid."""

    def lines(size: int, count: int) -> np.ndarray:
        return (np.linspace(1, size - 2, count).astype(int) + np.c_[-1:2]).clip(0, size - 1)

    rows, columns = map(lines, (height, width), _CONTROL_GRID)
    return (rows[:, None, :, None] * width + columns[None, :, None, :]).reshape(9, -1)

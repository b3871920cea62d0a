"""The adapter's images of more than 8 bits, which its model sees as uint8."""

from typing import NamedTuple

import cv2
import numpy as np

from ..imaging import ValueRange

DTYPES = np.uint8, np.uint16, np.float32, np.float64
_BYTE_RANGE = 1.5, 300
"""An image whose greatest value is between these is on OpenCV's scale of 0..255."""


class Depth(NamedTuple):
    """Of the images so far. The values that 0 and 255 stand for are kept once they are known."""

    dtype: str = "uint8"
    low: float = 0.0
    high: float = 255.0

    def after(self, image: np.ndarray) -> "Depth":
        if image.dtype == np.uint8:
            return Depth()
        depth = self if self.dtype == image.dtype.name else Depth(image.dtype.name)
        if depth[1:] == Depth()[1:] and not _BYTE_RANGE[0] < np.nanmax(image) < _BYTE_RANGE[1]:
            found = ValueRange.of([image], with_margin=True)
            return Depth(depth.dtype, found.low, found.high) if found.shows_scene else depth
        return depth

    def to_bytes(self, image: np.ndarray) -> np.ndarray:
        if image.dtype == np.uint8:
            return image
        above = np.fmax(image.astype(np.float32) - np.float32(self.low), 0)
        return cv2.convertScaleAbs(above, alpha=255 / (self.high - self.low)).reshape(image.shape)

    def from_bytes(self, image: np.ndarray) -> np.ndarray:
        values = self.low + image * np.float32((self.high - self.low) / 255)
        is_whole = np.dtype(self.dtype).kind == "u"
        return (values.round().clip(0, 65535) if is_whole else values).astype(self.dtype)

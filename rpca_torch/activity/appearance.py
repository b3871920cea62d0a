"""What an object looks like, so that it can be told from those that it meets."""

import itertools
import math
from typing import NamedTuple

import cv2
import numpy as np

from .blobs import Blob
from .masked import MaskedFrame

_BANDS = 3
"""An object is cut into so many horizontal bands, as a head, a coat and legs differ."""
_BINS = 16
_RANGES = (0, 256), (96, 160), (96, 160)
"""The levels that the histograms of Y, Cr and Cb cover. Cameras' colours are pale."""
_HEIGHT_WEIGHT = 0.3
"""What an object that is e times as tall adds to a distance."""


class Appearance(NamedTuple):
    histograms: np.ndarray
    """Of the object's colours, with one row for each band. A row sums to 1."""
    log_height: float

    @classmethod
    def of(cls, blob: Blob, shown: MaskedFrame) -> "Appearance":
        image = shown.image[blob.box.slices]
        if image.shape[2] == 3:
            image = cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb)
        channels = _RANGES[: image.shape[2]]
        edges = (len(image) * band // _BANDS for band in range(_BANDS + 1))
        bands = (np.s_[top : max(bottom, top + 1)] for top, bottom in itertools.pairwise(edges))
        histograms = [
            cv2.calcHist([image[band]], [channel], blob.pixels[band], [_BINS], levels)
            for band in bands
            for channel, levels in enumerate(channels)
        ]
        counts = np.reshape(histograms, (_BANDS, -1))
        return cls(counts / counts.sum(1, keepdims=True).clip(1), math.log(len(image)))

    def distance(self, other: "Appearance") -> float:
        """Hellinger's, and more if the heights differ. One person's looks are about 0.5 apart."""
        colours = cv2.norm(np.sqrt(self.histograms), np.sqrt(other.histograms))
        return colours + _HEIGHT_WEIGHT * abs(self.log_height - other.log_height)

    def towards(self, other: "Appearance", share: float) -> "Appearance":
        return Appearance(
            self.histograms + share * (other.histograms - self.histograms),
            self.log_height + share * (other.log_height - self.log_height),
        )

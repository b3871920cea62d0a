"""Binary images, as uint8 zeros and ones: their morphology, and sums over their regions."""

import copy
import functools
from typing import Self

import cv2
import numpy as np


@functools.cache
def disc(radius: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1, 2 * radius + 1))


def closed(mask: np.ndarray, radius: int) -> np.ndarray:
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, disc(radius))


def opened(mask: np.ndarray) -> np.ndarray:
    return cv2.morphologyEx(mask, cv2.MORPH_OPEN, disc(1))


class Regions:
    """The connected regions of a mask. Results have an entry for each, and an unused entry 0.

    Only the regions' own pixels are visited, which in most frames are few.
    """

    def __init__(self, mask: np.ndarray, connectivity: int = 8) -> None:
        self.count, self._labels = cv2.connectedComponents(mask, None, connectivity, cv2.CV_16U)
        self.pixels = np.flatnonzero(mask.view(bool))
        self.owners: np.ndarray = self._labels.take(self.pixels)

    @property
    def areas(self) -> np.ndarray:
        return np.bincount(self.owners, minlength=self.count)

    def sum(self, image: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, image.take(self.pixels), self.count)

    def mean(self, image: np.ndarray) -> np.ndarray:
        return self.sum(image) / np.maximum(self.areas, 1)

    def select(self, chosen: np.ndarray) -> np.ndarray:
        """The mask of the regions for which ``chosen`` is true."""
        mask = np.zeros(self._labels.shape, np.uint8)
        mask.put(self.pixels, chosen.take(self.owners))
        return mask

    def within(self, mask: np.ndarray) -> Self:
        """The pixels of ``mask``, each in the name of the region that it lies in or touches."""
        return self._over(cv2.dilate(self._labels, disc(1)), mask.view(bool))

    def _over(self, labels: np.ndarray, mask: np.ndarray) -> Self:
        other = copy.copy(self)
        other.pixels = np.flatnonzero(mask)
        other.owners = labels.take(other.pixels)
        return other

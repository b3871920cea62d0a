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


def filled(mask: np.ndarray) -> np.ndarray:
    """Without its holes."""
    outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(mask.copy(), outlines, -1, 1, cv2.FILLED)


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
        return self.paint(chosen).view(np.uint8)

    def paint(self, values: np.ndarray) -> np.ndarray:
        """An image with each region's value, and 0 between them."""
        image = np.zeros(self._labels.shape, values.dtype)
        image.put(self.pixels, values.take(self.owners))
        return image

    def ring(self, inner: int, outer: int) -> Self:
        """The pixels round each region, between those two distances from it."""
        mask = (self._labels > 0).view(np.uint8)
        return self.within(cv2.dilate(mask, disc(outer)) - cv2.dilate(mask, disc(inner)), outer)

    def within(self, mask: np.ndarray, reach: int = 1) -> Self:
        """The pixels of ``mask``, each in the name of the region that it lies in or near."""
        other = copy.copy(self)
        other.pixels = np.flatnonzero(mask.view(bool))
        other.owners = cv2.dilate(self._labels, disc(reach)).take(other.pixels)
        return other

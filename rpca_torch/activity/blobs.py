"""The blobs in one mask: its connected components, with those that lie close together joined."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from .boxes import BoundingBox

MAX_OBJECTS = 100
"""Only so many blobs are taken from a mask, so that a snowstorm costs no more than a crowd."""
SPECK = 0.012
"""A speck's side is under this share of the frame's diagonal."""
_REACH = 0.004
"""Pieces within twice this share of the frame's diagonal are parts of one object."""


class Blob(NamedTuple):
    """One object in one mask."""

    box: BoundingBox
    pixels: np.ndarray
    """The object's own part of the mask, at the size of the box."""
    area: int

    def part(self, box: BoundingBox) -> "Blob":
        pixels = self.pixels[box.within(self.box)]
        return Blob(box & self.box, pixels, int(np.count_nonzero(pixels)))

    def __or__(self, other: "Blob") -> "Blob":
        box = self.box | other.box
        pixels = np.zeros((box.height, box.width), np.uint8)
        for blob in self, other:
            pixels[blob.box.within(box)] |= blob.pixels
        return Blob(box, pixels, self.area + other.area)


def find_blobs(mask: np.ndarray) -> list[Blob]:
    """The mask's blobs, the largest first."""
    if not cv2.hasNonZero(mask):
        return []
    reach = max(1, round(_REACH * math.hypot(*mask.shape)))
    joined = cv2.dilate(mask, np.ones((2 * reach + 1,) * 2, np.uint8))
    outlines, _ = cv2.findContours(joined, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    blobs = []
    for outline in sorted(outlines, key=cv2.contourArea, reverse=True)[:MAX_OBJECTS]:
        loose = BoundingBox.around(outline)
        pixels = np.zeros((loose.height, loose.width), np.uint8)
        cv2.drawContours(pixels, [outline], 0, 255, cv2.FILLED, offset=(-loose.left, -loose.top))
        pixels &= mask[loose.slices]
        blobs.append(Blob(loose, pixels, 0).part(BoundingBox.around(pixels).moved(*loose[:2])))
    return blobs

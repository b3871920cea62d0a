"""Bounding boxes, in whole pixels."""

from typing import NamedTuple

import cv2
import numpy as np


class BoundingBox(NamedTuple):
    """An upright rectangle. ``right`` and ``bottom`` lie just outside it."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, points_or_mask: np.ndarray) -> "BoundingBox":
        left, top, width, height = cv2.boundingRect(points_or_mask)
        return cls(left, top, left + width, top + height)

    @property
    def width(self) -> int:
        return max(0, self.right - self.left)

    @property
    def height(self) -> int:
        return max(0, self.bottom - self.top)

    @property
    def area(self) -> int:
        return self.width * self.height

    @property
    def centre(self) -> complex:
        return complex(self.left + self.right, self.top + self.bottom) / 2

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def __or__(self, other: "BoundingBox") -> "BoundingBox":
        return BoundingBox(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def __and__(self, other: "BoundingBox") -> "BoundingBox":
        return BoundingBox(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def moved(self, across: int, down: int) -> "BoundingBox":
        return BoundingBox(
            self.left + across, self.top + down, self.right + across, self.bottom + down
        )

    def shift_by(self, motion: np.ndarray) -> complex:
        """How far a homography moves the centre."""
        x, y, depth = motion @ (self.centre.real, self.centre.imag, 1)
        return complex(x, y) / depth - self.centre

    def carried(self, motion: np.ndarray) -> "BoundingBox":
        return self + self.shift_by(motion)

    def __add__(self, shift: complex) -> "BoundingBox":  # type: ignore[override]
        return self.moved(round(shift.real), round(shift.imag))

    def grown(self, margin: int) -> "BoundingBox":
        return BoundingBox(
            self.left - margin, self.top - margin, self.right + margin, self.bottom + margin
        )

    def within(self, outer: "BoundingBox") -> tuple[slice, slice]:
        """Where this box lies in an array that covers ``outer``."""
        return (self & outer).moved(-outer.left, -outer.top).slices

    def iou(self, other: "BoundingBox") -> float:
        """Intersection over union."""
        if self.right <= other.left or other.right <= self.left:  # most pairs, so answered at once
            return 0.0
        shared = (self & other).area
        return shared / (self.area + other.area - shared)

    def travel(self, other: "BoundingBox") -> int:
        """How far two opposite edges have both gone one way. Growing or shrinking is no travel."""
        left, top, right, bottom = (after - now for now, after in zip(self, other, strict=True))
        pairs = (left, right), (top, bottom)
        return max(0, *(min(pair) for pair in pairs), *(-max(pair) for pair in pairs))


def bounds(image: np.ndarray) -> BoundingBox:
    """The box of the whole image."""
    return BoundingBox(0, 0, image.shape[1], image.shape[0])

"""An object's path, as a few boxes between which it went straight."""

import numpy as np

from .boxes import BoundingBox

_MOST_BOXES = 24
_TOLERANCE = 0.2
"""A box is left out if its neighbours give its edges to within this share of its side."""


class ObjectPath:
    """It takes no more room, however long the object stays."""

    def __init__(self) -> None:
        self._boxes: dict[float, BoundingBox] = {}

    def add(self, seconds: float, box: BoundingBox) -> None:
        self._boxes[seconds] = box
        if len(self._boxes) > 8 * _MOST_BOXES:
            self.shorten()

    @property
    def boxes(self) -> list[tuple[float, BoundingBox]]:
        """In order, each after its time in seconds."""
        return sorted(self._boxes.items())

    def at(self, seconds: float) -> BoundingBox:
        times, boxes = zip(*self.boxes, strict=True)
        return BoundingBox(
            *(round(np.interp(seconds, times, edge)) for edge in np.transpose(boxes))
        )

    def shorten(self) -> None:
        """By Douglas and Peucker's method: keep the box that is worst explained, until none is."""
        items = self.boxes
        times = np.array([seconds for seconds, _ in items])
        edges = np.array([box for _, box in items]).T
        sides = np.sqrt([max(1, box.area) for _, box in items])
        kept = {0, len(items) - 1}
        while len(kept) < _MOST_BOXES:
            order = sorted(kept)
            guesses = [np.interp(times, times[order], edge[order]) for edge in edges]
            errors = np.abs(edges - guesses).max(0) / sides
            if errors.max() <= _TOLERANCE:
                break
            kept.add(int(errors.argmax()))
        self._boxes = dict(items[index] for index in sorted(kept))

"""The views that are kept for the camera's return."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...imaging import Frame
from ..locator import Locator, recognise
from ..views import MOST_VIEWS, View

_MOST_BYTES = 256 * 2**20


class Stop(NamedTuple):
    keys: list[Frame]
    """A few key frames with their poses in the view, if it is to be refitted from the past."""
    expires: float = math.inf
    """The number of the frame from which the view is too old to go back to."""


class Atlas:
    """The latest view comes last. Unless it is ``unbounded``, the earliest make room."""

    def __init__(
        self, views: Iterable[View] = (), expires: float = math.inf, unbounded: bool = False
    ) -> None:
        self.stops = {Locator(view): Stop([], expires) for view in views}
        self._unbounded = unbounded

    def add(self, locator: Locator, stop: Stop, replacing: Locator | None = None) -> None:
        gone = locator, replacing
        self.stops = {each: kept for each, kept in self.stops.items() if each not in gone}
        self.stops[locator] = stop
        while not self._unbounded and self._is_overfull():
            del self.stops[next(iter(self.stops))]

    def forget(self, number: float) -> None:
        """Drop the views that have expired by that frame."""
        self.stops = {each: stop for each, stop in self.stops.items() if stop.expires > number}

    def recall(self, frame: Frame, until: float) -> tuple[Locator, np.ndarray] | None:
        """The best view of the frame's place that lasts ``until`` that frame, and the pose in it.

        Older views of the place are dropped, as it is about to be learned again.
        """
        best = None
        for locator, pose in recognise(frame, [*self.stops]):
            if self.stops[locator].expires > until:
                best = best or (locator, pose)
            elif locator.serves(pose) or (locator.view.is_fixed and locator.coverage(pose) > 0.5):
                del self.stops[locator]
        return best

    def _is_overfull(self) -> bool:
        sizes = [
            locator.view.basis.nbytes + sum(key.image.nbytes for key in stop.keys)
            for locator, stop in self.stops.items()
        ]
        return len(sizes) > MOST_VIEWS or sum(sizes[1:]) > _MOST_BYTES

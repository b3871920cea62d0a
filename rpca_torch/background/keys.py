"""The key frames of a run that goes on."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .layout import NEARBY, Shot


class KeyFrames:
    """Evenly spaced shots from a run of unknown length: between half and all of ``capacity``.

    When it is full the spacing doubles, until they reach back over ``span`` frames. From then on
    the oldest goes. A camera that has moved on gets a key frame at once.
    """

    def __init__(self, capacity: int, span: float = math.inf) -> None:
        self.capacity, self.span = capacity, span
        self.shots: list[Shot] = []
        self.count, self._stride = 0, 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "frames" in state:  # of a release for fixed cameras
            here, pairs = np.eye(3), zip(state.pop("frames"), state.pop("_numbers"), strict=True)
            state["shots"] = [Shot(frame, number, here) for frame, number in pairs]
        vars(self).update(state)

    def add(self, shot: Shot) -> None:
        shot = shot._replace(number=self.count)
        while self._stride > 1 and self._stride * self.capacity >= 2 * self.span:
            self._stride //= 2  # the span was shortened
        while self.shots and self.shots[0].number <= self.count - self.span:
            del self.shots[0]
        is_new = bool(self.shots) and shot.away(self.shots[-1]) > NEARBY * shot.size[1]
        if len(self.shots) >= self.capacity and (is_new or self.count % self._stride == 0):
            if self._stride * self.capacity < self.span:
                self.shots, self._stride = self.shots[::2], 2 * self._stride
            else:
                del self.shots[0]
        if is_new or self.count % self._stride == 0:
            self.shots.append(shot)
        self.count += 1

    def keep(self, wanted: Callable[[Shot], bool]) -> None:
        """Forget the others. If few are left, new ones come more often."""
        count, self.shots = len(self.shots), list(filter(wanted, self.shots))
        if len(self.shots) < min(count, self.capacity / 2):
            self._stride = max(1, self._stride // 2)

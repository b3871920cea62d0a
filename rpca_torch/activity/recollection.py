"""What each place has lately shown: a few small pictures of the scene."""

import math
from collections import deque

import cv2
import numpy as np

from .looks import Look
from .masked import MaskedFrame

_CELLS = 110
"""Along the diagonal of a picture."""
_SAMPLES = 4
"""A cell is the mean of this many pixels across, and as many down."""
_PICTURES, _LEAST_PICTURES = 48, 6
_INTERVAL = 0.4
"""Seconds between two pictures. The newest is not asked, as the object itself may be in it."""
_POINTS = 48


class Recollection:
    def __init__(self) -> None:
        self._pictures = deque[np.ndarray](maxlen=_PICTURES + 1)
        self._taken = -math.inf
        self._earlier: np.ndarray | None = None
        self._current: np.ndarray | None = None

    def see(self, shown: MaskedFrame) -> None:
        self._current, seconds = None, shown.when.seconds
        if shown.motion is not None:  # the places are others now
            self._pictures.clear()
        elif abs(seconds - self._taken) >= _INTERVAL:
            self._current = _reduced(shown.image)
            self._pictures.append(self._current)
            self._taken, self._earlier = seconds, None

    def novelty(self, look: Look) -> float:
        """How many times more unlike the past an object is than its surroundings; 0 if unknown."""
        inside, around = (look.points(part, _POINTS) for part in (look.inside, look.around))
        if len(self._pictures) <= _LEAST_PICTURES or not len(inside) or not len(around):
            return 0.0
        if self._current is None:
            self._current = _reduced(look.shown.image)
        rows, columns, channels = self._current.shape
        if self._earlier is None:  # as (cells, channels, pictures), so that a cell is read at once
            self._earlier = np.stack([*self._pictures][:-1], -1).reshape(
                rows * columns, channels, -1
            )
        x, y = (np.concatenate([inside, around]) * (columns, rows) // look.shown.mask.shape[::-1]).T
        past = self._earlier[y * columns + x].astype(np.int16)
        distances = np.abs(past - self._current[y, x, :, None]).max(1)
        second = np.partition(distances, 1)[:, 1]  # the nearest may show an earlier visitor
        return float(second[: len(inside)].mean() / (second[len(inside) :].mean() + 1))


def _reduced(frame: np.ndarray) -> np.ndarray:
    height, width, channels = frame.shape
    scale = min(1, _CELLS / math.hypot(height, width))
    rows, columns = math.ceil(height * scale), math.ceil(width * scale)
    size = columns * _SAMPLES, rows * _SAMPLES
    samples = cv2.resize(frame, size, interpolation=cv2.INTER_NEAREST)
    cells = cv2.resize(samples, (columns, rows), interpolation=cv2.INTER_AREA)
    return cells.reshape(rows, columns, channels)

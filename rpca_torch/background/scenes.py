"""Choosing key frames, and noticing when the view changes for good."""

import numpy as np
from torch import Tensor

from .images import shrink

_GRID, _BLOCK = (4, 6), 8
_SAME_SCENE = 0.2
"""The share of a scene that must still show. Objects may cover all the rest."""


class KeyFrames:
    """Evenly spaced frames from a run of unknown length: between half and all of ``capacity``.

    When it is full the spacing doubles, up to ``max_stride``. From then on the oldest frame goes.
    """

    def __init__(self, capacity: int, max_stride: float = float("inf")) -> None:
        self.capacity, self.max_stride = capacity, max_stride
        self.frames: list[Tensor] = []
        self.count, self._stride = 0, 1

    def add(self, frame: Tensor) -> None:
        if len(self.frames) == self.capacity and self.count % self._stride == 0:
            if self._stride < self.max_stride:
                self.frames, self._stride = self.frames[::2], 2 * self._stride
            else:
                del self.frames[0]
        if self.count % self._stride == 0:
            self.frames.append(frame)
        self.count += 1


class SceneWatcher:
    """Holds frames back while they do not match the scene, until it is clear why.

    A cut is a run of frames that match each other but hardly any part of the scene so far. A lorry
    that fills the view does not hold still, and a change of light leaves the pattern as it was.
    """

    CONFIRM = 12

    def __init__(self) -> None:
        self.held: list[Tensor] = []
        self.unsettled = 0
        """Frames that matched neither the scene nor their neighbours."""
        self._scene: np.ndarray | None = None
        self._candidate = np.zeros(0)
        self._weight = 0

    def see(self, frame: Tensor) -> tuple[bool, list[Tensor]]:
        """Return the frames that are now decided, and whether a new scene begins with them."""
        pattern, released = _pattern(frame), self.held
        if self._scene is None or _agreement(self._scene, pattern) >= _SAME_SCENE:
            self._weight = min(self._weight + 1, 1000)
            self._scene = pattern if self._scene is None else self._scene
            self._scene = self._scene + (pattern - self._scene) / self._weight
            self.held = []
            return False, [*released, frame]
        if self.held and _agreement(self._candidate, pattern) >= 0.6:
            self.held.append(frame)
            return self.finish() if len(self.held) == self.CONFIRM else (False, [])
        self.unsettled += len(released)
        self.held, self._candidate = [frame], pattern
        return False, released

    def finish(self) -> tuple[bool, list[Tensor]]:
        """Decide on the held frames now. A few that match each other are enough for a cut."""
        released, self.held = self.held, []
        if cut := len(released) >= 4:
            self._scene, self._weight = self._candidate, 1
        return cut, released


def same_scene(scene: Tensor, frame: Tensor) -> bool:
    return _agreement(_pattern(scene), _pattern(frame)) >= _SAME_SCENE


def _pattern(frame: Tensor) -> np.ndarray:
    """A tiny grey picture as blocks, each less its best plane, in units of the mean brightness."""
    stride = max(1, min(frame.shape[:2]) // 80)
    grey = frame[::stride, ::stride, frame.shape[2] // 2, None]
    small = shrink(grey, (_GRID[0] * _BLOCK, _GRID[1] * _BLOCK))
    blocks = small.reshape(_GRID[0], _BLOCK, -1, _BLOCK).swapaxes(1, 2).reshape(-1, _BLOCK**2)
    return (blocks - blocks @ _PLANES @ _PLANES.T) / (float(small.mean()) + 25)


_PLANES = np.linalg.qr(
    np.vstack([np.ones(_BLOCK**2), *np.indices((_BLOCK,) * 2).reshape(2, -1)]).T
).Q


def _agreement(scene: np.ndarray, pattern: np.ndarray) -> float:
    """The share of the scene's textured blocks that the pattern still shows."""
    lengths, other_lengths = np.linalg.norm(scene, axis=1), np.linalg.norm(pattern, axis=1)
    textured, other_textured = lengths > 0.012 * _BLOCK, other_lengths > 0.012 * _BLOCK
    if textured.mean() < 0.25:  # a blank scene lasts until texture appears nearly everywhere
        return float(other_textured.mean() < 0.75)
    alike = (scene * pattern).sum(1) > 0.5 * lengths * other_lengths
    return float(alike[textured].mean())

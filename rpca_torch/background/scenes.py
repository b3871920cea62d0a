"""Noticing when the picture changes for good, and not by the camera's motion."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from torch import Tensor

from .images import resize, shrink
from .keys import KeyFrames as KeyFrames  # where pickled adapters look for it
from .odometer import Odometer

_GRID, _BLOCK = (6, 8), 8
_SAME_SCENE = 0.28
"""The least `_agreement` within a scene: objects may cover six sevenths of it."""


class _Pattern(NamedTuple):
    """A tiny grey picture as blocks, in units of the faintest texture that is no noise.

    Each block is less its rows' and columns' means: a turned camera keeps the horizon in place.
    """

    blocks: np.ndarray
    picture: np.ndarray
    blank: bool


class SceneWatcher:
    """Follows the camera, and holds frames back while they align with nothing.

    A cut is a run of frames that match each other but hardly any part of the scene so far. A lorry
    in front of the lens leaves some part just as it was, a change of light leaves the pattern, and
    a blank frame shows no scene at all.
    """

    CONFIRM = 12
    _last: Tensor | None = None

    def __init__(self) -> None:
        self.held: list[Tensor] = []
        self.motion: np.ndarray | None = None
        """The pose from the frame before the last to the last, if the camera moved."""
        self.adrift = 0
        """How many frames in a row have matched neither the scene nor each other."""
        self._odometer = Odometer()
        self._scene: _Pattern | None = None
        self._candidate = _Pattern(np.zeros(0), np.zeros(0), blank=True)
        self._weight = 0

    def see(self, frame: Tensor, apart: bool = False) -> tuple[bool, list[Tensor]]:
        """Return the frames that are now decided, and whether a new scene begins with them.

        ``apart`` says that many frames have been left out since the last.
        """
        if frame is self._last and self.motion is None and not self.held:
            return False, [frame]
        self._last = frame
        pattern, released = _pattern(frame), self.held
        self.motion = None if pattern.blank else self._odometer.see(frame, apart)
        moved = self.motion is not None
        if self._scene is None or (moved and self._odometer.reaches_back > len(self.held)):
            self._scene, self._weight = pattern, 0
        scene = self._scene
        if pattern.blank or _agreement(scene, pattern) >= _SAME_SCENE:
            if not pattern.blank:
                self._weight = min(self._weight + 1, 1000)
                blocks = scene.blocks + (pattern.blocks - scene.blocks) / self._weight
                self._scene = pattern._replace(blocks=blocks)
            self.held, self.adrift = [], 0
            return False, [*released, frame]
        if self.held and (moved or _agreement(self._candidate, pattern) >= 1):
            self.held.append(frame)
            self._candidate = pattern if moved else self._candidate
            return self.finish() if len(self.held) == self.CONFIRM else (False, [])
        # Open water changes all over too, but keeps its broad shapes from frame to frame.
        if released and _correlation(self._candidate, pattern) < 0.5:
            self.adrift += len(released)
        self.held, self._candidate = [frame], pattern
        return False, released

    def finish(self) -> tuple[bool, list[Tensor]]:
        """Decide on the held frames now. A few that match each other are enough for a cut."""
        released, self.held = self.held, []
        if cut := len(released) >= 4:
            self._scene, self._weight, self.adrift = self._candidate, 1, 0
            self._odometer = Odometer()
            self._odometer.see(released[-1])
        return cut, released


def same_scene(scene: Tensor, frame: Tensor) -> bool:
    return _agreement(_pattern(scene), _pattern(frame)) >= _SAME_SCENE


def is_blank(frame: Tensor) -> bool:
    """Whether a frame shows nothing at all, as when the signal is lost or the lens is dark."""
    return _pattern(frame).blank


def _pattern(frame: Tensor) -> _Pattern:
    stride = max(1, min(frame.shape[:2]) // 120)
    green = frame[::stride, ::stride, frame.shape[2] // 2, None]
    grey = shrink(green, (green.shape[0], green.shape[1]))[..., 0].astype(np.float32)
    small = resize(grey, (_GRID[0] * _BLOCK, _GRID[1] * _BLOCK))
    blocks = small.reshape(_GRID[0], _BLOCK, -1, _BLOCK).swapaxes(1, 2).reshape(-1, _BLOCK, _BLOCK)
    blocks = blocks - blocks.mean(1, keepdims=True)
    blocks = blocks - blocks.mean(2, keepdims=True)
    # The smoothest quarter of the rows shows the noise, which the reduction then averages.
    ripples = np.abs(np.diff(np.diff(grey, axis=0), axis=1))[::2]
    grain = np.sort(ripples.mean(1))[len(ripples) // 4] / 1.6 if ripples.size else 0
    noise = float(grain) * min(1, math.sqrt(small.size / grey.size))
    faintest = 1.5 * noise + 0.003 * (float(small.mean()) + 25)
    blank = bool(np.ptp(small) < 6 * faintest)
    return _Pattern(blocks.reshape(-1, _BLOCK**2) / np.float32(faintest * _BLOCK), small, blank)


def _agreement(scene: _Pattern, pattern: _Pattern) -> float:
    """The share of the scene's textured blocks that the pattern shows. Exact ones count double."""
    lengths, other_lengths = (np.linalg.norm(part.blocks, axis=1) for part in (scene, pattern))
    textured = lengths > 1
    if textured.mean() < 0.25:  # a blank scene lasts until texture appears nearly everywhere
        return float((other_lengths > 2).mean() < 0.6)
    likeness = (scene.blocks * pattern.blocks).sum(1) / (lengths * other_lengths + 1e-9)
    return float((likeness > 0.55)[textured].mean() + (likeness > 0.85)[textured].mean())


def _correlation(first: _Pattern, second: _Pattern) -> float:
    return float(cv2.matchTemplate(first.picture, second.picture, cv2.TM_CCOEFF_NORMED)[0, 0])

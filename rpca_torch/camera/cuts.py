"""Noticing when the picture changes for good, and not by the camera's motion."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from ..imaging import MOMENT_FRAMES, MOMENT_SECONDS, Frame, once
from ..imaging.images import resize
from .odometer import Odometer

_GRID, _BLOCK = (6, 8), 8
_CENTRING = np.eye(_BLOCK, dtype=np.float32) - 1 / _BLOCK
CONFIRMING_FRAMES = 12
_SHORTEST_SHOT = 3
"""Fewer frames that match only each other are a flash, or something that passes the lens."""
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
    """Gives each frame its number, its change and the camera's motion, and finds the cuts.

    A cut is a run of frames that match each other but hardly any part of the scene so far. A lorry
    in front of the lens leaves some part just as it was, a change of light leaves the pattern, and
    a blank frame shows no scene at all.
    """

    def __init__(self) -> None:
        self.latest = Frame(np.zeros(0), number=-1)
        self._held: list[Frame] = []
        """The latest frames, for as long as they may be the first of a new scene."""
        self._recent = deque[tuple[float, np.ndarray]](maxlen=MOMENT_FRAMES)
        """The times and thumbnails of the latest frames, since the camera last moved."""
        self._odometer, self._weight = Odometer(), 0
        self._scene: _Pattern | None = None
        self._candidate = _Pattern(np.zeros(0), np.zeros(0), blank=True)

    def at_once(self, frame: Frame) -> Frame:
        """For a caller that cannot wait. The frame that confirms a cut carries its time."""
        decided = self.see(frame)
        return replace(self.latest, cut=decided[0].cut) if len(decided) > 1 else self.latest

    def in_hindsight(self, frames: Iterable[Frame], apart: bool = False) -> Iterator[Frame]:
        """The frames a little later, so that a new scene's very first one carries the cut."""
        for frame in frames:
            yield from self.see(frame, apart)
        yield from self.finish()

    def see(self, frame: Frame, apart: bool = False) -> list[Frame]:
        """Return the frames that are now decided. ``apart`` says that many have been left out."""
        number, adrift, released = self.latest.number + 1, self.latest.adrift, self._held
        if frame.repeats and self.latest.motion is None and not released:
            self.latest = self._with_change(replace(frame, number=number))
            return [self.latest]
        pattern = _pattern(frame)
        motion = None if pattern.blank else self._odometer.see(frame, apart)
        moved, frame = motion is not None, replace(frame, number=number, motion=motion)
        frame = frame if apart else self._with_change(frame)
        if self._scene is None or (moved and self._odometer.reaches_back > len(released)):
            self._scene, self._weight = pattern, 0
        elif len(released) >= _SHORTEST_SHOT:  # unless this frame goes on with them
            released = [replace(each, is_fleeting=True) for each in released]
        scene = self._scene
        if pattern.blank or _agreement(scene, pattern) >= _SAME_SCENE:
            if not pattern.blank:
                self._weight = min(self._weight + 1, 1000)
                blocks = scene.blocks + (pattern.blocks - scene.blocks) / self._weight
                self._scene = pattern._replace(blocks=blocks)
            self._held, self.latest = [], frame
            return [*released, frame]
        if released and (moved or _agreement(self._candidate, pattern) >= 1):
            self.latest = replace(frame, adrift=adrift)
            self._held.append(self.latest)
            self._candidate = pattern if moved else self._candidate
            return self.finish() if len(self._held) == CONFIRMING_FRAMES else []
        # Open water changes all over too, but keeps its broad shapes from frame to frame.
        if released and _correlation(self._candidate, pattern) < 0.5:
            adrift += len(released)
        self.latest = replace(frame, adrift=adrift)
        self._held, self._candidate = [self.latest], pattern
        return released

    def _with_change(self, frame: Frame) -> Frame:
        if frame.motion is not None:
            self._recent.clear()
        if recent := self._recent:
            old = [each for seconds, each in recent if frame.seconds - seconds >= MOMENT_SECONDS]
            frame = frame.beside(old[-1] if old else recent[0][1])
        recent.append((frame.seconds, frame.thumbnail))
        return frame

    def finish(self) -> list[Frame]:
        """Decide on the held frames now. A few that match each other are enough for a cut."""
        released, self._held = self._held, []
        if len(released) >= 4:
            self._scene, self._weight, self._odometer = self._candidate, 1, Odometer()
            self.latest = released[-1] = replace(released[-1], adrift=0)
            self._odometer.see(self.latest)
            released[0] = replace(released[0], cut=released[0].seconds)
        elif len(released) >= _SHORTEST_SHOT:
            released = [replace(each, is_fleeting=True) for each in released]
        return released


def same_scene(scene: Frame, frame: Frame) -> bool:
    return _agreement(_pattern(scene), _pattern(frame)) >= _SAME_SCENE


def is_steady(last: Frame, frame: Frame) -> bool:
    """Whether most of the picture is just where it was."""
    return _agreement(_pattern(last), _pattern(frame)) >= 1


def same_place(scene: Frame, frame: Frame) -> bool:
    """Whether both show one scene, from a camera that has not moved."""
    if scene.shape != frame.shape or is_blank(frame) or not same_scene(scene, frame):
        return False
    (odometer := Odometer()).see(scene)
    return odometer.see(frame, apart=True) is None


def is_blank(frame: Frame) -> bool:
    """Whether a frame shows nothing at all, as when the signal is lost or the lens is dark."""
    return _pattern(frame).blank


@once
def _pattern(frame: Frame) -> _Pattern:
    grey = frame.thumbnail.astype(np.float32)
    small = resize(grey, (_GRID[0] * _BLOCK, _GRID[1] * _BLOCK))
    blocks = small.reshape(_GRID[0], _BLOCK, -1, _BLOCK).swapaxes(1, 2).reshape(-1, _BLOCK, _BLOCK)
    blocks = _CENTRING @ blocks @ _CENTRING
    # The smoothest quarter of the rows shows the noise, which the reduction then averages.
    ripples = np.abs(np.diff(grey[1::2] - grey[:-1:2], axis=1))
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

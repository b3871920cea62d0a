"""Warning when a camera that was at rest is covered or turned away, and stays so."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...background import MOST_VIEWS
from ...camera import is_blank, is_steady, same_scene
from ...errors import clock
from ...imaging import Frame
from ...imaging.images import blur, resize

_GLANCE_SECONDS = 0.5
_SETTLED_SECONDS = 3.5
"""For how long a scene must be seen to be known."""
_LASTING_SECONDS = 10.0
"""For how long a known scene must be gone to be missed."""
_LAST_SECONDS = 2.0
"""For how long a known scene must be gone to be missed, if the frames then end."""

_GRID = 48, 64
_OVERLAY_ROWS = 7
"""Of the grid, at its top and its bottom. A clock is burnt in there, and shows on a cover too."""
_GRAIN_SPREAD = 2.0
"""In cells of the grid: the blur that takes away grain, and a codec's blotches."""
_GLOW_SPREAD = 5.0
"""In cells of the grid: the blur that leaves only the light that comes through a cover."""
_FAINT_SHARE = 0.3
"""Shapes are faint if they have less than this share of a known scene's contrast."""
_ALWAYS_FAINT = 0.2
"""In levels: a contrast that is faint whatever is known."""
_NEVER_FAINT = 1.2
"""In levels: a contrast that shows something, however much more another scene has."""
_DIMMED_LIKENESS = 0.6
"""Faint shapes that have this correlation with a known scene's are that scene in less light."""
_GROUND_SHARE = 0.85
"""A picture of which this share is still the empty one before it shows a thing on plain ground."""
_GROUND_LEVELS = 6
"""By how much a cell of the grid may differ from that empty picture's."""


class _Observation(NamedTuple):
    frame: Frame
    """Small and grey."""
    shapes: np.ndarray
    """What is coarser than grain and finer than a glow, in levels."""
    is_empty: bool
    """Whether it shows nothing."""


class TamperCheck:
    def __init__(self, warn: Callable[[str], None], earlier: Sequence[Frame] = ()) -> None:
        """The scenes of ``earlier`` frames are known."""
        self._warn = warn
        self._glanced = -math.inf
        self._moved = False
        self._known = deque[_Observation](maxlen=MOST_VIEWS)
        """Where the camera has rested, so that a tour warns in its first round only."""
        self._ground: _Observation | None = None
        """The last empty picture before any scene is known."""
        self._latest: _Observation | None = None
        self._rested: _Observation | None = None
        """What the camera showed when it came to rest."""
        self._since = 0.0
        """When it came to rest."""
        self._left = math.inf
        """When it left a known scene."""
        for frame in earlier:
            self._known.append(self._glance(frame))

    def watch(self, frames: Iterable[Frame], is_last: bool) -> Iterator[Frame]:
        """See the frames and pass them on. ``is_last`` says that the input ends with them."""
        try:
            for frame in frames:
                self.see(frame)
                yield frame
        except OSError:  # whoever covers a camera may then unplug it
            self.finish()
            raise
        if is_last:
            self.finish()

    def see(self, frame: Frame) -> None:
        self._moved |= frame.motion is not None and not frame.repeats
        if abs(frame.seconds - self._glanced) < _GLANCE_SECONDS - 1e-3:
            return
        now, glance = frame.seconds, self._glance(frame)
        if not self._stays(glance):
            self._since, self._rested = now, glance
        self._glanced, self._latest, self._moved = now, glance, False
        if known := next((scene for scene in self._known if self._alike(scene, glance)), None):
            # Once a scene is back, the next covering is news again.
            kept = (scene for scene in self._known if scene is not known and not scene.is_empty)
            self._known = deque(kept, MOST_VIEWS)
            self._known.appendleft(glance if _renews(known, glance) else known)
            self._left = math.inf
        elif self._known:
            self._left = min(self._left, now)
            self._judge(_LASTING_SECONDS)
        elif glance.is_empty:
            self._ground = glance
        elif now - self._since >= _SETTLED_SECONDS and not self._is_on_ground(glance):
            self._known.appendleft(glance)

    def finish(self) -> None:
        """The frames have ended, as they should or by the loss of the camera."""
        self._judge(_LAST_SECONDS)

    def _judge(self, seconds: float) -> None:
        if self._latest and self._glanced - max(self._left, self._since) >= seconds:
            shows = "nothing" if self._latest.is_empty else "another scene"
            self._warn(
                f"from {clock(self._left)} the camera shows {shows}: "
                "it may have been covered or turned away"
            )
            self._known.appendleft(self._latest)
            self._left = math.inf

    def _glance(self, frame: Frame) -> _Observation:
        small = Frame(frame.thumbnail[..., None])
        grid = _grid(frame)
        shapes = blur(grid, _GRAIN_SPREAD) - blur(grid, _GLOW_SPREAD)
        is_gone = self._is_faint(shapes) and not any(
            _correlation(scene.shapes, shapes) > _DIMMED_LIKENESS
            for scene in self._known
            if not scene.is_empty
        )
        return _Observation(small, shapes, is_gone or is_blank(small))

    def _stays(self, glance: _Observation) -> bool:
        """Whether the camera is still at rest. Grain alone may pass for motion or for a cut."""
        if self._latest is None or self._rested is None:
            return False
        if self._is_faint(glance.shapes - self._rested.shapes):
            return True
        is_empty = glance.is_empty and self._latest.is_empty
        return is_empty or (not self._moved and self._alike(self._latest, glance))

    def _alike(self, scene: _Observation, glance: _Observation) -> bool:
        if self._is_faint(glance.shapes - scene.shapes):
            return True
        if scene.is_empty or glance.is_empty:
            return scene.is_empty and glance.is_empty
        return same_scene(scene.frame, glance.frame)

    def _is_on_ground(self, glance: _Observation) -> bool:
        """Whether it only adds a thing to an empty picture. That is no scene, and may leave."""
        if self._ground is None:
            return False
        before, now = (_grid(each.frame) for each in (self._ground, glance))
        return bool((np.abs(now - before) < _GROUND_LEVELS).mean() >= _GROUND_SHARE)

    def _is_faint(self, shapes: np.ndarray) -> bool:
        contrast = max((scene.shapes.std() for scene in self._known), default=0.0)
        return bool(shapes.std() < np.clip(_FAINT_SHARE * contrast, _ALWAYS_FAINT, _NEVER_FAINT))


def _grid(frame: Frame) -> np.ndarray:
    return resize(frame.thumbnail.astype(np.float32), _GRID)[_OVERLAY_ROWS:-_OVERLAY_ROWS]


def _renews(scene: _Observation, glance: _Observation) -> bool:
    """Whether a glance at a known scene is to stand for it from now on, as its light changes.

    Not so if the glance owes its contrast to other shapes. Those are something in front of a plain
    scene, which would seem to be covered once that has left.
    """
    is_outweighed = (
        glance.shapes.std() > scene.shapes.std()
        and _correlation(scene.shapes, glance.shapes) < _DIMMED_LIKENESS
    )
    is_same_kind = glance.is_empty == scene.is_empty
    return is_same_kind and not is_outweighed and is_steady(scene.frame, glance.frame)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    products = (first - first.mean()) * (second - second.mean())
    return float(products.mean() / (first.std() * second.std() + 1e-9))

"""Warning when a camera that was at rest is covered or turned away, and stays so."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from ...background import MOST_VIEWS
from ...camera import is_blank, is_steady, same_scene
from ...imaging import Frame
from ..errors import clock

_GLANCE_SECONDS = 0.5
_SETTLED_SECONDS, _LASTING_SECONDS, _LAST_SECONDS = 3.5, 10.0, 2.0
"""For how long a scene must be seen to be known, and be gone to be missed, or if the frames end."""


class TamperCheck:
    def __init__(self, warn: Callable[[str], None], earlier: Sequence[Frame] = ()) -> None:
        """The scenes of ``earlier`` frames are known."""
        self._warn, self._glanced, self._moved = warn, -math.inf, False
        self._known = deque(map(_small, earlier), MOST_VIEWS)
        """Where the camera has rested, so that a tour warns in its first round only."""
        self._latest: Frame | None = None
        self._since, self._left = 0.0, math.inf
        """When the camera came to rest at the latest scene, and when it left a known one."""

    def see(self, frame: Frame) -> None:
        self._moved |= frame.motion is not None and not frame.repeats
        if abs(frame.seconds - self._glanced) < _GLANCE_SECONDS - 1e-3:
            return
        now, small = frame.seconds, _small(frame)
        if self._moved or self._latest is None or not _alike(self._latest, small):
            self._since = now
        self._glanced, self._latest, self._moved = now, small, False
        if known := next((scene for scene in self._known if _alike(scene, small)), None):
            # Once a scene is back, the next covering is news again.
            kept = (s for s in self._known if s is not known and not is_blank(s))
            self._known = deque(kept, MOST_VIEWS)
            relit = small if is_steady(known, small) else known
            self._known.appendleft(relit)
            self._left = math.inf
        elif self._known:
            self._left = min(self._left, now)
            self._judge(_LASTING_SECONDS)
        elif now - self._since >= _SETTLED_SECONDS and not is_blank(small):
            self._known.appendleft(small)

    def finish(self) -> None:
        self._judge(_LAST_SECONDS)

    def _judge(self, seconds: float) -> None:
        if self._latest and self._glanced - max(self._left, self._since) >= seconds:
            shows = "nothing" if is_blank(self._latest) else "another scene"
            self._warn(
                f"from {clock(self._left)} the camera shows {shows}: "
                "it may have been covered or turned away"
            )
            self._known.appendleft(self._latest)
            self._left = math.inf


def _small(frame: Frame) -> Frame:
    return Frame(frame.thumbnail[..., None])


def _alike(scene: Frame, frame: Frame) -> bool:
    if is_blank(scene) or is_blank(frame):
        return is_blank(scene) and is_blank(frame)
    return same_scene(scene, frame)

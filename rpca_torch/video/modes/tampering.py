"""Warning when a camera that was at rest is covered or turned away, and stays so."""

import math
from collections import deque
from collections.abc import Callable

from ...background import MOST_VIEWS
from ...camera import is_blank, is_steady, same_scene
from ...imaging import Frame
from ..errors import clock

_GLANCE_SECONDS = 0.5
_SETTLED_SECONDS, _LASTING_SECONDS = 2.0, 10.0
"""For how long a scene must be seen to be known, and be gone to be missed. If the frames end
meanwhile, the first is enough for that too."""


class TamperCheck:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._glanced, self._moved = warn, -math.inf, False
        self._known = deque[Frame](maxlen=MOST_VIEWS)
        """Where the camera has rested, so that a tour warns in its first round only."""
        self._latest: Frame | None = None
        self._since, self._left = 0.0, math.inf
        """When the camera came to rest at the latest scene, and when it left a known one."""

    def see(self, frame: Frame) -> None:
        self._moved |= frame.motion is not None and not frame.repeats
        if abs(frame.seconds - self._glanced) < _GLANCE_SECONDS - 1e-3:
            return
        now, small = frame.seconds, Frame(frame.thumbnail[..., None])
        if self._moved or self._latest is None or not _alike(self._latest, small):
            self._since = now
        self._glanced, self._latest, self._moved = now, small, False
        if known := next((scene for scene in self._known if _alike(scene, small)), None):
            self._known.remove(known)
            self._known.appendleft(
                small if is_steady(known, small) else known
            )  # as the light changes
            self._left = math.inf
        elif self._known:
            self._left = min(self._left, now)
            self._judge(_LASTING_SECONDS)
        elif now - self._since >= _SETTLED_SECONDS and not is_blank(small):
            self._known.appendleft(small)

    def finish(self) -> None:
        self._judge(_SETTLED_SECONDS)

    def _judge(self, seconds: float) -> None:
        if self._latest and self._glanced - max(self._left, self._since) >= seconds:
            shows = "nothing" if is_blank(self._latest) else "another scene"
            self._warn(
                f"from {clock(self._left)} the camera shows {shows}: "
                "it may have been covered or turned away"
            )
            self._known.appendleft(self._latest)
            self._left = math.inf


def _alike(scene: Frame, frame: Frame) -> bool:
    if is_blank(scene) or is_blank(frame):
        return is_blank(scene) and is_blank(frame)
    return same_scene(scene, frame)

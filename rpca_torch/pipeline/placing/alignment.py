"""Warning where alignment and cuts cannot explain the frames."""

import math
from collections import deque

from ...background import Placement
from ...camera import CONFIRMING_FRAMES, Parallax, is_steady
from ...errors import clock
from ...imaging import Frame
from ...log import Log

_JUDGED_FRAMES = 25
_LEAST_INLIERS = 0.18
"""A view explains too little of a frame if a smaller share of the frame's points agree with it."""
_CHECK_EVERY = 24
"""In frames: how often to look for signs of parallax."""
_CHECK_AGAIN = 4
"""In frames: how soon to look again after such a sign."""
_CHECKS = 5
"""How many signs in a row are warned of."""
_PARALLAX = (
    "near things slide too fast past far ones, as when the camera drives, runs or passes bushes"
)
_MISFIT = "little of the picture aligns, as when near things slide past or a subject fills it"
_ADRIFT = "the frames align with nothing, as when the camera is too fast or is covered"
_FLEETING = (
    f"there are shots of under {CONFIRMING_FRAMES} frames, which are too short to separate: "
    "the results are not reliable there"
)
_UNKNOWN = "the camera looks where the model has never seen"


class AlignmentCheck:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._misfits = deque[tuple[float, bool]](maxlen=_JUDGED_FRAMES)
        self._last: Frame | None = None
        self._fleeting: tuple[Frame, Frame] | None = None
        """The first and the last frame of a run of short shots."""
        self._rested: float = math.inf
        self._check_in, self._signs = 1, list[float]()

    def see(self, placement: Placement, is_astray: bool) -> None:
        frame, ratio = placement.frame, placement.inlier_ratio
        is_poor = frame.motion is not None and ratio is not None and ratio < _LEAST_INLIERS
        self._rested = self._rested + 1 if frame.motion is None else 0
        if self._last and 0 < self._rested <= _JUDGED_FRAMES:  # a lost camera passes for at rest
            may_be_lost = self._rested == 1 or self._misfits[-1][1]
            is_poor = may_be_lost and not is_steady(self._last, frame)
        self._misfits.append((frame.seconds, is_poor))
        misfits = [seconds for seconds, poor in self._misfits if poor]
        if is_astray:
            self._warn(frame.seconds, _UNKNOWN)
        elif frame.adrift >= _JUDGED_FRAMES:
            self._warn(self._misfits[0][0], _ADRIFT)
        elif len(misfits) > 0.7 * _JUDGED_FRAMES:
            self._warn(misfits[0], _MISFIT)
        self._look_for_parallax(frame)
        if frame.is_fleeting:
            self._fleeting = (self._fleeting[0] if self._fleeting else frame), frame
        elif self._fleeting and frame.number > self._fleeting[1].number + _JUDGED_FRAMES:
            self.finish()

    def finish(self) -> None:
        """Warn of the latest run of short shots, if there is one."""
        if self._fleeting:
            first, last = (clock(frame.seconds) for frame in self._fleeting)
            self._log.warn(f"from {first} to {last} {_FLEETING}")
            self._fleeting = None

    def _warn(self, seconds: float, cause: str) -> None:
        message = f"from {clock(seconds)} {cause}: the results are not reliable there"
        self._log.warn_seldom("alignment", seconds, message)

    def _look_for_parallax(self, frame: Frame) -> None:
        """A dashcam's sky and bonnet are still, so it may pass for a camera at rest."""
        last, self._last, self._check_in = self._last, frame, self._check_in - 1
        if last is None or self._check_in > 0 or frame.repeats:
            return
        parallax = Parallax(last.grey, frame.grey, frame.motion)
        is_sign = parallax.streams_past or parallax.has_layers
        self._signs = [*self._signs, last.seconds][-_CHECKS:] if is_sign else []
        self._check_in = _CHECK_AGAIN if is_sign else _CHECK_EVERY
        if len(self._signs) == _CHECKS:
            self._warn(self._signs[0], _PARALLAX)

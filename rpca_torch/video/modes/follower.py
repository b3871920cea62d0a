"""Finding each frame in the separator's view, and warning where alignment cannot explain it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import torch

from ...background import flow, poses
from ...background.features import cell_side
from ...background.separator import Separator
from ...background.spots import Spot
from ..errors import clock
from ..sources import Frame
from .job import Job
from .lookahead import Watched

_JUDGED_FRAMES = 25
_LEAST_SUPPORT = 0.18
"""A view explains too little of a frame if a smaller share of the frame's points agree with it."""
_CHECK_EVERY, _CHECK_AGAIN, _CHECKS = 24, 4, 5
"""How often to look for a drive, in frames; how soon again after a sign; and how many it takes."""
_WARN_EVERY_SECONDS = 600
_PARALLAX = "near things slide too fast past far ones, as when the camera drives or runs"
_MISFIT = "little of the picture aligns, as when near things slide past or traffic fills it"
_ADRIFT = "the frames align with nothing, as when the camera is too fast or is covered"


class Followed(NamedTuple):
    """A frame that is ready to be separated."""

    frame: Frame
    spot: Spot
    motion: np.ndarray | None
    """From the last frame's pixels to its own."""


class Follower:
    def __init__(self, job: Job, separator: Separator) -> None:
        self._job, self._separator = job, separator
        self._misfits = deque[tuple[float, bool]](maxlen=_JUDGED_FRAMES)
        self._last: Frame | None = None
        self._check_in, self._signs = 1, list[float]()
        self._warned = -math.inf

    def follow(self, item: Watched, first: bool = False) -> Followed:
        """The separator knows already where the ``first`` frame of a view is."""
        frame = torch.from_numpy(item.frame.image)
        return self.judge(item, self._separator.follow(frame, None if first else item.motion))

    def judge(self, item: Watched, spot: Spot) -> Followed:
        frame, motion, position = item.frame, item.motion, self._separator.position
        is_poor = motion is not None and position is not None and position.support < _LEAST_SUPPORT
        self._misfits.append((frame.seconds, is_poor))
        misfits = [seconds for seconds, poor in self._misfits if poor]
        if item.adrift >= _JUDGED_FRAMES:
            self.warn(self._misfits[0][0], _ADRIFT)
        elif len(misfits) > 0.7 * _JUDGED_FRAMES:
            self.warn(misfits[0], _MISFIT)
        self._look_for_a_drive(frame, motion)
        side = cell_side(*frame.image.shape[:2])
        return Followed(frame, spot, None if motion is None else poses.in_pixels(motion, side))

    def warn(self, seconds: float, cause: str) -> None:
        if seconds >= self._warned + _WARN_EVERY_SECONDS:
            self._warned = seconds
            self._job.log.warn(f"from {clock(seconds)} {cause}: the results are not reliable there")

    def _look_for_a_drive(self, frame: Frame, motion: np.ndarray | None) -> None:
        """A dashcam's sky and bonnet are still, so it may pass for a camera at rest."""
        last, self._last, self._check_in = self._last, frame, self._check_in - 1
        if last is None or self._check_in > 0 or last.image is frame.image:
            return
        greys = (poses.to_grey(torch.from_numpy(each.image)) for each in (last, frame))
        drives = flow.streams_past(
            next(greys), next(greys), np.eye(3) if motion is None else motion
        )
        self._signs = [*self._signs, last.seconds][-_CHECKS:] if drives else []
        self._check_in = _CHECK_AGAIN if drives else _CHECK_EVERY
        if len(self._signs) == _CHECKS:
            self.warn(self._signs[0], _PARALLAX)

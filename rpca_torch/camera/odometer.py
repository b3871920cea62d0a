"""How the camera moves from each frame to the next."""

from collections.abc import Iterator
from enum import Enum

import cv2
import numpy as np

from ..imaging import Frame
from . import flow, poses

_BLOCK = 8
_TOLERANCE = 0.25
"""A block that changes by less than this share of its own gradients is as it was."""
_CERTAIN, _LIKELY, _GOES_ON = 0.45, 0.22, 0.15
"""The inlier ratios that it takes to believe that a camera begins to move: at once, or in a few
frames in a row. The last is for believing that it still does. Waves and traffic seldom reach it."""
_HOLDS = 0.2
"""A camera at rest stays so while this many points are still, for each that agrees with a motion.
The others are then something large that passes."""
_FAR = 0.08
"""An anchor serves while the camera is within this share of the picture's width from it. The older
it is, the better it tells the scene from slow things."""
_SETTLED, _LONG_ENOUGH = 0.15, 8
"""A camera is at rest again once it has stayed within so many cells for so many frames."""
_MOST_SKIPS = 4
"""Where nothing aligns, as on open water, up to so many frames in a row are not even tried."""


class _Phase(Enum):
    """What the latest frames of a camera at rest have shown."""

    STILL = "they match the anchor, and lie in its place"
    STIRRING = "they match it from another place, but with too few inliers to be sure"
    SLIPPING = "they move as a scene would, but match only each other"
    COVERED = "they align with nothing"


class Odometer:
    """Registers each frame to an earlier one, the anchor, so that errors add up only slowly."""

    def __init__(self) -> None:
        self._state: _Resting | _Moving | None = None
        self.reaches_back = 0
        """Over how many frames the last motion is joined to earlier ones, with no frame lost."""

    def see(self, frame: Frame, apart: bool = False) -> np.ndarray | None:
        """The pose from the last frame to this; None if the camera rests, or nothing aligns.

        A frame that is long ``apart`` from the last is searched for anywhere in it.
        """
        state, self.reaches_back = self._state, self.reaches_back + 1
        match = state and state.look(frame, apart)
        if isinstance(state, _Resting):
            if match is None:
                return None
            self.reaches_back = 1 if state.phase is _Phase.SLIPPING else self.reaches_back
            state = self._state = _Moving(state.anchor)
        motion = state.advance(frame, match, apart) if state and match else None
        self.reaches_back = 0 if motion is None else self.reaches_back
        if state is None or motion is None or state.has_settled:
            self._state = _Resting(frame)
        return motion


class _Resting:
    """Most frames get only a glance, which is far cheaper than registering them."""

    def __init__(self, frame: Frame) -> None:
        self.anchor = self._last = frame
        self.phase, self._in_phase, self._glance = _Phase.STILL, 0, _Glance(frame)
        self._age = self._looked_at = 0
        """The count of frames since it came to rest, now and at the last registration."""

    def look(self, frame: Frame, apart: bool) -> poses.Match | None:
        """The match to the anchor, if the camera has begun to move.

        What fills the picture for a moment moves as a scene would, but does not match the anchor.
        Such a motion is believed only if it goes on.
        """
        self._age += 1
        skips = min(self._in_phase // 3, _MOST_SKIPS) if self.phase is _Phase.COVERED else 0
        if (self._age <= self._looked_at + skips and not apart) or self._glance.is_like(frame):
            return None
        last, self._last, self._looked_at = self._last, frame, self._age
        searches = apart or self.phase in (_Phase.STILL, _Phase.STIRRING)
        match = _align(self.anchor, frame, [np.eye(3)], _CERTAIN, searches)
        if match and not _has_moved(match):
            self._enter(_Phase.STILL)
            self._glance = _Glance(frame, 1.5 * self._glance.change)
            # Not after a drift, which must add up until it is seen.
            if match.travel < 0.1 and match.inlier_ratio > 0.4:
                self.anchor = frame
            return None
        if match and match.inlier_ratio >= _LIKELY and _explains(self.anchor, frame, match.pose):
            lasts = self._enter(_Phase.STIRRING) >= 3 and match.travel > 1
            return match if lasts or match.inlier_ratio >= _CERTAIN else None
        self._glance = _Glance(frame)
        match = None if last is self.anchor else _align(last, frame, [np.eye(3)], _CERTAIN)
        is_sure = match and _has_moved(match) and match.inlier_ratio >= _CERTAIN
        if not (match and is_sure and _explains(last, frame, match.pose)):
            self._enter(_Phase.COVERED)
        elif self._enter(_Phase.SLIPPING) >= (_LONG_ENOUGH if self._age > 2 * _LONG_ENOUGH else 1):
            self.anchor = last
            return match
        return None

    def _enter(self, phase: _Phase) -> int:
        """Return for how many registrations in a row it has been so."""
        self.phase, self._in_phase = phase, self._in_phase + 1 if phase is self.phase else 1
        return self._in_phase


class _Moving:
    def __init__(self, anchor: Frame) -> None:
        self._anchor = self._last = anchor
        self._inlier_ratio, self.has_settled = 1.0, False
        self._pose = self._velocity = np.eye(3)
        """From the anchor to the last frame, and from the frame before that to the last."""
        self._recent: list[np.ndarray] = []
        """The poses from each of the latest frames to the last."""

    def look(self, frame: Frame, apart: bool) -> poses.Match | None:
        enough = min(_CERTAIN, max(_LIKELY, 0.7 * self._inlier_ratio))
        match = _align(self._anchor, frame, [self._velocity @ self._pose, self._pose], enough)
        if match is None or match.inlier_ratio < enough:
            self._anchor, self._pose = self._last, np.eye(3)
            match = _align(self._anchor, frame, [self._velocity, np.eye(3)], enough, search=True)
            if match and not _explains(self._last, frame, match.pose):
                return None
        return match if match and match.inlier_ratio >= _GOES_ON else None

    def advance(self, frame: Frame, match: poses.Match, apart: bool) -> np.ndarray:
        motion = poses.normalised(match.pose @ np.linalg.inv(self._pose))
        self._pose, self._velocity = match.pose, np.eye(3) if apart else motion
        self._last, self._inlier_ratio = frame, match.inlier_ratio
        if match.travel > _FAR * frame.cells[1]:
            self._anchor, self._pose = frame, np.eye(3)
        count = 1 if apart else _LONG_ENOUGH
        self._recent = [motion @ pose for pose in [*self._recent, np.eye(3)][-count:]]
        calm = all(match.moves(pose) < _SETTLED for pose in self._recent)
        self.has_settled = calm and len(self._recent) == count
        return motion


def _has_moved(match: poses.Match) -> bool:
    return match.travel >= poses.SAME_PLACE and match.still_ratio <= _HOLDS * match.inlier_ratio


def _explains(first: Frame, second: Frame, pose: np.ndarray) -> bool:
    """Whether few pixels are better explained by rest, such as those between leaves that sway."""
    before, now = first.grey, second.grey
    back = flow.pull(now, poses.moved(poses.grid(now.shape), pose))
    resting, moving = (cv2.blur(cv2.absdiff(before, each), (3, 3)) + 1.5 for each in (now, back))
    return bool((2 * resting < moving).sum() <= 0.4 * (2 * moving < resting).sum())


def _align(
    anchor: Frame,
    frame: Frame,
    guesses: list[np.ndarray],
    enough: float,
    search: bool = False,
) -> poses.Match | None:
    """The best match from the guesses in turn, and last from a ``search`` of the whole picture."""

    def attempts() -> Iterator[poses.Match | None]:
        yield from (poses.register(anchor.texture, frame.texture, guess) for guess in guesses)
        if search:
            yield poses.landmarks(anchor).find_in(poses.landmarks(frame))

    best = None
    for match in filter(None, attempts()):
        best = match if best is None or match.inlier_ratio > best.inlier_ratio else best
        if best.inlier_ratio >= enough or best.still_ratio > best.inlier_ratio / 2:
            break
    return best


class _Glance:
    """A frame's thumbnail, in blocks. Noisy footage needs a higher ``tolerance``."""

    def __init__(self, frame: Frame, tolerance: float = 0.0) -> None:
        self._pixels = pixels = frame.thumbnail
        self._tolerance, self.change = min(tolerance, 1.5), 0.0
        slopes = _block_means(cv2.morphologyEx(pixels, cv2.MORPH_GRADIENT, None)) / 2 + 1  # type: ignore[call-overload]
        self._textured = np.flatnonzero(slopes >= np.median(slopes))
        self._slopes = slopes[self._textured]

    def is_like(self, frame: Frame) -> bool:
        """Whether a third of the textured blocks are as they were."""
        changes = _block_means(cv2.absdiff(frame.thumbnail, self._pixels))
        self.change = float(np.sort(changes[self._textured] / self._slopes)[len(self._slopes) // 3])
        self._tolerance = max(_TOLERANCE, 0.99 * self._tolerance)
        return self.change < self._tolerance


def _block_means(image: np.ndarray) -> np.ndarray:
    rows, columns = (max(1, side // _BLOCK) for side in image.shape)
    whole = image[: rows * _BLOCK, : columns * _BLOCK].astype(np.float32)
    return cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA).ravel()

"""How the camera moves from each frame to the next."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from torch import Tensor

from . import flow, poses
from .images import to_host

_BLOCK = 8
_TOLERANCE = 0.25
"""A block that changes by less than this share of its own gradients is as it was."""
_CERTAIN, _LIKELY, _GOES_ON = 0.45, 0.22, 0.15
"""The support that it takes to believe that a camera begins to move: at once, or in a few frames
in a row. The last is for believing that it still does. Waves and traffic seldom agree so well."""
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


class _Picture(NamedTuple):
    grey: np.ndarray
    texture: np.ndarray


class Odometer:
    """Registers each frame to an earlier one, the anchor, so that errors add up only slowly."""

    def __init__(self) -> None:
        self._state: _Resting | _Moving | None = None
        self.reaches_back = 0
        """Over how many frames the last motion is joined to earlier ones, with no frame lost."""

    def see(self, frame: Tensor, apart: bool = False) -> np.ndarray | None:
        """The pose from the last frame to this; None if the camera rests, or nothing aligns.

        A frame that is long ``apart`` from the last is searched for anywhere in it.
        """
        state, self.reaches_back = self._state, self.reaches_back + 1
        if isinstance(state, _Resting) and state.needs_no_look(frame, apart):
            return None
        picture = _Picture(grey := poses.to_grey(frame), poses.texture(grey))
        match = state and state.look(frame, picture, apart)
        if isinstance(state, _Resting):
            if match is None:
                return None
            self.reaches_back = 1 if state.has_lost_anchor else self.reaches_back
            state = self._state = _Moving(state.anchor)
        motion = state.advance(picture, match, apart) if state and match else None
        self.reaches_back *= motion is not None
        if state is None or motion is None or state.has_settled:
            self._state = _Resting(frame, picture)
        return motion


class _Resting:
    """Most frames get only a glance, which is far cheaper than registering them."""

    def __init__(self, frame: Tensor, picture: _Picture) -> None:
        self.anchor = self._last = picture
        self._glance, self._age, self.has_lost_anchor = _Glance(frame), 0, False
        self._failures = self._skips = self._streak = self._signs = 0

    def needs_no_look(self, frame: Tensor, apart: bool) -> bool:
        self._age, self._skips = self._age + 1, self._skips - 1
        return (self._skips >= 0 and not apart) or self._glance.is_like(frame)

    def look(self, frame: Tensor, picture: _Picture, apart: bool) -> poses.Match | None:
        """The match to the anchor, if the camera has begun to move.

        What fills the picture for a moment moves as a scene would, but does not match the anchor.
        Such a motion is believed only if it goes on.
        """
        last, self._last = self._last, picture
        match = _align(self.anchor, picture, [np.eye(3)], _CERTAIN, apart or not self._failures)
        if match and not _has_moved(match):
            self._glance = _Glance(frame, 1.5 * self._glance.change)
            self._failures = self._streak = self._signs = 0
            # Not after a drift, which must add up until it is seen.
            if match.travel < 0.1 and match.support > 0.4:
                self.anchor = picture
            return None
        match = match if match and _explains(self.anchor, picture, match.pose) else None
        self._signs = (self._signs + 1) * bool(match and match.support >= _LIKELY)
        if match and (match.support >= _CERTAIN or (self._signs >= 3 and match.travel > 1)):
            return match
        if self._signs:
            return None
        match = None if last is self.anchor else _align(last, picture, [np.eye(3)], _CERTAIN)
        goes_on = match and _has_moved(match) and match.support >= _CERTAIN
        goes_on = goes_on and match and _explains(last, picture, match.pose)
        self._streak, self._failures = (self._streak + 1) * bool(goes_on), self._failures + 1
        if self._streak >= (_LONG_ENOUGH if self._age > 2 * _LONG_ENOUGH else 1):
            self.anchor, self.has_lost_anchor = last, True
            return match
        self._glance = _Glance(frame)
        self._skips = 0 if goes_on else min(self._failures // 3, _MOST_SKIPS)
        return None


class _Moving:
    def __init__(self, anchor: _Picture) -> None:
        self._anchor = self._last = anchor
        self._support, self.has_settled = 1.0, False
        self._pose = self._velocity = np.eye(3)
        """From the anchor to the last frame, and from the frame before that to the last."""
        self._recent: list[np.ndarray] = []
        """The poses from each of the latest frames to the last."""

    def look(self, frame: Tensor, picture: _Picture, apart: bool) -> poses.Match | None:
        enough = min(_CERTAIN, max(_LIKELY, 0.7 * self._support))
        match = _align(self._anchor, picture, [self._velocity @ self._pose, self._pose], enough)
        if match is None or match.support < enough:
            self._anchor, self._pose = self._last, np.eye(3)
            match = _align(self._anchor, picture, [self._velocity, np.eye(3)], enough, search=True)
            if match and not _explains(self._last, picture, match.pose):
                return None
        return match if match and match.support >= _GOES_ON else None

    def advance(self, picture: _Picture, match: poses.Match, apart: bool) -> np.ndarray:
        motion = poses.normalised(match.pose @ np.linalg.inv(self._pose))
        self._pose, self._velocity = match.pose, np.eye(3) if apart else motion
        self._last, self._support = picture, match.support
        if match.travel > _FAR * picture.grey.shape[1]:
            self._anchor, self._pose = picture, np.eye(3)
        count = 1 if apart else _LONG_ENOUGH
        self._recent = [motion @ pose for pose in [*self._recent, np.eye(3)][-count:]]
        calm = all(match.moves(pose) < _SETTLED for pose in self._recent)
        self.has_settled = calm and len(self._recent) == count
        return motion


def _has_moved(match: poses.Match) -> bool:
    return match.travel >= poses.SAME_PLACE and match.still <= _HOLDS * match.support


def _explains(first: _Picture, second: _Picture, pose: np.ndarray) -> bool:
    """Whether few pixels are better explained by rest, such as those between leaves that sway."""
    before, now = first.grey, second.grey
    back = flow.pull(now, poses.moved(poses.grid(now.shape), pose))
    resting, moving = (cv2.blur(cv2.absdiff(before, each), (3, 3)) + 1.5 for each in (now, back))
    return bool((2 * resting < moving).sum() <= 0.4 * (2 * moving < resting).sum())


def _align(
    anchor: _Picture,
    picture: _Picture,
    guesses: list[np.ndarray],
    enough: float,
    search: bool = False,
) -> poses.Match | None:
    """The best match from the guesses in turn, and last from a ``search`` of the whole picture."""

    def attempts() -> Iterator[poses.Match | None]:
        yield from (poses.register(anchor.texture, picture.texture, guess) for guess in guesses)
        if search:
            yield poses.Landmarks(anchor.texture).find_in(poses.Landmarks(picture.texture))

    best = None
    for match in filter(None, attempts()):
        best = match if best is None or match.support > best.support else best
        if best.support >= enough or best.still > best.support / 2:
            break
    return best


class _Glance:
    """A few of a frame's pixels, in blocks. Noisy footage needs a higher ``tolerance``."""

    def __init__(self, frame: Tensor, tolerance: float = 0.0) -> None:
        self._pixels = pixels = _few_pixels(frame)
        self._tolerance, self.change = min(tolerance, 1.5), 0.0
        slopes = _block_means(cv2.morphologyEx(pixels, cv2.MORPH_GRADIENT, None)) / 2 + 1  # type: ignore[call-overload]
        self._textured = np.flatnonzero(slopes >= np.median(slopes))
        self._slopes = slopes[self._textured]

    def is_like(self, frame: Tensor) -> bool:
        """Whether a third of the textured blocks are as they were."""
        changes = _block_means(cv2.absdiff(_few_pixels(frame), self._pixels))
        self.change = float(np.sort(changes[self._textured] / self._slopes)[len(self._slopes) // 3])
        self._tolerance = max(_TOLERANCE, 0.99 * self._tolerance)
        return self.change < self._tolerance


def _few_pixels(frame: Tensor) -> np.ndarray:
    stride = max(1, min(frame.shape[:2]) // 110)
    return to_host(frame[::stride, ::stride, frame.shape[2] // 2])


def _block_means(image: np.ndarray) -> np.ndarray:
    rows, columns = (max(1, side // _BLOCK) for side in image.shape)
    whole = image[: rows * _BLOCK, : columns * _BLOCK].astype(np.float32)
    return cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA).ravel()

"""What one frame tells of an object and of its surroundings. Differences are in 8-bit levels."""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import cv2
import numpy as np

from ..imaging.images import blur, to_grey
from .blobs import SPECK, Blob
from .boxes import BoundingBox, bounds
from .masked import MaskedFrame
from .strands import strand_share

_LEAST_MARGIN = 8
"""The least margin round an object, in pixels."""
_MOST_SIDE = 128
"""About the most pixels that are looked at across an object's window."""
_MARGIN = 0.025
"""The surroundings reach at least this share of the frame's diagonal beyond the object."""
_FAINT = 12
"""A share of a contrast lower than this would be a share of noise."""
_DARK = 50
"""Where the scene is darker, a codec makes blotches of colour from the sensor's noise."""
_UNLIT = 0.7
"""The `Look.shade` of what cannot be a lit strand or a patch of light."""
_LEAST_GLOW = 0.08
"""The side of a patch of light, as a share of the diagonal. A smaller one may be a pale visitor."""
_SOFT = 0.4
"""The most `Look.sharpness` of a patch of light, or of a blotch."""
_OVEREXPOSED = 200
_DETAIL_SPREADS = 0.8, 2.0
"""Detail is the difference of two blurs with these standard deviations, in pixels."""
_FEATURELESS = 0.035
"""A patch of light has less detail, as a share of its gain. A blurred animal has twice as much."""
_TINT = 0.25
"""Such a blotch's contrast in brightness is under this share of its contrast in colour."""
_FLOW_POINTS = 6
"""How many of an object's points the optical flow follows."""
_FLOW_WINDOW = (9, 9)
"""The window of the Lucas-Kanade method, in pixels."""
_FLOW_LEVELS = 2
"""The levels of that method's image pyramid, above the picture itself."""
_SQUARE = np.ones((3, 3), np.uint8)
"""The structuring element that finds an outline."""
_CLEARANCE = np.ones((5, 5), np.uint8)
"""The structuring element that keeps the surroundings clear of all objects."""


class Earlier(NamedTuple):
    """A frame that has gone by, and the camera's motion since."""

    frame: np.ndarray
    motion: np.ndarray | None = None

    def after(self, motion: np.ndarray | None) -> "Earlier":
        if motion is None:
            return self
        return self._replace(motion=motion if self.motion is None else motion @ self.motion)


class Look:
    """A small window on an object. Each measure is taken when it is first asked for."""

    def __init__(self, blob: Blob, shown: MaskedFrame) -> None:
        self.shown = shown
        self.diagonal = math.hypot(*shown.mask.shape)
        side = blob.area**0.5
        self.share = blob.area / shown.mask.size
        """The object's share of the frame."""
        self.side_share = side / self.diagonal
        self._is_whole = blob.box.grown(1) & bounds(shown.mask) == blob.box.grown(1)
        self.is_speck = self.side_share < SPECK
        margin = math.ceil(max(_MARGIN * self.diagonal, side / 2, _LEAST_MARGIN))
        self.window = blob.box.grown(margin) & bounds(shown.mask)
        self.step = max(1, round(self.window.area**0.5 / _MOST_SIDE))
        self.side = side / self.step
        """The object's side, in the window's pixels."""
        own = np.zeros((self.window.height, self.window.width), np.uint8)
        own[blob.box.within(self.window)] = blob.pixels
        self.inside = self._thinned(own)
        self.around = cv2.bitwise_not(cv2.dilate(self._cut(shown.mask), _CLEARANCE))
        self._frame = self._cut(shown.image)
        self._background = self._cut(shown.background)
        self._difference = cv2.subtract(self._frame, self._background, dtype=cv2.CV_16S)
        self._smooth = cv2.blur(self._difference, shown.smoothing)

    @cached_property
    def contrast(self) -> float:
        """How far the object is from the background."""
        return cv2.mean(self._distance, self.inside)[0]

    @cached_property
    def unrest(self) -> float:
        """How far the object's surroundings are from the background, but for a change of light."""
        channels = np.atleast_3d(self._smooth).shape[2]
        light = np.round(cv2.mean(self._smooth, self.around)[:channels]).astype(np.int16)
        return cv2.mean(_largest(np.abs(self._smooth - light)), self.around)[0]

    @cached_property
    def shade(self) -> float:
        """The share of the difference that a white veil would not give: darker, or coloured."""
        difference = self._pixels(self._smooth)
        room = np.maximum(255 - self._pixels(self._frame) + self._pixels(self._difference), 1)
        opacity = (difference.sum(1) / room.sum(1)).clip(0)
        unexplained = np.abs(difference - opacity[:, None] * room).sum()
        return float(unexplained / max(1, _FAINT * difference.size, np.abs(difference).sum()))

    @cached_property
    def sharpness(self) -> float:
        """The share of its contrast that the object gains within a pixel of its outline."""
        outline = cv2.morphologyEx(self.inside, cv2.MORPH_GRADIENT, _SQUARE) & self.inside
        rise = cv2.mean(cv2.morphologyEx(self._distance, cv2.MORPH_GRADIENT, _SQUARE), outline)[0]
        return rise / max(_FAINT, cv2.minMaxLoc(self._distance, self.inside)[1])

    @cached_property
    def is_blotch(self) -> bool:
        """Whether it is in the dark, soft-edged, and differs from the background only in colour."""
        if self._frame.shape[2] < 3 or max(cv2.mean(self._background, self.inside)) > _DARK:
            return False
        if self.sharpness > _SOFT:
            return False
        brightness = cv2.absdiff(to_grey(self._frame), to_grey(self._background))
        return cv2.mean(brightness, self.inside)[0] < _TINT * self.contrast

    @cached_property
    def is_glow(self) -> bool:
        """Whether it is a patch of light: brighter, soft-edged, and with no detail of its own.

        What is overexposed may be someone close to the lamp, whose detail is lost.
        """
        is_small = self._is_whole and self.side_share < _LEAST_GLOW
        if is_small or self.shade > _UNLIT or self.sharpness > _SOFT:
            return False
        frame, background = to_grey(self._frame), to_grey(self._background)
        if cv2.mean(frame, self.inside)[0] > _OVEREXPOSED:
            return False
        gain = cv2.log(
            (frame.astype(np.float32) + _FAINT) / (background.astype(np.float32) + _FAINT)
        )
        detail = cv2.absdiff(*(blur(gain, spread) for spread in _DETAIL_SPREADS))
        return cv2.mean(detail, self.inside)[0] < _FEATURELESS * cv2.mean(gain, self.inside)[0]

    @cached_property
    def strands(self) -> float:
        """See `strand_share`. What is darker than the background, or coloured, is not lit."""
        if self.is_speck or self.shade > _UNLIT:
            return 0.0
        return strand_share(
            to_grey(self._frame), to_grey(self._background), self.diagonal / self.step
        )

    def points(self, part: np.ndarray, most: int) -> np.ndarray:
        """(N, 2) places in the frame, as x and y, spread over ``inside`` or ``around``."""
        places = np.flatnonzero(part)
        places = places[len(places) // (2 * most) :: max(1, math.ceil(len(places) / most))]
        rows, columns = np.divmod(places, part.shape[1])
        return np.stack([columns, rows], 1) * self.step + self.window[:2]

    def flow(self, earlier: Earlier) -> complex:
        """How far the object's pixels have moved over the scene since ``earlier``, as x + iy."""
        ends = (self.points(self.inside, _FLOW_POINTS) - self.window[:2]) / self.step
        if not len(ends):
            return 0j
        before, carried = self._cut(earlier.frame), 0j
        if earlier.motion is not None:
            carried = self.window.shift_by(earlier.motion)
            if (window := self.window + -carried) & bounds(earlier.frame) == window:
                before = self._cut(earlier.frame, window)
                carried += window.centre - self.window.centre
        starts, found, _ = cv2.calcOpticalFlowPyrLK(
            to_grey(self._frame),
            to_grey(before),
            ends.astype(np.float32),
            np.empty(0),
            winSize=_FLOW_WINDOW,
            maxLevel=_FLOW_LEVELS,
        )
        ways = np.sort((ends - starts)[found.ravel() > 0], 0)
        if not len(ways):
            return 0j
        median = (ways[len(ways) // 2] + ways[(len(ways) - 1) // 2]) / 2
        return complex(*median) * self.step - carried

    def _cut(self, image: np.ndarray, window: BoundingBox | None = None) -> np.ndarray:
        return self._thinned(image[(window or self.window).slices])

    def _thinned(self, image: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(image[:: self.step, :: self.step])

    def _pixels(self, image: np.ndarray) -> np.ndarray:
        """(N, C) floats of the object."""
        return image.reshape(self.inside.size, -1).take(self._places, 0).astype(np.float32)

    @cached_property
    def _distance(self) -> np.ndarray:
        return _largest(cv2.convertScaleAbs(self._difference))

    @cached_property
    def _places(self) -> np.ndarray:
        places = np.flatnonzero(self.inside)
        return places[:: 1 + len(places) // _MOST_SIDE]


def _largest(image: np.ndarray) -> np.ndarray:
    """Each pixel's largest channel."""
    return reduce(cv2.max, cv2.split(image))

"""How far each place in the picture has changed for good, from one second to a later one.

A place has changed if one second's median lies outside all that it showed two seconds earlier.
Pictures here are small, and hold the logarithm of the brightness less that of the surroundings.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ..imaging import Frame, once
from ..imaging.images import blur, resize, to_grey
from .masked import Moment

LAG = 2
"""The seconds between the two seconds that are compared."""

_PIXELS = 14_000
"""The size to which a frame is reduced."""
_SURROUNDINGS = (9, 9)
"""The window whose mean brightness is taken from each pixel's."""
_SPREAD = 1.8
"""The standard deviation, in pixels, of the blur that pools a change over its neighbours."""
_LOGARITHMS = np.log(np.arange(256, dtype=np.float32) + 20)
"""The logarithm of each 8-bit level. The offset keeps the noise of dark pixels small."""

_NOISE_FLOOR = 0.0045
"""The part of the threshold that allows for noise. The next three parts are added to it."""
_OVER_MEAN = 9.0
"""The threshold's multiple of the mean change."""
_OVER_SWAY = 0.9
"""The threshold's multiple of how far the picture sways within the second."""
_OVER_RIVAL = 1.4
"""The threshold's multiple of the greatest change elsewhere."""
_ELSEWHERE = 0.25
"""How far from the greatest change "elsewhere" begins, as a share of the diagonal."""
_ABRUPT = 0.8
"""A clock's digit, a lamp or a codec makes more than this share of its change in one jump."""
_OVERLAY_SHARE = 1 / 8
"""The share of the height that is ignored at the top and the bottom, where timers are burnt in."""


class SecondSummary(NamedTuple):
    """What each pixel showed in the frames that were sampled from one second."""

    first: Moment
    middle: Frame
    median: np.ndarray
    low: np.ndarray
    high: np.ndarray
    jumps: np.ndarray
    """(2, h, w): the greatest squared difference of two samples in a row, and the sum of all."""

    @classmethod
    def of(cls, frames: Sequence[Frame], following: Frame) -> "SecondSummary":
        """Summarise a second's ``frames``. ``following`` is the first frame of the next second."""
        samples = [*map(_picture, frames)]
        squares = np.square(np.diff([*samples, _picture(following)], axis=0))
        jumps = np.stack([squares.max(0), squares.sum(0)])
        return cls(Moment.of(frames[0]), frames[len(frames) // 2], *_ranks(samples), jumps)


def lasting_change(
    seconds: Sequence[SecondSummary], gain: float, watched: np.ndarray | None
) -> np.ndarray:
    """A map of each place's change over the last `LAG` of the ``seconds``, where 1 is just enough.

    The map is multiplied by ``gain``, and is 0 outside the boolean map ``watched``.
    """
    latest = [*seconds][-1 - LAG :]
    before = latest[0]
    now = latest[-1]
    outside = [a.median - b.high for a, b in ((now, before), (before, now))]
    outside += [b.low - a.median for a, b in ((now, before), (before, now))]
    change = blur(np.max(outside, 0).clip(0), _SPREAD)

    greatest, total = (blur(each, _SPREAD) for each in np.sum([s.jumps for s in latest], 0))
    change *= greatest <= _ABRUPT * total
    overlay_rows = int(len(change) * _OVERLAY_SHARE)
    change[:overlay_rows] = 0
    change[len(change) - overlay_rows :] = 0
    if watched is not None:
        change *= blur(resize(watched.astype(np.float32), change.shape), 2 * _SPREAD) > 0.95
    return change * np.float32(gain / _threshold(change, now))


def _threshold(change: np.ndarray, now: SecondSummary) -> np.floating:
    """The change that stands out from noise, and from what the rest of the picture does."""
    x, y = cv2.minMaxLoc(change)[3]
    reach = round(_ELSEWHERE * math.hypot(*change.shape))
    elsewhere = change.copy()
    elsewhere[max(0, y - reach) : y + reach, max(0, x - reach) : x + reach] = 0
    sways = np.sort(blur(now.high - now.low, _SPREAD)[::2, ::2], None)
    sway = sways[len(sways) * 4 // 5]
    threshold = _NOISE_FLOOR + _OVER_MEAN * change.mean() + _OVER_RIVAL * elsewhere.max()
    return threshold + _OVER_SWAY * sway


def _ranks(samples: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's median, minimum and maximum. For few samples, a sorting network is fastest."""
    ranked = [*samples]
    for end in range(1, len(ranked)):
        for at in range(end, 0, -1):
            pair = ranked[at - 1], ranked[at]
            ranked[at - 1 : at + 1] = np.minimum(*pair), np.maximum(*pair)
    return ranked[len(ranked) // 2], ranked[0], ranked[-1]


@once
def _picture(frame: Frame) -> np.ndarray:
    """The frame as a small picture of local contrast, which a change of light leaves alone."""
    grey = to_grey(frame.reduced_bytes)
    scale = min(1, math.sqrt(_PIXELS / grey.size))
    logarithms = cv2.LUT(resize(grey, tuple(math.ceil(scale * s) for s in grey.shape)), _LOGARITHMS)
    return blur(logarithms, 0.7) - cv2.blur(logarithms, _SURROUNDINGS)

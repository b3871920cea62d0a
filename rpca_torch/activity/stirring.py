"""Finding something that moves in one place, from the frames alone.

If it is there all through a clip, it becomes the background and its movement becomes that place's
noise, so no mask shows it. But it does not come back to where it was, as leaves and waves do. So
one second's median lies outside all that the place showed two seconds earlier, time after time,
and nothing else in the picture does the like.

Pictures here are small, and hold the logarithm of the brightness less that of the surroundings.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from ..imaging import Frame, once
from ..imaging.images import blur, resize
from .masked import Moment
from .objects import BoundingBox
from .tracks import Detection

_PIXELS, _SURROUNDINGS, _SPREAD = 14_000, (9, 9), 1.8
_LOGARITHMS = np.log(np.arange(256, dtype=np.float32) + 20)
_SAMPLES, _LEAST_SAMPLES = 5, 3
"""How many frames of each second are looked at."""
_LAG, _RUN = 2, 4
"""The seconds between the two that are compared, and for how many in a row they must differ. A
lamp that comes on differs for only as long as the lag."""
_WANDER = np.ones((13, 13), np.uint8)
"""What counts as one place."""
_FLOOR, _OVER_MEAN, _OVER_UNREST, _OVER_RIVAL = 0.0045, 9.0, 0.9, 1.4
"""What a change must exceed: noise, and multiples of the mean change, of how far the picture sways
within the second, and of the greatest change elsewhere."""
_ELSEWHERE = 0.25
"""As a share of the diagonal."""
_LEAST, _GOING_ON = 0.55, 0.65
"""Of the strength that begins a stirring: what each second needs, and what keeps it going."""
_ABRUPT = 0.8
"""A clock's digit, a lamp or a codec makes more than this share of its change in one jump."""
_RIM = 8
"""Timers and counters are burnt into the top and the bottom part in so many."""


class _Second(NamedTuple):
    first: Moment
    middle: Frame
    median: np.ndarray
    low: np.ndarray
    high: np.ndarray
    jumps: np.ndarray
    """(2, h, w): the greatest square of a step from sample to sample, and the sum of them all."""


class Stirring:
    """Gives the steps of such a thing, a few seconds after they were taken."""

    def __init__(self, sensitivity: float, max_gap: float, watched: np.ndarray | None) -> None:
        """``watched`` is a boolean map, of any size, of where to look."""
        self._gain, self._watched = sensitivity**0.5, watched
        self._is_coarse = max_gap < 1
        """Whether it would bridge pauses that the user wants to see, and that tracks do."""
        self._frames: list[Frame] = []
        self._last = Moment(0, -math.inf)
        self._seconds = deque[_Second](maxlen=_LAG + _RUN + 1)
        self._changes = deque[np.ndarray](maxlen=_RUN)
        self.strength = 0.0
        """Of the stirring that is going on, where 1 is just enough; otherwise 0."""
        self._places = np.zeros(1, bool)
        """Where it is."""
        self.latest: list[Detection] = []
        """The steps that the last second gave."""
        self._tracked = deque[Detection]()

    @property
    def undecided_since(self) -> float:
        """The earliest time of a step that the changes so far may yet lead to."""
        peaks = [float(change.max()) for change in self._changes]
        run = next((at for at, peak in enumerate(peaks[::-1]) if peak < _LEAST), len(peaks))
        if not run and not self.strength:
            return math.inf
        return self._seconds[max(0, len(self._seconds) - run - _LAG)].first.seconds

    @property
    def earliest_step(self) -> float:
        """A time that no step to come lies before, even if there is no sign of that step yet."""
        seconds = self._seconds if self.strength or not self._changes else ()
        starts = [second.first.seconds for second in seconds]
        return min([self.undecided_since, *starts, *(frame.seconds for frame in self._frames)])

    def see(self, frame: Frame) -> list[Detection]:
        """Take every frame in turn."""
        now, steps = Moment.of(frame), list[Detection]()
        slot, last_slot = (np.floor(_SAMPLES * t + 1e-3) for t in (now.seconds, self._last.seconds))
        if frame.motion is not None or frame.cut is not None or abs(slot - last_slot) > _SAMPLES:
            self._forget()
        elif slot // _SAMPLES != last_slot // _SAMPLES and self._frames:
            steps = self.latest = self._end_second(frame)
        if slot != last_slot and frame.motion is None:
            self._frames.append(frame)
        self._last = now
        return steps

    def note(self, steps: Iterable[Detection]) -> None:
        """Take the movements of tracks. They know their times better, so none begins there."""
        self._tracked += steps
        while self._tracked and self._tracked[0].when.seconds < self._last.seconds - _LAG - 2:
            self._tracked.popleft()

    def frame_at(self, when: Moment) -> Frame | None:
        """That of one of its latest steps."""
        return next((each.middle for each in self._seconds if Moment.of(each.middle) == when), None)

    def finish(self) -> list[Detection]:
        """If the frames end during a stirring that is not fading, it is taken to have gone on."""
        goes_on = self.strength > 1 and not self._tracked
        steps = [step._replace(when=self._last) for step in self.latest[-1:] if goes_on]
        self._forget()
        return steps

    def _forget(self) -> None:
        self._frames, self.latest, self.strength = [], [], 0.0
        self._seconds.clear()
        self._changes.clear()

    def _end_second(self, frame: Frame) -> list[Detection]:
        """``frame`` is the first of the next."""
        frames, self._frames, seconds = self._frames, [], self._seconds
        samples = [*map(_picture, frames)]
        if len(samples) < _LEAST_SAMPLES:
            self._forget()
            return []
        squares = np.square(np.diff([*samples, _picture(frame)], axis=0))
        jumps = np.stack([squares.max(0), squares.sum(0)])
        first, middle = Moment.of(frames[0]), frames[len(frames) // 2]
        seconds.append(_Second(first, middle, *_ranks(samples), jumps))
        if len(seconds) <= _LAG:
            return []
        self._changes.append(change := self._change())
        was_going_on, self.strength = self._places * bool(self.strength), 0.0
        if len(self._changes) < _RUN or not (was_going_on.any() or change.max() > _LEAST):
            return []
        near = np.stack([cv2.dilate(each, _WANDER) for each in self._changes])
        lasting = near.prod(0) ** (1 / _RUN)
        begins = (lasting >= 1) & (near.min(0) > _LEAST)
        self._places = begins | (was_going_on & (lasting > _GOING_ON))
        if not (strength := float((lasting := lasting * self._places).max())):
            return []
        self.strength = max(1, strength)
        if near[-1].flat[lasting.argmax()] < _LEAST:  # it may be over, or only pause
            return []
        total = np.sum(self._changes, 0) * (lasting > strength / 2)
        found = (total > total.max() / 2).view(np.uint8)
        box = BoundingBox.around(resize(found, frame.reduced.shape[:2], cv2.INTER_NEAREST))
        area = round(float(found.mean()) * math.prod(frame.reduced.shape[:2]))
        is_tracked = any(box.grown(box.width).iou(step.box) for step in self._tracked)
        if is_tracked and (self._is_coarse or not self.latest):
            return []
        # A second differs until the lag after a movement, so only the run's middle is sure.
        since = Moment.of(seconds[-_RUN].middle) if len(seconds) > _LAG + _RUN else seconds[0].first
        return [
            Detection(when, box, area, box)
            for when in (since, Moment.of(seconds[-1 - _LAG].middle))
        ]

    def _change(self) -> np.ndarray:
        """How far each place has lastingly changed in the last second. 1 is just enough."""
        before, *_, now = latest = [*self._seconds][-1 - _LAG :]
        outside = [a.median - b.high for a, b in ((now, before), (before, now))]
        outside += [b.low - a.median for a, b in ((now, before), (before, now))]
        change = blur(np.max(outside, 0).clip(0), _SPREAD)
        greatest, total = (blur(each, _SPREAD) for each in np.sum([s.jumps for s in latest], 0))
        change *= greatest <= _ABRUPT * total
        rim = len(change) // _RIM
        change[:rim] = change[len(change) - rim :] = 0
        if self._watched is not None:
            change *= (
                blur(resize(self._watched.astype(np.float32), change.shape), 2 * _SPREAD) > 0.95
            )
        x, y = cv2.minMaxLoc(change)[3]
        reach = round(_ELSEWHERE * math.hypot(*change.shape))
        elsewhere = change.copy()
        elsewhere[max(0, y - reach) : y + reach, max(0, x - reach) : x + reach] = 0
        sway = np.sort(blur(now.high - now.low, _SPREAD)[::2, ::2], None)
        enough = _FLOOR + _OVER_MEAN * change.mean() + _OVER_RIVAL * elsewhere.max()
        return change * np.float32(self._gain / (enough + _OVER_UNREST * sway[len(sway) * 4 // 5]))


def _ranks(samples: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The median, the least and the greatest. For so few, a sorting network is fastest."""
    ranked = [*samples]
    for end in range(1, len(ranked)):
        for at in range(end, 0, -1):
            pair = ranked[at - 1], ranked[at]
            ranked[at - 1 : at + 1] = np.minimum(*pair), np.maximum(*pair)
    return ranked[len(ranked) // 2], ranked[0], ranked[-1]


@once
def _picture(frame: Frame) -> np.ndarray:
    image = frame.reduced_bytes
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) if image.shape[2] == 3 else image[..., 0]
    scale = min(1, math.sqrt(_PIXELS / grey.size))
    logarithms = cv2.LUT(resize(grey, tuple(math.ceil(scale * s) for s in grey.shape)), _LOGARITHMS)
    return blur(logarithms, 0.7) - cv2.blur(logarithms, _SURROUNDINGS)

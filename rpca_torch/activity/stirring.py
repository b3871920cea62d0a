"""The detector of what moves in one place, which works from the frames alone.

If something is there all through a clip, it becomes the background and its movement becomes that
place's noise, so no mask shows it. But it does not come back to where it was, as leaves and waves
do. So its place shows a lasting change (`lasting_change.py`), second after second, and nothing else
in the picture does the like.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from ..imaging import Frame
from ..imaging.images import resize, to_grey
from .boxes import BoundingBox, bounds
from .detector import Detection, DetectionFilter, Gap, Movement, MovementReport
from .lasting_change import LAG, SecondSummary, lasting_change
from .masked import MaskedFrame, Moment
from .strands import MOSTLY_STRANDS, strand_share

_SAMPLES = 5
"""How many frames of each second are looked at."""
_LEAST_SAMPLES = 3
"""A second with fewer frames says too little."""
_RUN = 4
"""For how many seconds in a row a place must change. A lamp that comes on does for only `LAG`."""
_WANDER = np.ones((13, 13), np.uint8)
"""The neighbourhood within which changes count as being in one place."""
_LEAST_CHANGE = 0.55
"""The change that each second of a run needs. The run's geometric mean must reach 1."""
_GOING_ON = 0.65
"""The geometric mean of a run's changes that keeps a stirring going once it has begun."""


class StirringDetector:
    """A `MovementDetector` for stirrings. It reports them a few seconds after they happen.

    Args:
        detection_filter: Which detections to report.
        sensitivity: Above 1, a smaller change is enough.
        max_gap: The seconds without movement that end an event.
        watched: A boolean map, of any size, of where to look.
        numbers: Gives the stirrings their numbers as objects.
    """

    def __init__(
        self,
        detection_filter: DetectionFilter,
        sensitivity: float,
        max_gap: float,
        watched: np.ndarray | None,
        numbers: Iterator[int],
    ) -> None:
        self._filter = detection_filter
        self._gain = sensitivity**0.5
        self._watched = watched
        self._is_coarse = max_gap < 1
        """Whether a stirring would hide pauses that the user wants to see, and that tracks show."""
        self._now = Moment(0, -math.inf)
        self._samples: list[Frame] = []
        """The frames that have been sampled from the current second."""
        self._seconds = deque[SecondSummary](maxlen=LAG + _RUN + 1)
        self._changes = deque[np.ndarray](maxlen=_RUN)
        """The `lasting_change` of each of the latest seconds."""
        self._strength = 0.0
        """The strength of the ongoing stirring, where 1 is just enough; 0 if there is none."""
        self._numbers = numbers
        self._number = 0
        """The number of the ongoing stirring, once it has been detected."""
        self._places = np.zeros(1, bool)
        """A map of where the ongoing stirring is."""
        self._latest: list[Detection] = []
        """The detections that the last whole second gave."""
        self._unreported: list[Movement] = []
        self._tracked = deque[Detection]()
        """The recent detections of tracks."""

    def see(self, shown: MaskedFrame) -> Iterator[MovementReport]:
        """Report what this frame has shown, and those that were passed over before it."""
        self.pass_over(shown.frame)
        movements = self._filter.sift(self._unreported)
        self._unreported = []
        yield MovementReport(shown, movements)

    def pass_over(self, frame: Frame) -> None:
        """Sample the frame if its turn has come, and test the second that it ends, if any."""
        now = Moment.of(frame)
        slot = _slot(now)
        last_slot = _slot(self._now)
        if frame.motion is not None or frame.cut is not None or abs(slot - last_slot) > _SAMPLES:
            self._forget()
        elif slot // _SAMPLES != last_slot // _SAMPLES and self._samples:
            self._latest = self._end_second(frame)
            if self._latest:
                self._number = self._number or next(self._numbers)
                movement = Movement(
                    self._number,
                    self._latest,
                    self._strength,
                    is_vague=True,
                    is_tracked=self._is_tracked(self._latest[0].box),
                )
                self._unreported.append(movement)
        if not self._strength:
            self._number = 0
        if slot != last_slot and frame.motion is None:
            self._samples.append(frame)
        self._now = now

    def bridges(self, gap: Gap) -> bool:
        """Whether a stirring, or a run of changes that may become one, reaches into the gap."""
        reaches_back = self._run_start() < gap.start + gap.max_gap
        return reaches_back and (bool(self._latest) or gap.next_detection is None)

    def may_return(self, number: int) -> bool:
        return number == self._number

    def undecided_since(self, oldest: float) -> float:
        """A time that no detection to come lies before, even if there is no sign of it yet."""
        seconds = self._seconds if self._strength or not self._changes else ()
        starts = [second.first.seconds for second in seconds]
        earliest = min([self._run_start(), *starts, *(frame.seconds for frame in self._samples)])
        unreported = (
            d.when.seconds for m in self._filter.sift(self._unreported) for d in m.detections
        )
        return min([max(oldest, earliest), *(time for time in unreported if time >= oldest)])

    def finish(self) -> list[Detection]:
        """A stirring that is not fading when the frames end is taken to have lasted until then."""
        goes_on = self._strength > 1 and not self._tracked
        detections = [each._replace(when=self._now) for each in self._latest[-1:] if goes_on]
        self._forget()
        return detections

    def note_tracked(self, detections: Iterable[Detection]) -> None:
        """Take the detections of tracks. Their times are better, so no stirring begins there."""
        self._tracked += detections
        while self._tracked and self._tracked[0].when.seconds < self._now.seconds - LAG - 2:
            self._tracked.popleft()

    def frame_at(self, when: Moment) -> Frame | None:
        """The frame of one of the latest detections, or None if that frame is not kept."""
        return next((each.middle for each in self._seconds if Moment.of(each.middle) == when), None)

    def _run_start(self) -> float:
        """The earliest time of a detection that the changes so far may yet lead to."""
        peaks = [float(change.max()) for change in reversed(self._changes)]
        run = next((at for at, peak in enumerate(peaks) if peak < _LEAST_CHANGE), len(peaks))
        if not run and not self._strength:
            return math.inf
        return self._seconds[max(0, len(self._seconds) - run - LAG)].first.seconds

    def _forget(self) -> None:
        self._samples = []
        self._latest = []
        self._strength = 0.0
        self._seconds.clear()
        self._changes.clear()

    def _end_second(self, following: Frame) -> list[Detection]:
        """The detections of the second that has ended. ``following`` is the next one's first."""
        if len(self._samples) < _LEAST_SAMPLES:
            self._forget()
            return []
        self._seconds.append(SecondSummary.of(self._samples, following))
        self._samples = []
        if len(self._seconds) <= LAG:
            return []
        self._changes.append(lasting_change(self._seconds, self._gain, self._watched))
        mask = self._update_stirring()
        if mask is None:
            return []
        box = BoundingBox.around(resize(mask, following.reduced.shape[:2], cv2.INTER_NEAREST))
        if self._is_of_strands(box):
            self._strength = 0.0
            return []
        return self._detections(box, round(float(mask.mean()) * following.reduced[..., 0].size))

    def _is_of_strands(self, box: BoundingBox) -> bool:
        """Whether that is all that has changed there, in most of the run's seconds."""
        images = [second.middle.reduced_bytes for second in self._seconds]
        window = box.grown(max(box.width, box.height) // 2) & bounds(images[0])
        windows = [to_grey(image[window.slices]) for image in images]
        diagonal = math.hypot(*images[0].shape[:2])
        shares = [
            strand_share(a, b, diagonal) for a, b in zip(windows, windows[LAG:], strict=False)
        ]
        return bool(np.median(shares) > MOSTLY_STRANDS)

    def _update_stirring(self) -> np.ndarray | None:
        """Find the stirring's strength and places. Return its mask if it moved in this second."""
        was_going_on = self._places * bool(self._strength)
        self._strength = 0.0
        if len(self._changes) < _RUN:
            return None
        if not (was_going_on.any() or self._changes[-1].max() > _LEAST_CHANGE):
            return None
        near = np.stack([cv2.dilate(each, _WANDER) for each in self._changes])
        mean = near.prod(0) ** (1 / _RUN)
        begins = (mean >= 1) & (near.min(0) > _LEAST_CHANGE)
        self._places = begins | (was_going_on & (mean > _GOING_ON))
        mean = mean * self._places
        peak = float(mean.max())
        if not peak:
            return None
        self._strength = max(1, peak)
        if near[-1].flat[mean.argmax()] < _LEAST_CHANGE:  # it may be over, or only pause
            return None
        total = np.where(mean > peak / 2, np.sum(self._changes, 0), -1)
        return (total >= total.max() / 2).view(np.uint8)

    def _detections(self, box: BoundingBox, area: int) -> list[Detection]:
        """The first and the last sure detection of the stirring, unless a track shows it."""
        if self._is_tracked(box) and (self._is_coarse or not self._latest):
            return []
        # A second differs until the lag after a movement, so only the run's middle is sure.
        seconds = self._seconds
        since = Moment.of(seconds[-_RUN].middle) if len(seconds) > LAG + _RUN else seconds[0].first
        until = Moment.of(seconds[-1 - LAG].middle)
        return [Detection(when, box, area, box) for when in (since, until)]

    def _is_tracked(self, box: BoundingBox) -> bool:
        return any(box.grown(box.width).iou(each.box) for each in self._tracked)


def _slot(when: Moment) -> float:
    """The number of the part of a second that a frame is in. Each part gives one sample."""
    return np.floor(_SAMPLES * when.seconds + 1e-3)

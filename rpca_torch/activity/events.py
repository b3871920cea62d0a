"""Events: the stretches of time in which something moves, as any detector reports it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from weakref import WeakSet

from .boxes import BoundingBox
from .detector import (
    Detection,
    DetectionFilter,
    Gap,
    MovementDetector,
    MovementReport,
    MovingObject,
)
from .masked import MaskedFrame, Moment
from .pace import Pace
from .portraits import Portrait, best

Portray = Callable[[MaskedFrame, Sequence[MovingObject], Detection], list[Portrait]]
"""Makes portraits from a frame, the objects that move in it, and the latest detection."""


@dataclass
class Event:
    """A stretch of time with movement. Its box and its area are in the frame's own pixels."""

    first: Moment
    last: Moment
    period: float
    box: BoundingBox
    score: float = 0.0
    """The score of the event's most convincing movement."""
    peak_area: int = 0
    portraits: Sequence[Portrait] = ()
    """The best portrait comes first. If portraits were asked for, there is at least one."""
    labels: tuple[str, ...] = ()
    following: Moment | None = None
    """The frame after ``last``, where frames are so far apart that it may come early."""
    number: int = 0
    """The event's place among those that are kept, from 1. One left out passes its number on."""

    @property
    def start(self) -> float:
        return self.first.seconds

    @property
    def end(self) -> float:
        end = self.last.seconds + self.period
        if self.following and self.following > self.last:
            return min(end, self.following.seconds)
        return end

    @property
    def span(self) -> float:
        """The event's duration, with a whole period for the last frame."""
        return self.last.seconds + self.period - self.start

    def renumbered(self, by: int) -> "Event":
        """A copy of the event, with ``by`` added to the numbers of its frames."""

        def moved(when: Moment) -> Moment:
            return when._replace(frame=when.frame + by)

        following = self.following and moved(self.following)
        return replace(self, first=moved(self.first), last=moved(self.last), following=following)

    def join(self, other: "Event") -> "Event":
        """Grow this event to hold the other too, and return it."""
        if other.last > self.last:
            self.last = other.last
            self.following = other.following
        self.first = min(self.first, other.first)
        self.box |= other.box
        self.score = max(self.score, other.score)
        self.peak_area = max(self.peak_area, other.peak_area)
        self.portraits = best([*self.portraits, *other.portraits])
        return self


class EventBuilder:
    """Joins detections into events. An event is over at a long gap that no detector bridges."""

    def __init__(
        self,
        detectors: Sequence[MovementDetector],
        detection_filter: DetectionFilter,
        pace: Pace,
        *,
        min_duration: float,
        max_gap: float,
        portray: Portray | None,
    ) -> None:
        self._detectors = detectors
        self._filter = detection_filter
        self._pace = pace
        self._min_duration = min_duration
        self._max_gap = max_gap
        self._portray = portray
        self.ongoing: Event | None = None
        self.subjects = WeakSet[object]()
        """What has moved in the ongoing event. The set is weak, as an event may last for days."""

    def note_frame(self, now: Moment) -> None:
        """Take the time of each frame, as a photo that comes early cuts the one before short."""
        if self._pace.sparse and self.ongoing and now.frame == self.ongoing.last.frame + 1:
            self.ongoing.following = now

    def add(self, reports: Sequence[MovementReport], now: Moment) -> list[Event]:
        """Add the reports to an event. Return the event before, if it is over and counts."""
        detections = sorted(each for report in reports for each in report.detections)
        over = []
        if self.ongoing and not self._goes_on(self.ongoing, next(iter(detections), None), now):
            over = self._close()
        # The event that has just been closed may cover some of the detections.
        if detections := [*filter(self._filter.passes, detections)]:
            self._extend(detections, reports)
        return over

    def finish(self) -> list[Event]:
        """End the ongoing event as the frames have ended, and return it if it counts."""
        for detector in self._detectors:
            for detection in detector.finish():
                if self.ongoing and self._filter.passes(detection):
                    self.ongoing.last = detection.when
        return self._close()

    def _goes_on(self, event: Event, next_detection: Detection | None, now: Moment) -> bool:
        gap = Gap(
            event.last, event.end, now, next_detection, self.subjects, event.period, self._max_gap
        )
        return gap.is_short_at(gap.until) or any(each.bridges(gap) for each in self._detectors)

    def _close(self) -> list[Event]:
        """End the ongoing event, and return it if it is long enough."""
        event = self.ongoing
        self.ongoing = None
        self.subjects.clear()
        if event is None or event.span < self._min_duration - 1e-6:
            return []
        self._filter.last_closed_frame = event.last.frame
        return [event]

    def _extend(self, detections: list[Detection], reports: Sequence[MovementReport]) -> None:
        """Grow the ongoing event by the detections, which are in time order, or begin one."""
        shown = min((report.shown for report in reports), key=lambda each: each.when)
        first = detections[0]
        last = detections[-1]
        if self.ongoing is None:
            box = shown.enlarged(first.box)
            self.ongoing = Event(first.when, first.when, self._pace.period, box)
        event = self.ongoing
        event.first = min(event.first, first.when)
        event.last = max(event.last, last.when)
        for detection in detections:
            event.box |= shown.enlarged(detection.box)
        for report in reports:
            event.score = max(event.score, report.score)
            self.subjects.update(report.subjects)

        objects = [each for report in reports for each in report.moving_objects]
        area = max(sum(each.area for each in objects), *(each.area for each in detections))
        event.peak_area = max(event.peak_area, area * self._filter.pixel_area)
        if self._portray is not None:
            event.portraits = best([*event.portraits, *self._portray(shown, objects, last)])

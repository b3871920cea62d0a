"""Events: the stretches of time in which something moves, as any detector reports it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from weakref import WeakSet

from .boxes import BoundingBox
from .detector import Detection, DetectionFilter, Gap, MovementDetector, MovementReport
from .guestbook import FrameAt, Guestbook
from .masked import Moment
from .pace import Pace
from .portraits import Portrait
from .visitors import Visitor


@dataclass(eq=False)
class Event:
    """A stretch of time with movement. Its box and its area are in the frame's own pixels."""

    first: Moment
    last: Moment
    period: float
    box: BoundingBox
    score: float = 0.0
    """The best score of its visitors."""
    peak_area: int = 0
    portrait: Portrait | None = None
    """The best one of its visitors' portraits, if those were asked for."""
    labels: tuple[str, ...] = ()
    """The union of its visitors' labels so far."""
    is_labelled: bool = False
    """Whether a labeller has looked at any of them."""
    visitors: list[Visitor] = field(default_factory=list)
    """Those that have been given out. Each is given before its event."""
    staying: list[Visitor] = field(default_factory=list)
    """Those that have not been given out. Some may prove to be pieces or specks."""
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

        def all_moved(visitors: list[Visitor]) -> list[Visitor]:
            return [replace(v, first=moved(v.first), last=moved(v.last)) for v in visitors]

        return replace(
            self,
            first=moved(self.first),
            last=moved(self.last),
            following=self.following and moved(self.following),
            visitors=all_moved(self.visitors),
            staying=all_moved(self.staying),
        )

    def consider(self, portraits: Sequence[Portrait | None]) -> None:
        """Take any of these portraits that is better than its own."""
        offered = filter(None, [self.portrait, *portraits])
        self.portrait = max(offered, key=lambda each: each.merit, default=None)

    def join(self, other: "Event") -> "Event":
        """Grow this event to hold one that a later scan has found, and return it."""
        if other.last > self.last:
            self.last = other.last
            self.following = other.following
        self.first = min(self.first, other.first)
        self.box |= other.box
        self.score = max(self.score, other.score)
        self.peak_area = max(self.peak_area, other.peak_area)
        self.consider([other.portrait])
        earlier = self.staying.copy()
        for visitor in other.staying:
            same = (v for v in earlier if v.number == visitor.number or v.coincides_with(visitor))
            if known := next(same, None):
                known.join(visitor)
            else:
                self.staying.append(visitor)
        return self


class Departure(NamedTuple):
    """A visitor has gone, or its event is over."""

    visitor: Visitor
    event: Event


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
        frame_at: FrameAt | None,
    ) -> None:
        """With ``frame_at``, visitors get portraits."""
        self._detectors = detectors
        self._filter = detection_filter
        self._pace = pace
        self._min_duration = min_duration
        self._max_gap = max_gap
        self._frame_at = frame_at
        self._guestbook = Guestbook(pace.period, frame_at)
        self.ongoing: Event | None = None
        self.subjects = WeakSet[object]()
        """What has moved in the ongoing event. The set is weak, as an event may last for days."""

    def note_frame(self, now: Moment) -> None:
        """Take the time of each frame, as a photo that comes early cuts the one before short."""
        if self._pace.sparse and self.ongoing and now.frame == self.ongoing.last.frame + 1:
            self.ongoing.following = now

    def add(self, reports: Sequence[MovementReport], now: Moment) -> list[Departure | Event]:
        """Add the reports to an event. Return the event before, if it is over and counts."""
        over = []
        next_detection = min(_detections(reports), default=None)
        if self.ongoing and not self._goes_on(self.ongoing, next_detection, now):
            over = self._close()
            # The event that has just been closed may cover some of the detections.
            reports = [r._replace(movements=self._filter.sift(r.movements)) for r in reports]
        if any(report.movements for report in reports):
            self._extend(reports)
        return over

    def check_out(self, now: Moment) -> list[Departure]:
        """The ongoing event's visitors that have gone. They wait until it is sure to count."""
        self._guestbook.pack_portraits(now)
        if not (event := self.ongoing) or not self._counts(event):
            return []
        gone = self._guestbook.check_out(lambda n: any(d.may_return(n) for d in self._detectors))
        event.visitors += gone
        event.staying = self._guestbook.visitors
        return [Departure(visitor, event) for visitor in gone]

    def finish(self) -> list[Departure | Event]:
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

    def _counts(self, event: Event) -> bool:
        return event.span >= self._min_duration - 1e-6

    def _close(self) -> list[Departure | Event]:
        """End the ongoing event. If it is long enough, return its last visitors, and then it."""
        event = self.ongoing
        guestbook = self._guestbook
        self.ongoing = None
        self._guestbook = Guestbook(self._pace.period, self._frame_at)
        self.subjects.clear()
        if event is None or not self._counts(event):
            return []
        self._filter.last_closed_frame = event.last.frame
        gone = guestbook.close()
        event.visitors += gone
        event.staying = []
        event.portrait = event.portrait and event.portrait.packed()
        return [*(Departure(visitor, event) for visitor in gone), event]

    def _extend(self, reports: Sequence[MovementReport]) -> None:
        """Grow the ongoing event by the reports' movements, or begin one."""
        shown = min((report.shown for report in reports), key=lambda each: each.when)
        detections = sorted(_detections(reports))
        first = detections[0]
        if self.ongoing is None:
            box = shown.enlarged(first.box)
            self.ongoing = Event(first.when, first.when, self._pace.period, box)
        event = self.ongoing
        event.first = min(event.first, first.when)
        event.last = max(event.last, detections[-1].when)
        for detection in detections:
            event.box |= shown.enlarged(detection.box)
        for report in reports:
            self.subjects.update(report.subjects)

        objects = [each for report in reports for each in report.moving_objects]
        area = max(sum(each.area for each in objects), *(each.area for each in detections))
        event.peak_area = max(event.peak_area, area * self._filter.pixel_area)
        self._guestbook.add(reports)
        event.staying = self._guestbook.visitors
        for visitor in event.staying:
            event.score = max(event.score, visitor.score)
            event.consider(visitor.portraits[:1])


def _detections(reports: Sequence[MovementReport]) -> list[Detection]:
    return [d for report in reports for movement in report.movements for d in movement.detections]

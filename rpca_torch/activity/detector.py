"""The interface between the detectors of movement and the events that are built from them.

A detector looks at each frame, and holds its detections back until it is sure of them. Then it
reports them, each with the time at which it happened.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..imaging import Frame
from .boxes import BoundingBox
from .masked import MaskedFrame, Moment

LATEST_NOTICE = 13.0
"""No event is noticed more than this many seconds after it began."""


class Detection(NamedTuple):
    """A change at one place in one frame, at the working size."""

    when: Moment
    box: BoundingBox
    area: int
    stabilised_box: BoundingBox
    """Where the box would be had the camera not moved."""


class MovingObject(NamedTuple):
    """An object that is on the move, at the working size."""

    box: BoundingBox
    area: int


class Movement(NamedTuple):
    """What one object has done."""

    number: int
    """The object's number in the outputs."""
    detections: Sequence[Detection]
    """At least one, in order of time. They may be of earlier frames."""
    strength: float
    """How convincing the object is, where 1 is just enough."""
    is_vague: bool = False
    """Whether its boxes show only a place that changes, and no object's outline."""
    is_tracked: bool = False
    """Whether a track shows the same thing, under a number of its own."""


class MovementReport(NamedTuple):
    """The movement that a detector has become sure of, on seeing a frame."""

    shown: MaskedFrame
    """The frame that the report is about."""
    movements: Sequence[Movement]
    subjects: Sequence[object] = ()
    """The detector's own records of what moved. A `Gap` names those that are in its event."""
    moving_objects: Sequence[MovingObject] = ()
    """The objects that move in ``shown``, if the detector can tell objects apart."""


class Gap(NamedTuple):
    """The time since the ongoing event's last detection."""

    last: Moment
    """The event's last frame."""
    start: float
    """The time at which the event would end, in seconds."""
    now: Moment
    """The latest frame that has been seen."""
    next_detection: Detection | None
    """The detection that ends the gap, or None while the gap lasts."""
    subjects: Container[object]
    """The `MovementReport.subjects` that have moved in the event."""
    period: float
    """The seconds between two frames."""
    max_gap: float
    """A gap of fewer seconds never ends an event."""

    @property
    def until(self) -> Moment:
        """The frame that the gap is known to last until."""
        return self.now if self.next_detection is None else self.next_detection.when

    def is_short_at(self, when: Moment) -> bool:
        """Whether a detection in that frame would be near enough to be part of the event."""
        seconds = when.seconds - self.start
        is_adjacent = when.frame <= self.last.frame + 1 and seconds < 3 * self.period
        return is_adjacent or seconds < self.max_gap - 1e-6


@dataclass
class DetectionFilter:
    """Which detections can be part of an event. The detectors and the events share one filter."""

    min_area: int
    """The least area of an object, in the frame's own pixels."""
    pixel_area: int = 1
    """How many of a frame's own pixels make one of the working size."""
    last_closed_frame: int = -1
    """The last frame of the latest event that was given out. No other event may reach into it."""

    def is_large(self, area: int) -> bool:
        """Whether an area at the working size reaches ``min_area``."""
        return area * self.pixel_area >= self.min_area

    def passes(self, detection: Detection) -> bool:
        return detection.when.frame > self.last_closed_frame and self.is_large(detection.area)

    def sift(self, movements: Iterable[Movement]) -> list[Movement]:
        """The movements that have detections which pass, with only those."""
        sifted = (m._replace(detections=[*filter(self.passes, m.detections)]) for m in movements)
        return [movement for movement in sifted if movement.detections]


class MovementDetector(Protocol):
    """One way of finding movement."""

    def see(self, shown: MaskedFrame) -> Iterator[MovementReport]:
        """Take the next frame, and report on it.

        A report on the frame before may come first. Each report is added to the events before
        the next is asked for.
        """

    def pass_over(self, frame: Frame) -> None:
        """Take the next frame, which has no mask. What it shows is reported with a later one."""

    def bridges(self, gap: Gap) -> bool:
        """Whether the detector has a reason to keep the event open, however long the gap is."""

    def may_return(self, number: int) -> bool:
        """Whether the object of this number is the detector's, and may move again."""

    def undecided_since(self, oldest: float) -> float:
        """The earliest time, from ``oldest`` on, of a detection that may yet be reported.

        It is infinite if no detection is held back.
        """

    def finish(self) -> list[Detection]:
        """The frames have ended. Return the detections of a movement that the end has cut off."""

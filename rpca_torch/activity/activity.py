"""The package's entry point: masked frames go in, and objects and events come out."""

import itertools
import math

import numpy as np

from ..imaging import Frame
from .detector import LATEST_NOTICE, DetectionFilter, MovementDetector
from .events import Departure, Event, EventBuilder
from .masked import MaskedFrame, Moment
from .pace import Pace, least_duration, wants_brief_visits
from .stirring import StirringDetector
from .track_detector import Sighting, TrackDetector
from .tracks import Track


class Activity:
    """Shows each frame to the detectors of movement, and builds events from their reports.

    It keeps nothing of an event that it has given out.

    Args:
        period: The seconds between two frames.
        min_area: The least area of an object, in the frame's own pixels.
        min_duration: The least seconds that an event lasts. By default, only flicker is left out.
        max_gap: Movements that are fewer seconds apart are one event.
        burst: Whether the frames are a burst of photos.
        sensitivity: Above 1, less evidence makes an event.
        watched: The boolean map that the masks keep to, if they do.
        portrays: Whether visitors and events get portraits.
    """

    def __init__(
        self,
        period: float,
        *,
        min_area: int = 0,
        min_duration: float | None = None,
        max_gap: float = 1.0,
        burst: bool = False,
        sensitivity: float = 1.0,
        watched: np.ndarray | None = None,
        portrays: bool = False,
    ) -> None:
        pace = Pace.of(period, max_gap, burst)
        self._filter = DetectionFilter(min_area)
        numbers = itertools.count(1)
        stirrings = StirringDetector(self._filter, sensitivity, max_gap, watched, numbers)
        self._tracks = TrackDetector(
            self._filter,
            pace,
            sensitivity,
            numbers,
            brief_visits=wants_brief_visits(period, min_duration) and pace.can_follow,
            on_movement=stirrings.note_tracked,
        )
        # Stirrings come first, so that they are told of a frame's tracks after they have seen it.
        self._detectors: list[MovementDetector] = [stirrings, self._tracks]
        self._events = EventBuilder(
            self._detectors,
            self._filter,
            pace,
            min_duration=least_duration(period, min_duration, burst),
            max_gap=max_gap,
            frame_at=stirrings.frame_at if portrays else None,
        )
        self._now: Moment | None = None

    def see(self, shown: MaskedFrame) -> tuple[list[Sighting], list[Departure | Event]]:
        """The objects in this frame, and the visitors and the event that are now over."""
        self._now = shown.when
        self._filter.pixel_area = shown.scale**2
        self._events.note_frame(shown.when)
        over = []
        for reports in itertools.zip_longest(*(each.see(shown) for each in self._detectors)):
            over += self._events.add([each for each in reports if each is not None], shown.when)
        over += self._events.check_out(shown.when)
        return self._tracks.sightings(shown), over

    def pass_over(self, frame: Frame) -> None:
        """Take a frame that has no mask, within an event."""
        for detector in self._detectors:
            detector.pass_over(frame)

    def finish(self) -> list[Departure | Event]:
        """End the ongoing event as the frames have ended, and return it if it counts."""
        return self._events.finish()

    @property
    def ongoing(self) -> Event | None:
        """The event that has begun, and is not yet known to be over."""
        return self._events.ongoing

    @property
    def movers(self) -> list[Track]:
        """The tracks that kept the ongoing event going in the last frame."""
        subjects = self._events.subjects
        return [track for track in self._tracks.present if track.movement and track in subjects]

    @property
    def undecided_since(self) -> float:
        """The earliest time at which an event may yet turn out to begin, the ongoing one too."""
        if self._now is None:
            return -math.inf
        now = self._now.seconds
        earliest = min(each.undecided_since(now - LATEST_NOTICE) for each in self._detectors)
        if (event := self.ongoing) and earliest >= event.start:
            earliest = max(earliest, event.last.seconds)
        return min(now, earliest)

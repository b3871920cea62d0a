"""The detector of movement that follows the objects in the masks."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ..imaging import Frame
from .boxes import BoundingBox
from .detector import Detection, DetectionFilter, Gap, Movement, MovementReport, MovingObject
from .identities import Roster
from .judge import Judge
from .masked import MaskedFrame
from .pace import Pace
from .tracker import Tracker
from .tracks import CREEP_SECONDS, Track

_VISIT_SECONDS = 0.5
"""An object that is gone sooner was a brief visit, and not a clock's digit."""
_VISIT_FRAMES = 3
"""An object that is in fewer frames was a brief visit, however far apart the frames are."""
_REST_GAPS = 8
"""An object that stays in view may rest within its event for this many times ``max_gap``."""
_REST_SECONDS = 8.0
"""The longest rest within an event, whatever ``max_gap`` is."""


class Sighting(NamedTuple):
    """An object in one frame, in the frame's own pixels."""

    number: int
    box: BoundingBox
    area: int
    moving: bool


class TrackDetector:
    """A `MovementDetector` that reports the movement of each track once the `Judge` believes it.

    Args:
        detection_filter: Which detections to report, and which tracks are large enough.
        pace: The frame rate.
        sensitivity: Above 1, less evidence convinces the judge.
        numbers: Gives the objects their numbers.
        brief_visits: Whether to report objects that are gone too soon to be seen moving.
        on_movement: Receives the detections that the judge releases, before they are filtered.
    """

    def __init__(
        self,
        detection_filter: DetectionFilter,
        pace: Pace,
        sensitivity: float,
        numbers: Iterator[int],
        *,
        brief_visits: bool,
        on_movement: Callable[[Iterable[Detection]], None],
    ) -> None:
        self._filter = detection_filter
        self._pace = pace
        self._brief_visits = brief_visits
        self._on_movement = on_movement
        self._tracker = Tracker(pace)
        self._judge = Judge(pace, sensitivity, brief_visits)
        self._roster = Roster(numbers)
        self._last_shown: MaskedFrame | None = None
        self.present: list[Track] = []
        """The tracks in the latest frame that are large enough."""
        self._present_before: list[Track] = []
        """The tracks that were present one frame earlier."""

    def see(self, shown: MaskedFrame) -> Iterator[MovementReport]:
        """Report the brief visits that ended with the frame before, and then what moves now."""
        previous = self._last_shown
        self._last_shown = shown
        self._present_before = self.present
        self.present = [t for t in self._tracker.see(shown) if self._filter.is_large(t.area)]

        if self._brief_visits and previous is not None:
            gone = [track for track in self._present_before if track.seen != shown.when]
            if visits := {track: track.whole_visit() for track in gone if _was_brief_visit(track)}:
                yield self._report(previous, visits, moving=[*visits])

        self._roster.see(self.present, shown)
        self._judge.see(self.present, shown)
        movements = {track: track.movement for track in self.present}
        yield self._report(shown, movements, moving=[t for t in self.present if t.moving])

    def pass_over(self, frame: Frame) -> None:
        """A frame without a mask shows no objects."""

    def bridges(self, gap: Gap) -> bool:
        """Whether an object of the event only rests, or a recent change may prove a movement."""
        resting = self._resting_boxes(gap)
        if gap.next_detection is not None:
            box = gap.next_detection.box
            surroundings = box.grown(min(box.width, box.height))
            return any(map(surroundings.iou, resting))
        return bool(resting) or any(
            gap.now.seconds - change.when.seconds < CREEP_SECONDS and gap.is_short_at(change.when)
            for change in _undecided(self.present)
        )

    def may_return(self, number: int) -> bool:
        return number in self._roster

    def undecided_since(self, oldest: float) -> float:
        """The time of the earliest change, from ``oldest`` on, that a track still holds."""
        changes = filter(self._filter.passes, _undecided(self._tracker.tracks))
        times = (change.when.seconds for change in changes)
        return min((time for time in times if time >= oldest), default=math.inf)

    def finish(self) -> list[Detection]:
        """A track that convinces is reported at once, so the end cuts nothing off."""
        return []

    def sightings(self, shown: MaskedFrame) -> list[Sighting]:
        """The objects in ``shown``, the latest frame."""
        return [
            Sighting(
                self._roster.number(track),
                shown.enlarged(track.box),
                track.area * self._filter.pixel_area,
                track.moving,
            )
            for track in self.present
        ]

    def _report(
        self, shown: MaskedFrame, movements: dict[Track, list[Detection]], moving: list[Track]
    ) -> MovementReport:
        """Hand the movements to the judge, and report those that it releases."""
        released = {
            track: Movement(self._roster.number(track), detections, self._judge.strength(track))
            for track, movement in movements.items()
            if (detections := self._judge.release(track, movement))
        }
        self._on_movement(each for movement in released.values() for each in movement.detections)
        believed = filter(self._judge.believes, moving)
        return MovementReport(
            shown,
            self._filter.sift(released.values()),
            subjects=[*released],
            moving_objects=[MovingObject(track.box, track.area) for track in believed],
        )

    def _resting_boxes(self, gap: Gap) -> list[BoundingBox]:
        """The boxes of the event's objects that have stayed in view since they moved.

        Someone who stands and fidgets is still there between two movements.
        """
        longest_rest = min(_REST_GAPS * gap.max_gap, _REST_SECONDS)
        if self._pace.sparse or gap.until.seconds - gap.start >= longest_rest:
            return []
        return [
            track.box
            for track in {*self._tracker.tracks, *self.present, *self._present_before}
            if track in gap.subjects
            and gap.last < track.seen
            and gap.now.seconds - track.seen.seconds <= self._pace.pause
        ]


def _undecided(tracks: Iterable[Track]) -> list[Detection]:
    """The tracks' latest changes, and the movement that the judge holds back."""
    return [change for track in tracks for change in (*track.changes, *track.held)]


def _was_brief_visit(track: Track) -> bool:
    """Whether a track that has just ended came and went too soon to be seen moving."""
    frames = track.seen.frame - track.born.frame + 1
    is_brief = frames < _VISIT_FRAMES or frames * track.pace.period < _VISIT_SECONDS
    return is_brief and not track.moving

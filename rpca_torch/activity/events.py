"""Events: the stretches of time in which something moves."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakSet

import numpy as np

from ..imaging import Frame
from .evidence import CERTAIN, score_of
from .judge import Judge
from .masked import MaskedFrame, Moment
from .objects import BoundingBox
from .portraits import Portrait, best
from .stirring import Stirring
from .tracker import Tracker
from .tracks import CREEP_SECONDS, Detection, Pace, Track

_FLICKER_SECONDS, _FLICKER_FRAMES = 0.15, 8
"""By default an event lasts at least the shorter of these."""
_VISIT_SECONDS, _VISIT_FRAMES = 0.5, 3
"""What is gone within the longer of these was a brief visit, and not a clock's digit."""
LATEST_NOTICE = 13.0
"""No event is noticed later than this after it began."""
_REST_GAPS, _REST_SECONDS = 8, 8.0
"""An object that stays in view may rest within its event for the shorter of so many times
``max_gap`` and so many seconds."""


def _wants_brief_visits(period: float, min_duration: float | None) -> bool:
    return min_duration is not None and min_duration < usual_duration(period)


def usual_duration(period: float) -> float:
    return min(_FLICKER_SECONDS, _FLICKER_FRAMES * period)


def least_duration(period: float, min_duration: float | None, burst: bool) -> float:
    usual = 0 if burst else usual_duration(period)
    return usual if min_duration is None else min_duration


def shortest_event(period: float, min_duration: float | None) -> int:
    """A number of frames that every event lasts for. It is small, whatever ``min_duration``."""
    seconds = _FLICKER_SECONDS if min_duration is None else min(min_duration, _FLICKER_SECONDS)
    frames = min(_FLICKER_FRAMES, math.ceil(seconds / period - 1e-6))
    if _wants_brief_visits(period, min_duration):
        return max(frames, 1)
    return max(frames, Pace.of(period, 0, burst=False).steps)


class Sighting(NamedTuple):
    """An object in one frame. This and an `Event` are in the frame's own pixels."""

    number: int
    box: BoundingBox
    area: int
    moving: bool


@dataclass
class Event:
    first: Moment
    last: Moment
    period: float
    box: BoundingBox
    score: float = 0.0
    """That of its most convincing object."""
    peak_area: int = 0
    portraits: Sequence[Portrait] = ()
    """If they were asked for, there is at least one. The best comes first."""
    labels: tuple[str, ...] = ()
    following: Moment | None = None
    """The frame after ``last``, where frames are so far apart that it may come early."""
    number: int = 0
    """From 1, among those that are kept. One that is left out passes its number on."""

    @property
    def start(self) -> float:
        return self.first.seconds

    @property
    def end(self) -> float:
        end, following = self.last.seconds + self.period, self.following
        return min(end, following.seconds) if following and following > self.last else end

    @property
    def span(self) -> float:
        """Its duration, with a whole period for the last frame."""
        return self.last.seconds + self.period - self.start

    def renumbered(self, by: int) -> "Event":
        """With so much added to the numbers of its frames."""

        def moved(when: Moment) -> Moment:
            return when._replace(frame=when.frame + by)

        following = self.following and moved(self.following)
        return replace(self, first=moved(self.first), last=moved(self.last), following=following)

    def join(self, other: "Event") -> "Event":
        """Grow to hold the other too, and return itself."""
        if other.last > self.last:
            self.last, self.following = other.last, other.following
        self.peak_area = max(self.peak_area, other.peak_area)
        self.portraits = best([*self.portraits, *other.portraits])
        self.first, self.box = min(self.first, other.first), self.box | other.box
        self.score = max(self.score, other.score)
        return self


class Activity:
    """Watches the frames go by. It keeps nothing of an event that it has given out."""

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
        """``watched`` is the boolean map that the masks keep to, if they do."""
        self._stirring, self._stirred = Stirring(sensitivity, max_gap, watched), list[Detection]()
        self.pace = Pace.of(period, max_gap, burst)
        self._brief = _wants_brief_visits(period, min_duration) and self.pace.can_follow
        self._judge = Judge(self.pace, sensitivity, self._brief)
        self._members = WeakSet[Track]()
        """The tracks that have moved in the ongoing event."""
        self._last: tuple[MaskedFrame | None, list[Track]] = None, []
        self._portrays, min_duration = portrays, least_duration(period, min_duration, burst)
        self.min_area, self.min_duration, self.max_gap = min_area, min_duration, max_gap
        self._pixels = 1
        """How many of a frame's own pixels make one of the working size."""
        self.ongoing: Event | None = None
        self._tracker, self._numbers, self._told = Tracker(self.pace), itertools.count(1), -1

    def see(self, shown: MaskedFrame) -> tuple[list[Sighting], list[Event]]:
        """The objects in this frame, and the event that is now known to be over, if any."""
        now, self._pixels = shown.when, shown.scale**2
        self.pass_over(shown.frame)
        if self.pace.sparse and self.ongoing and now.frame == self.ongoing.last.frame + 1:
            self.ongoing.following = now
        tracks = [track for track in self._tracker.see(shown) if self._is_large(track)]
        (previous, before), self._last = self._last, (shown, tracks)
        over = []
        if self._brief and previous is not None:
            visits = {t: t.whole_visit() for t in before if t.seen != now and _was_brief_visit(t)}
            over += self._take(visits, [*visits], previous, now) if visits else []
        self._judge.see(tracks, shown)
        moving = [track for track in tracks if track.moving]
        over += self._take({track: track.movement for track in tracks}, moving, shown, now)
        for track in tracks:
            track.number = track.number or next(self._numbers)
        return [
            Sighting(t.number or 0, shown.enlarged(t.box), t.area * self._pixels, t.moving)
            for t in tracks
        ], over

    def pass_over(self, frame: Frame) -> None:
        """Take a frame that has no mask, within an event."""
        self._stirred += self._stirring.see(frame)

    @property
    def movers(self) -> list[Track]:
        """The objects that kept the ongoing event going in the last frame."""
        return [track for track in self._last[1] if track.movement and track in self._members]

    @property
    def undecided_since(self) -> float:
        """The earliest time at which an event may yet turn out to begin, the ongoing one too."""
        if (shown := self._last[0]) is None:
            return -math.inf
        now = shown.when.seconds
        oldest = now - LATEST_NOTICE
        steps = [step for track in self._tracker.tracks for step in (*track.steps, *track.held)]
        times = [step.when.seconds for step in (*steps, *self._stirred) if self._counts(step)]
        times = [time for time in times if time >= oldest]
        times.append(max(oldest, self._stirring.earliest_step))
        if (event := self.ongoing) and min(times) >= event.start:
            return min(now, max(min(times), event.last.seconds))
        return min(now, *times)

    def finish(self) -> list[Event]:
        """End the ongoing event as the frames have ended, and return it if it counts."""
        for step in self._stirring.finish():
            if self.ongoing and self._counts(step):
                self.ongoing.last = step.when
        return self._close()

    def _close(self) -> list[Event]:
        event, self.ongoing = self.ongoing, None
        self._members.clear()
        if event is None or event.span < self.min_duration - 1e-6:
            return []
        self._told = event.last.frame
        return [event]

    def _counts(self, step: Detection) -> bool:
        return step.when.frame > self._told and self._is_large(step)

    def _is_large(self, seen: Detection | Track) -> bool:
        return seen.area * self._pixels >= self.min_area

    def _take(
        self,
        movements: dict[Track, list[Detection]],
        moving: list[Track],
        shown: MaskedFrame,
        now: Moment,
    ) -> list[Event]:
        """Add the movements that convince to an event. Return the event before, if it is over."""
        released = {track: self._judge.release(track, steps) for track, steps in movements.items()}
        self._stirring.note(itertools.chain(*released.values()))
        stirred, self._stirred = [*filter(self._counts, self._stirred)], []
        steps = sorted(filter(self._counts, itertools.chain(stirred, *released.values())))
        over = [] if self._may_go_on(steps, now) else self._close()
        if steps := [step for step in steps if self._counts(step)]:
            event = self._extend(steps, [*filter(self._judge.believes, moving)], shown)
            for track in filter(released.__getitem__, released):
                event.score = max(event.score, self._judge.score(track))
                self._members.add(track)
            if stirred:
                event.score = max(event.score, score_of(min(self._stirring.strength, CERTAIN)))
        return over

    def _may_go_on(self, steps: list[Detection], now: Moment) -> bool:
        if (event := self.ongoing) is None:
            return False

        def is_near(when: Moment) -> bool:
            gap = when.seconds - event.end
            adjacent = when.frame <= event.last.frame + 1 and gap < 3 * event.period
            return adjacent or gap < self.max_gap - 1e-6

        tracks, pause = self._last[1], self.pace.pause
        # Someone who stands and fidgets is still there between two movements.
        rest = (steps[0].when if steps else now).seconds - event.end
        may_rest = rest < min(_REST_GAPS * self.max_gap, _REST_SECONDS) and not self.pace.sparse
        resting = [
            track.box
            for track in self._members
            if may_rest and event.last < track.seen and now.seconds - track.seen.seconds <= pause
        ]
        stirs = self._stirring.undecided_since < event.end + self.max_gap
        if stirs and self._stirring.latest:
            return True
        if steps:
            start = steps[0].box.grown(min(steps[0].box.width, steps[0].box.height))
            return is_near(steps[0].when) or any(map(start.iou, resting))
        # A change that is not yet known to be movement may turn out to bridge the gap.
        undecided = [step.when for track in tracks for step in (*track.steps, *track.held)]
        recent = [when for when in undecided if now.seconds - when.seconds < CREEP_SECONDS]
        return stirs or bool(resting) or any(map(is_near, [now, *recent]))

    def _extend(self, steps: list[Detection], moving: list[Track], shown: MaskedFrame) -> Event:
        first = steps[0]
        event = self.ongoing = self.ongoing or Event(
            first.when, first.when, self.pace.period, shown.enlarged(first.box)
        )
        event.first, event.last = min(event.first, first.when), max(event.last, steps[-1].when)
        for step in steps:
            event.box |= shown.enlarged(step.box)
        area = self._pixels * max(
            sum(track.area for track in moving), *(step.area for step in steps)
        )
        event.peak_area = max(event.peak_area, area)
        if self._portrays:
            event.portraits = best([*event.portraits, *self._portray(moving, steps[-1], shown)])
        return event

    def _portray(self, moving: list[Track], step: Detection, shown: MaskedFrame) -> list[Portrait]:
        """A stirring has no track, and only a part of it moves."""
        boxes, largest = [track.box for track in moving], sorted(moving, key=lambda t: -t.area)[:3]
        if portraits := [Portrait.of(shown, t.number or 0, t.box, t.area, boxes) for t in largest]:
            return portraits
        frame = self._stirring.frame_at(step.when) or shown.frame
        shown = MaskedFrame(frame, shown.background, shown.mask)
        return [Portrait.of(shown, 0, step.box, step.area, ())]


def _was_brief_visit(track: Track) -> bool:
    """Whether a track that has just ended came and went too soon to be seen moving."""
    frames = track.seen.frame - track.born.frame + 1
    return not track.moving and (
        frames < _VISIT_FRAMES or frames * track.pace.period < _VISIT_SECONDS
    )

"""Events: the stretches of time in which something moves."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .change import View
from .objects import Box
from .tracker import Tracker
from .tracks import CREEP_SECONDS, Moment, Pace, Step, Track

_FLICKER_SECONDS, _FLICKER_FRAMES = 0.15, 8
"""By default an event lasts at least the shorter of these."""


def shortest_event(period: float, min_duration: float | None) -> int:
    """A number of frames that every event lasts for. It is small, whatever ``min_duration``."""
    seconds = _FLICKER_SECONDS if min_duration is None else min(min_duration, _FLICKER_SECONDS)
    frames = min(_FLICKER_FRAMES, math.ceil(seconds / period - 1e-6))
    return max(frames, Pace.of(period, 0, burst=False).steps)


class Sighting(NamedTuple):
    """An object in one frame."""

    number: int
    box: Box
    area: int
    moving: bool


@dataclass
class Event:
    number: int
    """From 1. An event that ends too soon to count passes its number on."""
    first: Moment
    last: Moment
    period: float
    box: Box
    peak_area: int = 0
    peak_frame: np.ndarray | None = None
    peak_boxes: tuple[Box, ...] = ()
    """The moving objects in the frame that showed the most of them."""
    following: Moment | None = None
    """The frame after ``last``, where frames are so far apart that it may come early."""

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
    ) -> None:
        self.pace = Pace.of(period, max_gap, burst)
        if min_duration is None:
            min_duration = 0 if burst else min(_FLICKER_SECONDS, _FLICKER_FRAMES * period)
        self.min_area, self.min_duration, self.max_gap = min_area, min_duration, max_gap
        self.count = 0
        self.ongoing: Event | None = None
        self._tracker, self._numbers, self._told = Tracker(self.pace), itertools.count(1), -1

    def see(self, view: View, now: Moment) -> tuple[list[Sighting], list[Event]]:
        """The objects in this frame, and the event that is now known to be over, if any."""
        if self.pace.sparse and self.ongoing and now.frame == self.ongoing.last.frame + 1:
            self.ongoing.following = now
        tracks = [track for track in self._tracker.see(view, now) if track.area >= self.min_area]
        steps = sorted(step for track in tracks for step in track.movement)
        steps = [step for step in steps if self._counts(step)]
        over = [] if self._may_go_on(steps, tracks, now) else self.finish()
        if steps := [step for step in steps if self._counts(step)]:
            self._extend(steps, [track for track in tracks if track.moving], view)
        for track in tracks:
            track.number = track.number or next(self._numbers)
        return [Sighting(t.number or 0, t.box, t.area, t.moving) for t in tracks], over

    def finish(self) -> list[Event]:
        """End the ongoing event, and return it if it counts."""
        event, self.ongoing = self.ongoing, None
        if event is None or event.span < self.min_duration - 1e-6:
            return []
        self.count, self._told = self.count + 1, event.last.frame
        return [event]

    def _counts(self, step: Step) -> bool:
        return step.when.frame > self._told and step.area >= self.min_area

    def _may_go_on(self, steps: list[Step], tracks: list[Track], now: Moment) -> bool:
        if (event := self.ongoing) is None:
            return False

        def is_near(when: Moment) -> bool:
            gap = when.seconds - event.end
            adjacent = when.frame <= event.last.frame + 1 and gap < 3 * event.period
            return adjacent or gap < self.max_gap - 1e-6

        if steps:
            return is_near(steps[0].when)
        # A change that is not yet known to be movement may turn out to bridge the gap.
        undecided = [step.when for track in tracks for step in track.steps]
        recent = [when for when in undecided if now.seconds - when.seconds < CREEP_SECONDS]
        return any(map(is_near, [now, *recent]))

    def _extend(self, steps: list[Step], moving: list[Track], view: View) -> None:
        first = steps[0]
        event = self.ongoing = self.ongoing or Event(
            self.count + 1, first.when, first.when, self.pace.period, first.box
        )
        event.first, event.last = min(event.first, first.when), steps[-1].when
        for step in steps:
            event.box |= step.box
        area = max(sum(track.area for track in moving), *(step.area for step in steps))
        if area > event.peak_area:
            event.peak_area, event.peak_frame = area, view.frame
            event.peak_boxes = tuple(track.box for track in moving)

"""What the frame rate means for telling movement from flicker, and for how short an event is."""

import math
from typing import NamedTuple

CHANGES_IN_A_MOVEMENT = 3
"""In video, an object moves once it has changed this many times in a row."""
_PAUSE_SECONDS = 0.6
"""In video, the changes of one movement are at most this far apart."""
_FLICKER_SECONDS = 0.15
"""By default, an event that is shorter than this is left out as flicker."""
_FLICKER_FRAMES = 8
"""An event of this many frames is no flicker, however high the frame rate is."""


class Pace(NamedTuple):
    """The frame rate, and what a movement consists of at that rate."""

    period: float
    """The seconds between two frames."""
    least_changes: int
    """How many changes in a row make a movement."""
    pause: float
    """The most seconds between two changes of one movement."""

    @classmethod
    def of(cls, period: float, max_gap: float, burst: bool) -> "Pace":
        """In a time lapse or a ``burst`` of photos, an animal may be there for just one frame."""
        least_changes = 1 if burst else min(CHANGES_IN_A_MOVEMENT, math.ceil(1 / period))
        return cls(period, least_changes, max(min(_PAUSE_SECONDS, max_gap), 1.5 * period))

    @property
    def can_follow(self) -> bool:
        """Whether an object is seen often enough to tell it from wind and drizzle."""
        return self.least_changes > 1

    @property
    def sparse(self) -> bool:
        """Whether an object may go anywhere between two frames."""
        return self.least_changes < CHANGES_IN_A_MOVEMENT


def usual_duration(period: float) -> float:
    """The least seconds that an event in a video lasts by default."""
    return min(_FLICKER_SECONDS, _FLICKER_FRAMES * period)


def least_duration(period: float, min_duration: float | None, burst: bool) -> float:
    """The least seconds that an event lasts: ``min_duration``, or else the default."""
    usual = 0 if burst else usual_duration(period)
    return usual if min_duration is None else min_duration


def wants_brief_visits(period: float, min_duration: float | None) -> bool:
    """Whether ``min_duration`` asks for events that would by default be taken for flicker."""
    return min_duration is not None and min_duration < usual_duration(period)


def shortest_event(period: float, min_duration: float | None) -> int:
    """A number of frames that every event lasts for. It is small, whatever ``min_duration``."""
    seconds = _FLICKER_SECONDS if min_duration is None else min(min_duration, _FLICKER_SECONDS)
    frames = min(_FLICKER_FRAMES, math.ceil(seconds / period - 1e-6))
    if wants_brief_visits(period, min_duration):
        return max(frames, 1)
    return max(frames, Pace.of(period, 0, burst=False).least_changes)

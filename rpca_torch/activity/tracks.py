"""One object over time: where it is, and whether it is on the move."""

import itertools
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .change import Snapshot, has_changed, slide_of
from .evidence import Evidence
from .masked import MaskedFrame, Moment
from .objects import Blob, BoundingBox

CREEP_SECONDS = 4.0
"""The longest that an object may take over one visible step, and still be moving."""
_STEPS = 3
_STRAIGHT = 0.9
"""Two slides go one way if together they make this share of their lengths."""
_PARTS_SECONDS = 1.0
"""How long a foot or a hand may be in view before the rest joins it."""
_REMNANT = 0.1
"""A share of the largest area that a track has had."""
_LEAST_SIDE = 6
"""The place and the size of an object that is fewer pixels across are no better known."""
_SPEED_SECONDS = 0.4
"""A speed is the mean over about this long."""


class Detection(NamedTuple):
    """A frame in which an object changed."""

    when: Moment
    box: BoundingBox
    area: int
    place: BoundingBox
    """Where the box would be had the camera not moved."""


class Pace(NamedTuple):
    """What the frame rate means for telling movement from flicker."""

    period: float
    steps: int
    """How many changes in a row make a movement."""
    pause: float
    """The most seconds between two of them."""

    @property
    def can_follow(self) -> bool:
        """Whether an object is seen often enough to tell it from wind and drizzle."""
        return self.steps > 1

    @classmethod
    def of(cls, period: float, max_gap: float, burst: bool) -> "Pace":
        """In a time lapse or a ``burst`` of photos, an animal may be there for just one frame."""
        steps = 1 if burst else min(_STEPS, math.ceil(1 / period))
        return cls(period, steps, max(min(0.6, max_gap), 1.5 * period))

    @property
    def sparse(self) -> bool:
        """Whether an object may go anywhere between two frames."""
        return self.steps < _STEPS


class Track:
    def __init__(self, blob: Blob, now: Moment, pace: Pace) -> None:
        self.pace, self.box, self.area, self.seen = pace, blob.box, blob.area, now
        self.blob, self.born, self._largest = blob, now, blob.area
        self.whole_at = now.seconds
        """When it was last more than a remnant, or still shrinking, as one that leaves does."""
        self._whole_area = blob.area
        self.evidence = self._no_evidence()
        self.held = deque[Detection]()
        """Its movement, for as long as it may be wind or drizzle."""
        self.number: int | None = None
        """Given when it is first reported, so that what is too small uses up no numbers."""
        self.sightings = 0
        self.is_hidden = False
        """Whether it was missing from the last frame that was looked at."""
        self.velocity = 0j
        """In pixels a second, as x + iy."""
        self.steps = deque[Detection](maxlen=_STEPS)
        self.movement: list[Detection] = []
        """The steps that show it to be moving, if the frame that it was last seen in adds one."""
        self.crowded_since: float | None = None
        self._moved_at, self._measured = -math.inf, (blob.box, now.seconds)
        self._snapshot: Snapshot | None = None
        self._slide = 0j
        self._place, self._carried = blob.box, 0j
        """The box as if the camera had not moved, and how far the camera has moved it."""

    @property
    def moving(self) -> bool:
        return self.seen.seconds - self._moved_at <= self.pace.pause

    @property
    def settled(self) -> bool:
        """Whether it has not changed at all of late."""
        return not self.steps or self.seen.seconds - self.steps[-1].when.seconds > self.pace.pause

    def expected(self, now: Moment) -> BoundingBox:
        if not self.moving:
            return self.box
        place, seconds = self._measured
        return place + (self._carried + self.velocity * (now.seconds - seconds))

    def goes_through(self, frames: Sequence[MaskedFrame]) -> bool:
        """Whether it keeps moving, if only in its place. The first of the frames is the latest."""
        box, velocity = self.box, self.velocity
        for before, shown in itertools.pairwise(frames):
            lapse = shown.when.seconds - before.when.seconds
            expected = box + velocity * lapse
            blob = max(shown.blobs, key=lambda blob: expected.iou(blob.box), default=None)
            if not blob or not expected.iou(blob.box):
                return False
            if not has_changed(blob, shown, before, None):
                return False
            box, velocity = blob.box, (blob.box.centre - box.centre) / lapse
        return True

    def carry(self, motion: np.ndarray) -> None:
        """Go along with the scene, as the camera has moved."""
        self._carried += self.box.shift_by(motion)
        self.box = self._place + self._carried
        self._snapshot = self._snapshot and self._snapshot.after(motion)

    def follow(
        self, blob: Blob, shown: MaskedFrame, previous: MaskedFrame | None, guessed: bool = False
    ) -> None:
        """Take ``blob`` to be this object. ``previous`` is None in the first frame."""
        now = shown.when
        if self.is_hidden and not self.moving:
            self.steps.clear()  # what comes and goes is flicker
        if self.sightings:
            miss = abs(blob.box.centre - self.expected(now).centre)
            side = max(_LEAST_SIDE, blob.area**0.5)
            growth = (blob.area + _LEAST_SIDE**2) / (self.area + _LEAST_SIDE**2)
            shift = 0j if guessed else blob.box.centre - self.box.centre
            self.evidence.follow(growth, miss / side, shift, now.seconds)
        self.blob, self._largest = blob, max(self._largest, blob.area)
        place, seconds = self._measured
        self._place = blob.box + -self._carried
        if not guessed and now.seconds > seconds:
            velocity = (self._place.centre - place.centre) / (now.seconds - seconds)
            memory = max(4, _SPEED_SECONDS / self.pace.period)
            self.velocity += (velocity - self.velocity) / min(self.sightings, memory)
            self._measured = self._place, now.seconds
        self.box, self.area, self.sightings = blob.box, blob.area, self.sightings + 1
        self.stay(now)
        changed = previous is None or has_changed(blob, shown, previous, self._snapshot)
        if changed:
            self.steps.append(Detection(now, blob.box, blob.area, self._place))
            self.movement = [] if previous is None else self._brisk() or self._creeping(shown)
        if changed or self._snapshot is None:
            self._snapshot = Snapshot.take(shown, blob.box)
        if self.movement:
            self._moved_at = now.seconds

    def stay(self, now: Moment) -> None:
        self.seen, self.movement, self.is_hidden = now, [], False
        if self.area >= _REMNANT * self._largest or self.area < self._whole_area:
            self.whole_at, self._whole_area = now.seconds, self.area

    def whole_visit(self) -> list[Detection]:
        """Its steps, if it has any, and its last sighting even if nothing changed in that."""
        last = Detection(self.seen, self.box, self.area, self._place)
        return sorted({*self.steps, last}) if self.steps else []

    def absorb(self, other: "Track") -> None:
        """Take over what was lately held back for a part that has merged into this object."""
        since = self.seen.seconds - _PARTS_SECONDS
        until = self.held[0].when if self.held else self.seen
        earlier = [step for step in other.held if since <= step.when.seconds and step.when < until]
        self.held.extendleft(reversed(earlier))

    def doubt_again(self) -> None:
        self.evidence = self._no_evidence()
        self._largest, self.whole_at = self.area, self.seen.seconds

    def _no_evidence(self) -> Evidence:
        least_steady = self.pace.steps if self.pace.can_follow else _STEPS
        return Evidence(self.seen.seconds, self.pace.period, least_steady)

    def _brisk(self) -> list[Detection]:
        """A lamp, a clock's digit or a codec's key frame changes once. Movement goes on."""
        count = 1 + len([*itertools.takewhile(self.pace.pause.__ge__, reversed(self._gaps()))])
        return [*self.steps][-count:] if count >= self.pace.steps else []

    def _creeping(self, shown: MaskedFrame) -> list[Detection]:
        """Steps that are far apart in time must be regular, and take it one way."""
        slide = 0j if self._snapshot is None else slide_of(self.blob, shown, self._snapshot)
        (last, self._slide), steps, gaps = (self._slide, slide), [*self.steps], self._gaps()
        if len(steps) < _STEPS or not steps[0].when.frame:  # to be there at the start is no step
            return []
        first, second, third = (step.place for step in steps)
        travels = 0 < min(first.travel(second), second.travel(third)) < first.travel(third)
        slides = abs(slide + last) > _STRAIGHT * (abs(slide) + abs(last)) and slide * last != 0
        return (
            steps if (travels or slides) and max(gaps) <= min(CREEP_SECONDS, 3 * min(gaps)) else []
        )

    def _gaps(self) -> list[float]:
        return [b.when.seconds - a.when.seconds for a, b in itertools.pairwise(self.steps)]

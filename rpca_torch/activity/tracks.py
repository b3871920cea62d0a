"""One object over time: where it is, and whether it is on the move."""

import itertools
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from .blobs import Blob
from .boxes import BoundingBox
from .change import Snapshot, has_changed, slide_of
from .detector import Detection
from .evidence import Evidence
from .masked import MaskedFrame, Moment
from .pace import CHANGES_IN_A_MOVEMENT, Pace

CREEP_SECONDS = 4.0
"""The longest that an object may take over one visible step, and still be moving."""
_STRAIGHT = 0.9
"""Two slides go one way if together they make this share of their lengths."""
_PARTS_SECONDS = 1.0
"""How long a foot or a hand may be in view before the rest joins it."""
_REMNANT = 0.1
"""A track with less than this share of its largest area is a remnant of its object."""
_LEAST_SIDE = 6
"""The place and the size of an object that is fewer pixels across are no better known."""
_SPEED_SECONDS = 0.4
"""A speed is the mean over about this long."""


class Track:
    """One object, followed from frame to frame."""

    def __init__(self, blob: Blob, now: Moment, pace: Pace) -> None:
        self.pace = pace
        self.blob = blob
        self.box = blob.box
        self.area = blob.area
        self.born = now
        self.seen = now
        self._largest = blob.area
        self.whole_at = now.seconds
        """When the object was last more than a remnant, or was still shrinking as it left."""
        self._whole_area = blob.area
        self.evidence = self._no_evidence()
        self.held = deque[Detection]()
        """The movement that the judge holds back, for as long as it may be wind or drizzle."""
        self.is_crowded = False
        """Whether the object shared its blob with others in the last frame that it was in."""
        self.sightings = 0
        self.is_hidden = False
        """Whether the object was missing from the last frame that was looked at."""
        self.velocity = 0j
        """The velocity in pixels a second, as x + iy."""
        self.changes = deque[Detection](maxlen=CHANGES_IN_A_MOVEMENT)
        """The latest frames in which the object changed."""
        self.movement: list[Detection] = []
        """The changes that show the object to be moving, if its last sighting added one."""
        self.crowded_since: float | None = None
        self._moved_at = -math.inf
        self._measured = blob.box, now.seconds
        """The stabilised box when the velocity was last measured, and the time."""
        self._snapshot: Snapshot | None = None
        self._slide = 0j
        self._stabilised_box = blob.box
        """Where the box would be had the camera not moved."""
        self._carried = 0j
        """How far the camera has moved the box."""

    @property
    def moving(self) -> bool:
        return self.seen.seconds - self._moved_at <= self.pace.pause

    @property
    def settled(self) -> bool:
        """Whether the object has not changed at all of late."""
        return (
            not self.changes or self.seen.seconds - self.changes[-1].when.seconds > self.pace.pause
        )

    def expected(self, now: Moment) -> BoundingBox:
        if not self.moving:
            return self.box
        place, seconds = self._measured
        return place + (self._carried + self.velocity * (now.seconds - seconds))

    def goes_through(self, frames: Sequence[MaskedFrame]) -> bool:
        """Whether the object keeps moving, if only in place. ``frames[0]`` is the last seen."""
        box = self.box
        velocity = self.velocity
        for before, shown in itertools.pairwise(frames):
            lapse = shown.when.seconds - before.when.seconds
            expected = box + velocity * lapse
            blob = max(shown.blobs, key=lambda blob: expected.iou(blob.box), default=None)
            if not blob or not expected.iou(blob.box):
                return False
            if not has_changed(blob, shown, before, None):
                return False
            velocity = (blob.box.centre - box.centre) / lapse
            box = blob.box
        return True

    def carry(self, motion: np.ndarray) -> None:
        """Go along with the scene, as the camera has moved."""
        self._carried += self.box.shift_by(motion)
        self.box = self._stabilised_box + self._carried
        self._snapshot = self._snapshot and self._snapshot.after(motion)

    def follow(
        self, blob: Blob, shown: MaskedFrame, previous: MaskedFrame | None, guessed: bool = False
    ) -> None:
        """Take ``blob`` to be this object. ``previous`` is None in the first frame."""
        now = shown.when
        if self.is_hidden and not self.moving:
            self.changes.clear()  # what comes and goes is flicker
        if self.sightings:
            miss = abs(blob.box.centre - self.expected(now).centre)
            side = max(_LEAST_SIDE, blob.area**0.5)
            growth = (blob.area + _LEAST_SIDE**2) / (self.area + _LEAST_SIDE**2)
            shift = 0j if guessed else blob.box.centre - self.box.centre
            self.evidence.follow(growth, miss / side, shift, now.seconds)
        self.blob = blob
        self._largest = max(self._largest, blob.area)
        place, seconds = self._measured
        self._stabilised_box = blob.box + -self._carried
        if not guessed and now.seconds > seconds:
            velocity = (self._stabilised_box.centre - place.centre) / (now.seconds - seconds)
            memory = max(4, _SPEED_SECONDS / self.pace.period)
            self.velocity += (velocity - self.velocity) / min(self.sightings, memory)
            self._measured = self._stabilised_box, now.seconds
        self.box = blob.box
        self.area = blob.area
        self.sightings += 1
        self.stay(now)
        changed = previous is None or has_changed(blob, shown, previous, self._snapshot)
        if changed:
            self.changes.append(Detection(now, blob.box, blob.area, self._stabilised_box))
            self.movement = [] if previous is None else self._brisk() or self._creeping(shown)
        if changed or self._snapshot is None:
            self._snapshot = Snapshot.take(shown, blob.box)
        if self.movement:
            self._moved_at = now.seconds

    def stay(self, now: Moment) -> None:
        """Note that the object is in this frame, with no movement so far."""
        self.seen = now
        self.movement = []
        self.is_hidden = False
        if self.area >= _REMNANT * self._largest or self.area < self._whole_area:
            self.whole_at = now.seconds
            self._whole_area = self.area

    def whole_visit(self) -> list[Detection]:
        """The object's changes, if it has any, and its last sighting even if that showed none."""
        last = Detection(self.seen, self.box, self.area, self._stabilised_box)
        return sorted({*self.changes, last}) if self.changes else []

    def absorb(self, other: "Track") -> None:
        """Take over what was lately held back for a part that has merged into this object."""
        since = self.seen.seconds - _PARTS_SECONDS
        until = self.held[0].when if self.held else self.seen
        earlier = [each for each in other.held if since <= each.when.seconds and each.when < until]
        self.held.extendleft(reversed(earlier))

    def doubt_again(self) -> None:
        self.evidence = self._no_evidence()
        self._largest = self.area
        self.whole_at = self.seen.seconds

    def _no_evidence(self) -> Evidence:
        least_steady = self.pace.least_changes if self.pace.can_follow else CHANGES_IN_A_MOVEMENT
        return Evidence(self.seen.seconds, self.pace.period, least_steady)

    def _brisk(self) -> list[Detection]:
        """A lamp, a clock's digit or a codec's key frame changes once. Movement goes on."""
        count = 1 + len([*itertools.takewhile(self.pace.pause.__ge__, reversed(self._gaps()))])
        return [*self.changes][-count:] if count >= self.pace.least_changes else []

    def _creeping(self, shown: MaskedFrame) -> list[Detection]:
        """Changes that are far apart in time must be regular, and take the object one way."""
        slide = 0j if self._snapshot is None else slide_of(self.blob, shown, self._snapshot)
        last = self._slide
        self._slide = slide
        changes = [*self.changes]
        gaps = self._gaps()
        # To be there in the first frame is no change.
        if len(changes) < CHANGES_IN_A_MOVEMENT or not changes[0].when.frame:
            return []
        first, second, third = (change.stabilised_box for change in changes)
        travels = 0 < min(first.travel(second), second.travel(third)) < first.travel(third)
        slides = abs(slide + last) > _STRAIGHT * (abs(slide) + abs(last)) and slide * last != 0
        is_creeping = (travels or slides) and max(gaps) <= min(CREEP_SECONDS, 3 * min(gaps))
        return changes if is_creeping else []

    def _gaps(self) -> list[float]:
        return [b.when.seconds - a.when.seconds for a, b in itertools.pairwise(self.changes)]

"""What one object did in one event, and how much that matters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .blobs import SPECK
from .boxes import BoundingBox
from .detector import Movement, MovingObject
from .evidence import CERTAIN
from .masked import MaskedFrame, Moment
from .paths import ObjectPath
from .portraits import Portrait, best

_SIDES = 0.003, 0.07
"""The side of an object that counts for nothing and in full, as shares of the frame's diagonal."""
_SECONDS = 0.25, 4.0
"""The same for its time in view."""
_FAR = 0.15
"""A way of this share of the diagonal counts in full."""
_IN_PLACE = 0.25
"""What is left of the prominence of an object that goes nowhere."""
_JUST_BELIEVED = 0.8
"""What is left of the prominence of an object whose evidence is just enough."""

_BRIEF_SECONDS = 2.0
"""What moves for longer is an object of its own, however small and wherever it is."""
_SMALL = 0.03
"""What is brief and stays in place is no object, with a side under this share of the diagonal."""
_LARGER = 2.0
"""An object may be a piece of one that touches it, and has so many times its area."""


@dataclass(eq=False)
class Visitor:
    """An object on the move within one event. Boxes and areas are in the frame's own pixels."""

    number: int
    """The object's number, as in its `Sighting`s."""
    first: Moment
    last: Moment
    box: BoundingBox
    """Round all that it covered."""
    peak_area: int = 0
    score: float = 0.0
    path: ObjectPath = field(default_factory=ObjectPath)
    portraits: Sequence[Portrait] = ()
    """The best comes first. They are let go once the outputs have had them."""
    labels: tuple[str, ...] = ()
    serial: int = 0
    """Its place among all the input's visitors that are kept, from 1."""
    has_picture: bool = True
    """False if its portraits were let go before the outputs could have them."""

    @property
    def seconds(self) -> float:
        return self.last.seconds - self.first.seconds

    def coincides_with(self, other: "Visitor") -> bool:
        """Whether two scans of the same frames have seen one object."""
        since, until = max(self.first, other.first), min(self.last, other.last)
        middle = (since.seconds + until.seconds) / 2
        return since <= until and self.path.at(middle).iou(other.path.at(middle)) > 0.5

    def join(self, other: "Visitor") -> None:
        self.first = min(self.first, other.first)
        self.last = max(self.last, other.last)
        self.box |= other.box
        self.peak_area = max(self.peak_area, other.peak_area)
        self.score = max(self.score, other.score)
        self.portraits = best([*self.portraits, *other.portraits])
        for seconds, box in other.path.boxes:
            self.path.add(seconds, box)
        self.path.shorten()


class Visit:
    """Gathers a `Visitor` from its object's movements, and scores it."""

    def __init__(self, movement: Movement, shown: MaskedFrame, period: float) -> None:
        first = movement.detections[0]
        self.visitor = Visitor(movement.number, first.when, first.when, shown.enlarged(first.box))
        self._period = period
        self._diagonal = math.hypot(*shown.mask.shape)
        self._origin = first.stabilised_box
        self._strength = 0.0
        self._travel = 0.0
        """How far it has been from its first place, at the working size."""
        self._detections = 0
        self._sum_of_sides = 0.0
        self._reports = 0
        self._reports_as_piece = 0
        self._is_duplicate = True
        """Whether a track has shown the same thing all along."""

    def add(self, movement: Movement, shown: MaskedFrame, others: Sequence[MovingObject]) -> None:
        visitor = self.visitor
        for detection in movement.detections:
            box = shown.enlarged(detection.box)
            visitor.first = min(visitor.first, detection.when)
            visitor.last = max(visitor.last, detection.when)
            visitor.box |= box
            visitor.peak_area = max(visitor.peak_area, detection.area * shown.scale**2)
            visitor.path.add(detection.when.seconds, box)
            if not movement.is_vague:
                self._travel = max(self._travel, self._origin.travel(detection.stabilised_box))
            self._detections += 1
            self._sum_of_sides += detection.area**0.5
        latest = movement.detections[-1]
        near = latest.box.grown(latest.box.width // 2)
        self._is_duplicate &= movement.is_tracked
        self._reports += 1
        self._reports_as_piece += any(
            each.area > _LARGER * latest.area and near.iou(each.box) for each in others
        )
        self._strength = max(self._strength, movement.strength)
        visitor.score = max(visitor.score, score_of(self._strength, self._prominence))

    @property
    def is_minor(self) -> bool:
        """Whether it is a speck, or a piece of another object."""
        if self.visitor.labels:
            return False
        if self._is_duplicate:
            return True
        if self.visitor.seconds >= _BRIEF_SECONDS:
            return False
        share = self._side / self._diagonal
        is_twitch = share < _SMALL and self._travel < self._side
        return share < SPECK or is_twitch or self._reports_as_piece > self._reports / 2

    @property
    def _side(self) -> float:
        return self._sum_of_sides / self._detections

    @property
    def _prominence(self) -> float:
        """From 0 to 1, by its size, its time in view and how far it went."""
        size = _between(self._side / self._diagonal, _SIDES)
        time = _between(self.visitor.seconds + self._period, _SECONDS)
        way = np.interp(self._travel / self._diagonal, (0, _FAR), (_IN_PLACE, 1))
        return float(size**1.5 * time * way)


def score_of(strength: float, prominence: float) -> float:
    """From 0 to 1, and one half for what is just believed and of no prominence.

    An insect can be as certain as a van, so among those that convince, prominence decides.
    """
    weight = float(np.interp(strength, (1, CERTAIN), (_JUST_BELIEVED, 1)))
    odds = strength**2 if strength < 1 else (1 + (CERTAIN - 1) * weight * prominence) ** 2
    return odds / (1 + odds)


def _between(value: float, ends: tuple[float, float]) -> float:
    """How far the value is from the first of the ``ends`` to the second, on a logarithmic scale."""
    low, high = ends
    return math.log(min(max(value, low), high) / low) / math.log(high / low)

"""Which track is which object: after a crowd, a pole, or a moment out of sight.

Tracks follow blobs, so two that have shared a blob may part with each other's objects, and an
object that comes out of a crowd may get a new track. Their appearances put that right.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from .appearance import Appearance
from .boxes import BoundingBox, bounds
from .masked import MaskedFrame
from .tracks import Track

_STRANGER = 0.9
"""Appearances that are further apart are of two objects."""
_CLEARLY = 0.75
"""Identities change hands only if that leaves less than this share of the distance."""
_CHANCE = 0.1
"""Objects that look alike differ by this much from one look to the next."""
_LOOK_SECONDS = 0.19
"""The time between two looks at an object."""
_KNOWN = 3
"""After so many looks, an object can be recognised."""
_LEAST_WEIGHT = 1 / 8
"""The least weight of a look in an object's mean appearance."""
_DOUBT_SECONDS = 2.0
"""For so long after two objects were near each other, they may have each other's tracks."""
_LOST_SECONDS = 1.5
"""How long an identity outlasts its track, unless it is within another object's blob."""
_HIDDEN_SECONDS = 10.0
"""How long it does so at most."""
_COVERED = 0.3
"""An object may be within a blob whose box covers this share of its own."""
_MOST_TRACKS = 24
"""Only the largest tracks are looked at, so that a snowstorm costs no more than a crowd."""


@dataclass(eq=False)
class Identity:
    """One object, whichever track follows it."""

    number: int
    track: Track | None
    """The track that had it last, unless that has taken another identity."""
    box: BoundingBox
    seen: float
    """When it last had a track that was in the frame, in seconds."""
    placed: float
    """When it was last seen, or may have been within another's blob."""
    appearance: Appearance | None = None
    looks: int = 0
    looked: float = -math.inf
    met: dict[int, float] = field(default_factory=dict)
    """The numbers of the objects that it has lately been near, with the latest times."""

    @property
    def is_known(self) -> bool:
        return self.looks >= _KNOWN

    def distance(self, look: Appearance) -> float:
        return self.appearance.distance(look) if self.appearance and self.is_known else _STRANGER

    def learn(self, look: Appearance) -> None:
        self.looks += 1
        weight = max(1 / self.looks, _LEAST_WEIGHT)
        self.appearance = self.appearance.towards(look, weight) if self.appearance else look


class Roster:
    """Gives each track its object's number."""

    def __init__(self, numbers: Iterator[int]) -> None:
        self._numbers = numbers
        self._present: dict[Track, Identity] = {}
        self._all: dict[int, Identity] = {}
        """The identities of the present tracks, and of those that may come back."""

    def number(self, track: Track) -> int:
        return self._present[track].number

    def __contains__(self, number: int) -> bool:
        """Whether the object of this number is in view, or may yet come back."""
        return number in self._all

    def see(self, tracks: list[Track], shown: MaskedFrame) -> None:
        """Take the tracks that are in the next frame."""
        now = shown.when.seconds
        own = {identity.track: identity for identity in self._all.values()}
        self._present = {track: own.get(track) or self._new(track, now) for track in tracks}
        for track, identity in self._present.items():
            identity.box = track.box
            identity.seen = identity.placed = now
        self._follow_absent(shown)

        largest = sorted(tracks, key=lambda track: -track.area)[:_MOST_TRACKS]
        known = [identity for identity in self._all.values() if identity.is_known]
        for track in largest:
            _note_meetings(self._present[track], known, now)
        looks = {
            track: Appearance.of(track.blob, shown)
            for track in largest
            if not track.is_crowded and now - self._present[track].looked >= _LOOK_SECONDS
        }
        for track in looks:
            self._recognise(track, looks, shown)
        for track, look in looks.items():
            identity = self._present[track]
            identity.looked = now
            others = (self._all[number] for number in identity.met if number in self._all)
            if not (identity.is_known and any(track.box.iou(other.box) for other in others)):
                identity.learn(look)

    def _new(self, track: Track, now: float) -> Identity:
        number = next(self._numbers)
        self._all[number] = Identity(number, track, track.box, now, now)
        return self._all[number]

    def _follow_absent(self, shown: MaskedFrame) -> None:
        """An object whose track has ended within another's blob goes along with that."""
        now = shown.when.seconds
        for identity in [each for each in self._all.values() if each.seen < now]:
            box = identity.box
            host = max(self._present, key=lambda track: track.box.iou(box), default=None)
            if identity.is_known and host and (host.box & box).area > _COVERED * box.area:
                identity.box = box + (host.box.centre - box.centre)
                identity.placed = now
            is_lost = now - identity.placed > _LOST_SECONDS or now - identity.seen > _HIDDEN_SECONDS
            if is_lost or (identity.track and _has_left(identity.track, shown)):
                del self._all[identity.number]

    def _recognise(self, track: Track, looks: dict[Track, Appearance], shown: MaskedFrame) -> None:
        """Give the track the identity of an object that it has met, if it clearly is that one."""
        own, look = self._present[track], looks[track]

        def share_left(other: Identity) -> float:
            """Of the distances, after an exchange with the ``other``."""
            if other.track is None or other.track not in self._present:
                if (distance := other.distance(look)) >= _STRANGER:
                    return math.inf
                return (
                    (distance + _CHANCE) / (own.distance(look) + _CHANCE) if own.is_known else 0.0
                )
            if other.track.is_crowded:
                return math.inf
            theirs = looks.get(other.track) or Appearance.of(other.track.blob, shown)
            before = own.distance(look) + other.distance(theirs)
            return (other.distance(look) + own.distance(theirs) + _CHANCE) / (before + _CHANCE)

        shares = {self._all[n]: share_left(self._all[n]) for n in own.met if n in self._all}
        if shares and shares[other := min(shares, key=shares.__getitem__)] < _CLEARLY:
            own.track = other.track if other.track in self._present else None
            other.track = track
            self._present[track] = other
            if own.track:
                self._present[own.track] = own


def _has_left(track: Track, shown: MaskedFrame) -> bool:
    """Whether it was last seen on its way out of the picture. The next to come there is another."""
    frame = bounds(shown.mask)
    was_at_edge = track.box.grown(1) & frame != track.box.grown(1)
    return was_at_edge and not (track.expected(shown.when) & frame).area


def _note_meetings(identity: Identity, others: list[Identity], now: float) -> None:
    met = {number: when for number, when in identity.met.items() if now - when < _DOUBT_SECONDS}
    near = identity.box.grown(identity.box.width // 2)
    identity.met = met | {o.number: now for o in others if o is not identity and near.iou(o.box)}

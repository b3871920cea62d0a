"""Following objects from frame to frame: which blob is which track."""

import itertools
import math
from collections import defaultdict
from functools import reduce
from operator import or_

from .blobs import MAX_OBJECTS, Blob
from .boxes import BoundingBox, bounds
from .masked import MaskedFrame, Moment
from .pace import Pace
from .tracks import Track

_HIDDEN_SECONDS = 1.5
"""How long a track outlasts its blob."""
_CROWD_SECONDS = 4.0
"""How long a track stays apart from another that it moves along with."""
_PIECE_INSIDE = 0.6
"""This share of a piece's box lies where its object was expected."""
_PIECE_SHARE = 0.3
"""A piece that lies beside the rest has less than this share of its box."""
_PIECE_OFFSET = 0.15
"""A larger piece lies above or below the rest, to within this share of the object's height."""
_KNOWN = 4
"""After this many sightings, a track's size and speed are known."""


class Tracker:
    """Associates the blobs of each frame with the tracks so far."""

    def __init__(self, pace: Pace) -> None:
        self.pace = pace
        self.tracks: list[Track] = []
        self._previous: MaskedFrame | None = None

    def see(self, shown: MaskedFrame) -> list[Track]:
        """The tracks that are in this frame."""
        blobs = shown.blobs
        frame = bounds(shown.mask)
        now = shown.when
        free = dict(enumerate(blobs))
        claims = defaultdict(list)
        for track in self.tracks:
            if shown.motion is not None:
                track.carry(shown.motion)
            overlaps = list(map(track.expected(now).iou, (blob.box for blob in blobs)))
            if any(overlaps):
                claims[overlaps.index(max(overlaps))].append(track)
            track.is_crowded = False
        claimed = {index: free.pop(index) for index in claims}
        for index, rivals in claims.items():
            self._settle(rivals, _with_pieces(claimed[index], rivals, free, now), shown)

        # What is small and fast, or seen only now and then, does not overlap its last place.
        lost = [track for track in self.tracks if track.seen != now]
        jumps = [(self._jump(t, free[i], now, frame), i, t) for t in lost for i in free]
        for length, index, track in sorted(jumps, key=lambda jump: jump[0]):
            if length <= 1 and index in free and track.seen != now:
                track.follow(free.pop(index), shown, self._previous)
        for blob in free.values():
            self.tracks.append(Track(blob, now, self.pace))
            self.tracks[-1].follow(blob, shown, self._previous)

        present = [track for track in self.tracks if track.seen == now]
        hidden = [
            track
            for track in lost
            if 0 < now.seconds - track.seen.seconds < _HIDDEN_SECONDS
            and track.sightings >= _KNOWN
            and (track.expected(now) & frame).area
        ]
        for track in hidden:
            track.is_hidden = True
        self.tracks = (present + hidden)[: 2 * MAX_OBJECTS]
        self._previous = shown
        return present

    def _settle(self, rivals: list[Track], blob: Blob, shown: MaskedFrame) -> None:
        """Give the blob to its track, or divide it among known objects that have met."""
        now = shown.when
        expected = {track: track.expected(now) for track in rivals}
        crowd = [
            track
            for track in sorted(rivals, key=lambda track: -track.area)
            if track.sightings >= _KNOWN
            and not track.is_hidden
            and 2 * blob.part(expected[track]).area > track.area
        ]
        for track in [track for track in crowd if track.moving][1:]:
            track.crowded_since = track.crowded_since or now.seconds
            if now.seconds - track.crowded_since > _CROWD_SECONDS:
                crowd.remove(track)  # they are parts of one object, or will pass for one
        if len(crowd) < 2 or 2 * sum(track.area for track in crowd) < blob.area:
            owner = max(rivals, key=lambda track: expected[track].iou(blob.box))
            owner.follow(blob, shown, self._previous)
            owner.crowded_since = None
            for rival in () if owner.settled else rivals:
                owner.absorb(rival)
            return
        passing = any(track.moving for track in crowd)
        for track in crowd:
            track.is_crowded = True
            if passing and not track.moving:  # what changes in its box is the other's doing
                track.stay(now)
                continue
            others = reduce(or_, (expected[other] for other in crowd if other is not track))
            part = blob.part(_place(expected[track], others, blob.box))._replace(area=track.area)
            track.follow(part, shown, self._previous, guessed=part.box == expected[track])

    def _jump(self, track: Track, blob: Blob, now: Moment, frame: BoundingBox) -> float:
        """The distance to the blob, as a share of the most that the object could have gone."""
        known = track.sightings >= _KNOWN
        if max(track.area, blob.area) > 4 * min(track.area, blob.area):
            return math.inf
        if known and track.settled:
            return math.inf
        diagonal = math.hypot(frame.width, frame.height)
        reach = 3 * max(track.box.width, track.box.height) + diagonal * self.pace.period
        reach = diagonal if self.pace.sparse else reach / (3 if known else 1)
        return abs(blob.box.centre - track.expected(now).centre) / reach


def _with_pieces(blob: Blob, rivals: list[Track], free: dict[int, Blob], now: Moment) -> Blob:
    """The blob, joined with the ``free`` ones that lie where its object was expected.

    A pole or a coat in the colour of the ground cuts an object into pieces. Among leaves, a piece
    may be the better sign of a visitor, so only an object that is no clutter takes any.
    """
    for track in rivals:
        if track.sightings < _KNOWN or not track.moving or track.evidence.not_clutter < 1:
            continue
        expected = track.expected(now)
        for index, piece in [*free.items()]:
            if _is_piece(piece.box, blob.box, expected):
                blob |= free.pop(index)
    return blob


def _is_piece(piece: BoundingBox, rest: BoundingBox, expected: BoundingBox) -> bool:
    """Two large blobs side by side are rather two objects that part."""
    if (piece & expected).area <= _PIECE_INSIDE * piece.area:
        return False
    is_small = piece.area < _PIECE_SHARE * rest.area
    is_in_line = abs((piece.centre - rest.centre).real) < _PIECE_OFFSET * expected.height
    return (is_small or is_in_line) and (rest | piece).iou(expected) >= rest.iou(expected)


def _place(box: BoundingBox, others: BoundingBox, whole: BoundingBox) -> BoundingBox:
    """Move ``box`` to an edge of ``whole`` that the others do not explain, or else just inside."""

    def shift(low: int, high: int) -> int:
        to_low, to_high = whole[low] - box[low], whole[high] - box[high]
        if max(whole[low] + 2, box[low]) < others[low]:
            return to_low
        if min(whole[high] - 2, box[high]) > others[high]:
            return to_high
        return min(max(0, to_low), to_high)

    return box.moved(*itertools.starmap(shift, [(0, 2), (1, 3)]))

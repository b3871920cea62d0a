"""``--scan`` on a recording: separating as few frames as it takes to know the events.

Two kinds of frames are passed over. While the mask stays as it is, one frame in each few is enough,
as no event fits between two of those. And within an event, what matters is only that it goes on.
Small frames at which it will look next are separated together, as their cost is that of the calls.
"""

from collections.abc import Iterable, Iterator, Sequence

import cv2
import numpy as np

from ..activity import Activity, MaskedFrame
from ..background import Placement
from ..masks import frames_at_a_time
from .job import Job
from .results import Separated
from .separating.separating import batched, separate_batch

_LEAP_SECONDS = 0.4
"""Or that share of ``--max-gap``, if it is shorter than a second."""
_WAITING_BYTES = 2**27


class Scan:
    """Gives the frames' results in order. ``activity`` must see each before the next."""

    def __init__(self, job: Job, activity: Activity) -> None:
        self._job, self._activity, self._stride = job, activity, job.stride
        leap = _LEAP_SECONDS * min(1, job.settings.max_gap) * job.reader.source.rate
        room = _WAITING_BYTES // (2 * job.reader.frame_bytes)
        self._leap = (
            0 if job.settings.needs_every_box or self._stride < 3 else min(round(leap), room)
        )
        self._looks_at_once = frames_at_a_time(*job.reader.shape[:2])
        self._reach = max(
            self._stride, 2 * self._leap, min(self._looks_at_once * self._stride, room)
        )
        """How many frames wait."""
        self._waiting: list[Placement] = []
        self._done: dict[float, Separated] = {}
        """What is separated already, by `Placement.same_as`."""
        self._last: MaskedFrame | None = None
        self._is_quiet = False

    def run(self, placements: Iterable[Placement]) -> Iterator[Separated]:
        for batch in batched(self._job, placements):
            self._waiting += batch
            while len(self._waiting) >= self._reach:
                yield from self._advance()
        while self._waiting:
            yield from self._advance()

    def _advance(self) -> Iterator[Separated]:
        leap = self._within(self._leap)
        leaps = self._may_leap(leap)
        step = self._waiting[: leap if leaps else self._within(self._stride)]
        if not leaps and not self._is_quiet:  # after a busy step, this one is likely busy too
            self._separate(step)
        end = self._look(len(step) - 1, len(step))
        self._is_quiet = not leaps and self._may_reuse(_masked(end))
        if not leaps and not self._is_quiet:
            self._separate(step)
        for placement in step[:-1]:
            if leaps:
                yield end._replace(frame=placement.frame, masked=None)
            else:
                yield _reused(self._done.get(placement.same_as, end), placement)
        yield end
        self._last, self._waiting = end.masked, self._waiting[len(step) :]
        self._done = {
            like: result for like, result in self._done.items() if like >= step[-1].same_as
        }

    def _within(self, count: int) -> int:
        """So many of the waiting frames, or fewer if they last longer than at the usual rate."""
        since = (self._last or self._waiting[0]).frame.seconds
        until = since + (count + 0.5) / self._job.reader.source.rate
        return max(min(1, count), sum(each.frame.seconds < until for each in self._waiting[:count]))

    def _may_reuse(self, end: MaskedFrame) -> bool:
        """Whether the frames since the last step's end can do without masks of their own."""
        # For boxes, an object may be there for too few frames to make an event.
        if self._last is None or self._job.settings.boxes:
            return False
        if not cv2.hasNonZero(difference := cv2.absdiff(self._last.mask, end.mask)):
            return True
        # A parked car's mask changes along its outline, and so does that of something that creeps.
        near = cv2.dilate(cv2.min(self._last.mask, end.mask), np.ones((3, 3), np.uint8))
        return not self._activity.ongoing and not cv2.hasNonZero(cv2.subtract(difference, near))

    def _may_leap(self, leap: int) -> bool:
        """Whether the event is sure to last for two leaps, so that it cannot end in the first."""
        waiting, second = self._waiting, self._within(2 * self._leap)
        if (
            leap < 2
            or self._last is None
            or second <= leap
            or len(waiting) < 2 * self._leap
            or not (movers := self._activity.movers)
        ):
            return False
        if any(placement.frame.motion is not None for placement in waiting[: 2 * self._leap]):
            return False
        ahead = [_masked(self._look(place, leap)) for place in (leap - 1, second - 1)]
        return any(track.goes_through([self._last, *ahead]) for track in movers)

    def _look(self, place: int, step: int) -> Separated:
        """At one waiting frame, and at those of the next looks if these stay ``step`` apart."""
        placement = self._waiting[place]
        if placement.same_as not in self._done:
            self._separate(self._waiting[place::step][: self._looks_at_once])
        return _reused(self._done[placement.same_as], placement)

    def _separate(self, placements: Sequence[Placement]) -> None:
        """In one batch, and only once for frames that have the same results."""
        if new := {each.same_as: each for each in placements if each.same_as not in self._done}:
            self._done |= zip(new, separate_batch(self._job, [*new.values()]), strict=True)


def _masked(result: Separated) -> MaskedFrame:
    assert result.masked is not None
    return result.masked


def _reused(result: Separated, placement: Placement) -> Separated:
    """The background and the mask of one frame, for another."""
    frame, masked = placement.frame, _masked(result)
    if frame.number == result.frame.number:
        return result
    return result._replace(frame=frame, masked=MaskedFrame(frame, masked.background, masked.mask))

"""``--scan`` on a recording: separating as few frames as it takes to know the events.

Two kinds of frames are passed over. While the mask stays as it is, one frame in each few is enough,
as no event fits between two of those. And within an event, what matters is only that it goes on.
"""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from ..activity.change import MaskedFrame
from ..activity.events import Activity
from ..background.refit import thread_limit
from .modes.follower import Followed
from .modes.job import Job
from .modes.one_batch import separate_batch
from .results import Chunk

_LEAP_SECONDS = 0.4
"""Or that share of ``--max-gap``, if it is shorter than a second."""
_WAITING_BYTES = 2**27


class Scan:
    """Takes frames, and gives their chunks in order. ``activity`` must see each before the next."""

    def __init__(self, job: Job, activity: Activity, threads: int | None) -> None:
        """``threads`` limits torch while it separates."""
        self._threads = threads
        self._job, self._activity, self._stride = job, activity, job.stride
        leap = _LEAP_SECONDS * min(1, job.settings.max_gap) * job.reader.source.rate
        room = _WAITING_BYTES // (2 * job.reader.frame_bytes)
        self._leap = 0 if job.settings.boxes or self._stride < 3 else min(round(leap), room)
        self._waiting: list[Followed] = []
        self._ready: dict[int, Chunk] = {}
        """Those that are separated already, by their places among the waiting."""
        self._last: tuple[Followed, Chunk] | None = None
        self._is_quiet = False

    def add(self, work: Chunk | list[Followed]) -> Iterator[Chunk]:
        """What is separated already, as all is outside a scan, only waits for its turn."""
        if isinstance(work, Chunk):
            yield from self.finish()
            self._last, self._is_quiet = None, False
            yield work
            return
        self._waiting += work
        while len(self._waiting) >= max(self._stride, 2 * self._leap):
            yield from self._advance()

    def finish(self) -> Iterator[Chunk]:
        while self._waiting:
            yield from self._advance()

    def _advance(self) -> Iterator[Chunk]:
        leaps = self._may_leap()
        count = self._leap if leaps else min(self._stride, len(self._waiting))
        if not leaps and not self._is_quiet:
            self._separate(range(count))
        last, end = self._last, self._chunk(count - 1)
        self._is_quiet = not leaps and last is not None and self._may_lend(last[1], end)
        for place, item in enumerate(self._waiting[: count - 1]):
            if leaps or (self._is_quiet and place not in self._ready):
                yield _lent(end, item)._replace(is_passed_over=leaps)
            else:
                self._separate(range(place, count))
                yield self._ready[place]
        yield end
        self._last, self._waiting = (self._waiting[count - 1], end), self._waiting[count:]
        self._ready = {at - count: chunk for at, chunk in self._ready.items() if at >= count}

    def _may_lend(self, first: Chunk, second: Chunk) -> bool:
        """Whether the frames between two can do without masks of their own."""
        if self._job.settings.boxes:  # an object may be there for too few frames to make an event
            return False
        # Something that creeps changes its mask no more than a parked car does.
        return _alike(_mask(first), _mask(second), exactly=self._activity.ongoing is not None)

    def _may_leap(self) -> bool:
        """Whether the event is sure to last for two leaps, so that it cannot end in the first."""
        leap, waiting = self._leap, self._waiting
        if leap < 2 or len(waiting) < 2 * leap or not (movers := self._activity.movers):
            return False
        if any(item.motion is not None for item in waiting):
            return False
        chunks = [self._chunk(place) for place in (leap - 1, 2 * leap - 1)]
        ahead = [
            (MaskedFrame(c.frames[0], c.backgrounds[0], _mask(c)), c.seconds[0]) for c in chunks
        ]
        return any(track.goes_through(ahead) for track in movers)

    def _chunk(self, place: int) -> Chunk:
        self._separate(range(place, place + 1))
        return self._ready[place]

    def _separate(self, places: range) -> None:
        """In one batch, and only once for frames that are the very same picture."""
        known = [(self._waiting[at], chunk) for at, chunk in self._ready.items()]
        done = {_identity(item): chunk for item, chunk in [*filter(None, [self._last]), *known]}
        wanted = {at: self._waiting[at] for at in places if at not in self._ready}
        new = {_identity(item): item for item in wanted.values() if _identity(item) not in done}
        if new:
            with thread_limit(self._threads):
                whole = separate_batch(self._job, [*new.values()])
            done |= {key: _lent(whole, item, at) for at, (key, item) in enumerate(new.items())}
        self._ready |= {at: _lent(done[_identity(item)], item) for at, item in wanted.items()}


def _identity(item: Followed) -> tuple[int, int]:
    return id(item.frame.image), id(item.spot.renderer)


def _mask(chunk: Chunk) -> np.ndarray:
    assert chunk.masks is not None
    return chunk.masks[0]


def _lent(chunk: Chunk, item: Followed, index: int = 0) -> Chunk:
    """A chunk of one frame, with the background and the mask of one in ``chunk``."""
    assert chunk.masks is not None
    is_float = item.frame.image.dtype != np.uint8
    image = cv2.convertScaleAbs(item.frame.image, alpha=255) if is_float else item.frame.image
    return chunk._replace(
        seconds=[item.frame.seconds],
        frames=[image.reshape(item.frame.image.shape) if is_float else image],
        motions=[item.motion],
        backgrounds=[chunk.backgrounds[index]],
        masks=[chunk.masks[index]],
    )


def _alike(first: np.ndarray, second: np.ndarray, exactly: bool) -> bool:
    """Whether two masks differ at most along their outlines, as those of a parked car do."""
    if first is second or not cv2.hasNonZero(difference := cv2.absdiff(first, second)):
        return True
    if exactly:
        return False
    reach = math.ceil(len(first) / 500)
    near = cv2.dilate(cv2.min(first, second), np.ones((2 * reach + 1,) * 2, np.uint8))
    return not cv2.hasNonZero(cv2.subtract(difference, near))

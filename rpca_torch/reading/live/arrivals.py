"""When a live input's frames came, by this computer's clock."""

import bisect
import threading
from typing import NamedTuple

_TOLERANCE, _MOST_MARKS = 0.25, 100_000


class _Mark(NamedTuple):
    seconds: float
    lag: float
    """The instant of the frames from then on, less their seconds."""
    arrived: float


class Arrivals:
    """A stream's stamps may run fast or slow, so the time of day cannot be counted from them.

    A frame can come late but not early. So of those that arrive within ``burst`` seconds of each
    other, as after a stall or in a playlist's segment, the least late one tells the time of all.
    """

    def __init__(self, burst: float) -> None:
        self._burst, self._marks = burst + _TOLERANCE, list[_Mark]()
        self._confirmed, self._lock = 0.0, threading.Lock()

    def note(self, seconds: float, arrived: float) -> None:
        """``arrived`` is Unix time."""
        with self._lock:
            marks, new = self._marks, _Mark(seconds, arrived - seconds, arrived)
            while marks and marks[-1].lag > new.lag and marks[-1].arrived > arrived - self._burst:
                new = marks.pop()._replace(lag=new.lag)
            change = new.lag - marks[-1].lag if marks else -float("inf")
            if change > _TOLERANCE and arrived < self._confirmed + self._burst:
                return
            self._confirmed = arrived
            if abs(change) > _TOLERANCE and (not marks or new.seconds > marks[-1].seconds):
                marks.append(new)
                del marks[:-_MOST_MARKS]

    def instant(self, seconds: float) -> float | None:
        """Of the frame of this time, once any has come."""
        with self._lock:
            at = bisect.bisect(self._marks, seconds, key=lambda mark: mark.seconds)
            return seconds + self._marks[max(0, at - 1)].lag if self._marks else None

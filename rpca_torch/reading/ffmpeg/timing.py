"""From the timestamps that recorders write to a frame rate, and to times that rise."""

import itertools
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Protocol, TypeVar

T = TypeVar("T")

_FASTEST = 20_000
"""A higher rate is that of a container's clock, such as 90000, and not that of a camera."""
_MOST_WAITING = 256


class Ratio(Protocol):
    """A `Fraction`, or PyAV 19's own kind, which is 0/1, 0/0 or 1/0 where earlier ones say None."""

    @property
    def numerator(self) -> int: ...

    @property
    def denominator(self) -> int: ...


def fraction(ratio: Ratio | None) -> Fraction | None:
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


class Clock:
    """Turns timestamps into seconds since ``origin``, which moves when they are reset.

    A pause is kept, up to ``longest_pause``. A missing, repeated or stray stamp is replaced.
    """

    def __init__(self, period: float, origin: float, longest_pause: float = math.inf) -> None:
        self.period, self.origin, self._longest_pause = period, origin, longest_pause
        self._stamp: float | None = None
        self._seconds, self._unstamped = -period, 0

    def follow(self, stamped: Iterable[tuple[float | None, T]]) -> Iterator[tuple[float, T]]:
        """Only the next stamp can tell a stray one from a jump, so an item at a jump waits."""
        waiting: list[tuple[float | None, T]] = []
        for stamp, item in stamped:
            if waiting and (stamp is not None or len(waiting) >= _MOST_WAITING):
                is_stray = stamp is not None and not self._jumps(stamp, len(waiting) - 1)
                yield from self._release(waiting, is_stray)
            if waiting or self._jumps(stamp):
                waiting.append((stamp, item))
            else:
                yield self._tick(stamp), item
        yield from self._release(waiting, is_stray=False)

    def _release(
        self, waiting: list[tuple[float | None, T]], is_stray: bool
    ) -> Iterator[tuple[float, T]]:
        while waiting:
            stamp, item = waiting.pop(0)
            yield self._tick(None if is_stray else stamp), item

    def _jumps(self, stamp: float | None, unstamped: int = 0) -> bool:
        if stamp is None or self._stamp is None:
            return False
        most = max(1, 4 * self.period) + (self._unstamped + unstamped) * self.period
        return not -2 * self.period <= stamp - self._stamp <= most

    def _tick(self, stamp: float | None) -> float:
        following = self._seconds + self.period
        if stamp is None or stamp == self._stamp:
            self._seconds = following
        elif self._stamp is None:
            self._seconds = stamp - self.origin
        elif -2 * self.period <= stamp - self._stamp <= self._longest_pause:
            self._seconds = max(stamp - self.origin, self._seconds + self.period / 100)
        else:
            self._seconds, self.origin = following, stamp - following
        self._stamp = self._stamp if stamp is None else stamp
        self._unstamped = self._unstamped + 1 if stamp is None else 0
        return self._seconds


def usable_rate(rate: Fraction | float | None) -> Fraction | None:
    return Fraction(rate).limit_denominator(10_000) if rate and 0.001 < rate <= _FASTEST else None


def usual_step(stamps: Iterable[float], tick: float = 0.0) -> float | None:
    """The mean step without pauses and dropped frames, for stamps rounded to ``tick``."""
    steps = [after - before for before, after in itertools.pairwise(sorted(stamps))]
    if not any(steps):
        return None
    middle = statistics.median_low(steps)
    margin = middle / 2 if middle > 2.5 * tick else 1.5 * tick
    return statistics.fmean(step for step in steps if abs(step - middle) <= margin) or None


def choose_rate(stated: Sequence[Fraction | None], step: float | None) -> Fraction | None:
    """The first stated rate that the usual ``step`` bears out, or else the rate of that step.

    Headers give averages over pauses, field rates and the rates of clocks, so none is trusted
    alone. With a variable rate, one that is roughly right will do.
    """
    rates = list(filter(None, map(usable_rate, stated)))
    if step is None:
        return rates[0] if rates else None
    near = (rate for limit in (0.03, 0.5) for rate in rates if abs(math.log(rate * step)) < limit)
    return next(near, usable_rate(1 / step))

"""Round places on an axis."""

import itertools
import math
from datetime import datetime, timedelta

EPOCH = datetime(2001, 1, 1)
"""A Monday's midnight, from which times of day are counted."""
_HOUR, _DAY, _MOST = 3600, 86_400, 7
_STEPS = [unit * n for unit in (1, 60) for n in (1, 2, 5, 10, 15, 30)]
_STEPS += [_HOUR * n for n in (1, 2, 3, 6, 12, 24, 48)]


def round_step(span: float) -> float:
    """1, 2 or 5 times a power of ten, with a few steps in the span."""
    power = 10.0 ** math.floor(math.log10(span / _MOST))
    return next(n * power for n in (1, 2, 5, 10) if span / (n * power) <= _MOST + 1e-9)


def time_ticks(first: float, last: float, is_dated: bool) -> list[tuple[float, str]]:
    """Their seconds and their names, from at or before ``first`` to after ``last``."""
    steps = itertools.chain(_STEPS, (7 * _DAY * 2**n for n in itertools.count()))
    step = next(step for step in steps if (last - first) / step < _MOST)

    def name(seconds: int) -> str:
        if not is_dated:
            hours, minutes = divmod(seconds // 60, 60)
            return f"{f'{hours}:{minutes:02}' if hours else minutes}:{seconds % 60:02}"
        time = EPOCH + timedelta(seconds=seconds)
        if last - first > 300 * _DAY:
            return f"{time:%Y-%m-%d}"
        if step >= 60 and not seconds % _DAY:
            return f"{time.day} {time:%b}"
        return f"{time:%H:%M:%S}" if step < 60 else f"{time:%H:%M}"

    places = range(math.floor(first / step), math.floor(last / step) + 2)
    return [(step * n, name(step * n)) for n in places]

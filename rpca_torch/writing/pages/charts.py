"""The report's charts: where their points and ticks go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from .ticks import round_step


class Timeline:
    """A series of bounded length: the first time in each bin, and the largest value in it."""

    BINS = 1024

    def __init__(self) -> None:
        self.points: list[tuple[float, float]] = []
        self._count, self._per_bin = 0, 1

    def add(self, seconds: float, value: float) -> None:
        if self._count == self.BINS * self._per_bin:
            pairs = zip(self.points[::2], self.points[1::2], strict=True)
            self.points = [(first[0], max(first[1], second[1])) for first, second in pairs]
            self._per_bin *= 2
        if self._count % self._per_bin:
            seconds, earlier = self.points.pop()
            value = max(value, earlier)
        self.points.append((seconds, value))
        self._count += 1


@dataclass
class Chart:
    """An x is a percentage, so that the text keeps its size on a phone. A y is in pixels."""

    x_name: str
    y_name: str
    is_logarithmic: bool
    points: list[tuple[float, float]] = field(default_factory=list)
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    y_ticks: list[tuple[float, str]] = field(default_factory=list)
    top = 26
    bottom = 176


def chart(
    points: Sequence[Sequence[float]],
    x_name: str,
    y_name: str,
    logarithmic: bool = False,
) -> Chart | None:
    """None if there is nothing to plot."""
    if logarithmic:
        points = [(x, math.log10(y)) for x, y in points if y > 0]
    if not points:
        return None
    xs, ys = zip(*points, strict=True)
    low, high = (math.floor(min(ys)), math.ceil(max(ys))) if logarithmic else (0, max(ys))
    high = high if high > low else low + 1
    plot = Chart(x_name, y_name, logarithmic)

    def across(x: float) -> float:
        return round(100 * (x - xs[0]) / ((xs[-1] - xs[0]) or 1), 2)

    def down(y: float) -> float:
        return round(plot.top + (high - y) / (high - low) * (plot.bottom - plot.top), 1)

    if logarithmic:
        plot.y_ticks = [(down(y), f"{10.0**y:g}") for y in range(int(low), int(high) + 1)]
    else:
        plot.y_ticks = [(down(y), f"{y:.2g}") for y in (low, high / 2, high)]
    step = round_step(max(xs[-1] - xs[0], 7.0 if logarithmic else 0.01))
    counts = range(math.ceil(xs[0] / step), math.floor(xs[-1] / step) + 1)
    plot.x_ticks = [(across(count * step), f"{count * step:.10g}") for count in counts]
    plot.points = [(across(x), down(y)) for x, y in points]
    return plot

"""The report's charts, as inline SVG."""

import math
from collections.abc import Sequence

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


def grid(height: int, width: int) -> str:
    """Lines with their coordinates, to lie over a picture of this size."""
    step = int(round_step(max(height, width, 14) / 2))
    across = (f'x1="{x / width:.2%}" x2="{x / width:.2%}" y2="100%"' for x in range(0, width, step))
    down = (
        f'y1="{y / height:.2%}" y2="{y / height:.2%}" x2="100%"' for y in range(0, height, step)
    )
    parts = [f"<line {ends}/>" for ends in (*across, *down)]
    parts += [f'<text x="{x / width:.2%}" dx="3" y="13">{x}</text>' for x in range(0, width, step)]
    parts += [
        f'<text y="{y / height:.2%}" x="3" dy="13">{y}</text>' for y in range(step, height, step)
    ]
    return f'<svg aria-hidden="true">{"".join(parts)}</svg>'


def chart(
    points: Sequence[Sequence[float]],
    x_name: str,
    y_name: str,
    width: int,
    logarithmic: bool = False,
) -> str:
    if logarithmic:
        points = [(x, math.log10(y)) for x, y in points if y > 0]
    if not points:
        return "<p>Nothing to plot.</p>"
    xs, ys = zip(*points, strict=True)
    low, high = (math.floor(min(ys)), math.ceil(max(ys))) if logarithmic else (0, max(ys))
    high = high if high > low else low + 1
    left, right, top, bottom = 50, width - 20, 26, 176

    def place(x: float, y: float) -> tuple[float, float]:
        across = (x - xs[0]) / ((xs[-1] - xs[0]) or 1)
        down = (high - y) / (high - low)
        return round(left + across * (right - left), 1), round(top + down * (bottom - top), 1)

    parts = [f'<svg viewBox="0 0 {width} 214" role="img"><text y="12">{y_name}</text>']
    for tick in range(int(low), int(high) + 1) if logarithmic else (low, high / 2, high):
        y, label = place(xs[0], tick)[1], f"{10.0**tick:g}" if logarithmic else f"{tick:.2g}"
        parts.append(f'<line x1="{left}" x2="{right}" y1="{y}" y2="{y}"/>')
        parts.append(f'<text x="{left - 6}" y="{y + 4}" text-anchor="end">{label}</text>')
    step = round_step(max(xs[-1] - xs[0], 7.0 if logarithmic else 0.01))
    for count in range(math.ceil(xs[0] / step), math.floor(xs[-1] / step) + 1):
        x = place(count * step, low)[0]
        parts.append(f'<line x1="{x}" x2="{x}" y1="{top}" y2="{bottom + 4}"/>')
        parts.append(f'<text x="{x}" y="194" text-anchor="middle">{count * step:.10g}</text>')
    parts.append(f'<text x="{right}" y="210" text-anchor="end">{x_name}</text>')
    placed = [place(*point) for point in points]
    parts.append(f'<polyline points="{" ".join(f"{x},{y}" for x, y in placed)}"/>')
    if logarithmic:
        parts += [f'<circle cx="{x}" cy="{y}" r="2.5"/>' for x, y in placed]
    return "".join([*parts, "</svg>"])

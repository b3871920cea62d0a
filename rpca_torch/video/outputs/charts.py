"""The report's charts, as inline SVG."""

import math
from collections.abc import Sequence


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

    parts = [f'<svg viewBox="0 0 {width} 200" role="img"><text y="12">{y_name}</text>']
    for tick in range(int(low), int(high) + 1) if logarithmic else (low, high / 2, high):
        y, label = place(xs[0], tick)[1], f"{10.0**tick:g}" if logarithmic else f"{tick:.2g}"
        parts.append(f'<line x1="{left}" x2="{right}" y1="{y}" y2="{y}"/>')
        parts.append(f'<text x="{left - 6}" y="{y + 4}" text-anchor="end">{label}</text>')
    for x, label in ((left, f"{xs[0]:g}"), (width // 2, x_name), (right, f"{xs[-1]:.5g}")):
        parts.append(f'<text x="{x}" y="194" text-anchor="middle">{label}</text>')
    placed = [place(*point) for point in points]
    parts.append(f'<polyline points="{" ".join(f"{x},{y}" for x, y in placed)}"/>')
    if logarithmic:
        parts += [f'<circle cx="{x}" cy="{y}" r="2.5"/>' for x, y in placed]
    return "".join([*parts, "</svg>"])

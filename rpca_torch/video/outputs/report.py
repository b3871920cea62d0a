"""The report: one HTML page that needs no other file."""

import base64
import math
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from ...activity.events import Activity, Event
from ...activity.pictures import jpeg
from ..errors import clock
from .output import Output, Result

_STYLE = """
:root { color-scheme: light dark; --line: #2f7dd1; --faint: #8884; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 960px; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; overflow-wrap: anywhere; margin-bottom: 0; }
h2 { font-size: 1.1em; margin: 1.8em 0 .5em; }
img, svg { max-width: 100%; border-radius: 4px; }
figure { margin: 0; } figcaption, .note { font-size: .87em; opacity: .75; }
.events { display: grid; grid-template-columns: repeat(auto-fill, minmax(200px, 1fr)); gap: 1em; }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 2em; }
.warning { border-left: 3px solid #e0a020; padding-left: .7em; }
svg text { font-size: 12px; fill: currentColor; } svg line { stroke: var(--faint); }
svg polyline { fill: none; stroke: var(--line); stroke-width: 1.5; } circle { fill: var(--line); }
"""


class Report(Output):
    _background: np.ndarray | None = None

    def write(self, result: Result) -> None:
        if self._background is None:
            self._background = result.background.copy()

    def close(self) -> None:
        assert self._background is not None
        page = _render(self.context.summary, self._background, self.context.activity)
        self.path.write_text(page, encoding="utf-8", errors="replace")


def _render(summary: dict[str, Any], background: np.ndarray, activity: Activity) -> str:
    """``summary`` is the content of the JSON output."""
    name = escape(summary["input"])
    timeline = [(seconds, 100 * share) for seconds, share in activity.timeline]
    facts = f"{summary['frames']} frames of {summary['width']}×{summary['height']}"
    facts += f" at {summary['fps']:.4g} a second · {len(activity.events)} events"
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{name}</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<style>{_STYLE}</style><h1>{name}</h1><p class="note">{facts}</p>',
        *(f'<p class="warning">{escape(warning)}</p>' for warning in summary["warnings"]),
        f"<h2>Background</h2>{_image(jpeg(background, 960), 'The background')}",
        f"<h2>Activity</h2>{_chart(timeline, 'seconds', '% of the frame', 940)}",
        '<h2>Events</h2><div class="events">',
        *(map(_event, activity.events) if activity.events else ["<p>None.</p>"]),
        "</div>",
    ]
    if summary["fits"]:
        fit = summary["fits"][-1]
        values = list(enumerate(fit["singular_values"], 1))
        parts += [
            '<div class="pair"><section><h2>Singular values of L</h2>',
            _chart(values, "index", "value", 450, logarithmic=True),
            "</section><section><h2>Convergence</h2>",
            _chart(fit["convergence"], "SVDs", "residual", 450, logarithmic=True),
            f'</section></div><p class="note">Of the last solve: {fit["rows"]}×{fit["columns"]}, '
            f"rank {fit['rank']}.</p>",
        ]
    return "\n".join([*parts, "</html>\n"])


def _image(data: bytes, description: str) -> str:
    return (
        f'<img alt="{description}" src="data:image/jpeg;base64,{base64.b64encode(data).decode()}">'
    )


def _event(event: Event) -> str:
    caption = f"{clock(event.start)} to {clock(event.end)}<br>up to {event.peak_area} pixels"
    picture = _image(event.thumbnail, "The event at its peak")
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _chart(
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

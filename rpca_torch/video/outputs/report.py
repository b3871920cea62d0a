"""The report: one HTML page, which needs no other file but the clips that it links to."""

import math
from collections import deque
from collections.abc import Iterable
from html import escape
from pathlib import Path

import cv2
import numpy as np

from ...activity import Event
from ...imaging.images import resize
from ..errors import clock
from ..region import draw_areas
from ..results import KEPT, Result
from .charts import Timeline, chart, grid
from .markup import embedded, link
from .output import Context, Summary
from .still import Still

_STYLE = """
:root { color-scheme: light dark; --line: #2f7dd1; --faint: #8884; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 960px; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; overflow-wrap: anywhere; margin-bottom: 0; }
h2 { font-size: 1.1em; margin: 1.8em 0 .5em; }
img, svg { max-width: 100%; border-radius: 4px; }
figure { margin: 0; overflow-wrap: anywhere; } figcaption, .note { font-size: .87em; opacity: .75; }
.events { display: grid; grid-template-columns: repeat(auto-fill, minmax(200px, 1fr)); gap: 1em; }
.events img { width: 100%; aspect-ratio: 1; object-fit: contain; background: var(--faint); }
.scene { position: relative; } .scene img { display: block; width: 100%; }
.scene svg { position: absolute; inset: 0; width: 100%; height: 100%; }
.scene line { stroke: #fff8; } .scene text { fill: white; stroke: #000; paint-order: stroke; }
.scene text { stroke-width: 3; }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 2em; }
.warning { border-left: 3px solid #e0a020; padding-left: .7em; }
svg text { font-size: 12px; fill: currentColor; } svg line { stroke: var(--faint); }
svg polyline { fill: none; stroke: var(--line); stroke-width: 1.5; } circle { fill: var(--line); }
"""


class Report(Still):
    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._timeline, self._figures = Timeline(), deque[str](maxlen=KEPT)
        self._areas = draw_areas(context.settings, context.reader)  # an image may be gone later

    def write(self, result: Result) -> None:
        super().write(result)
        moving = sum(seen.area for seen in result.objects if seen.moving)
        self._timeline.add(result.when.seconds, 100 * moving / math.prod(result.frame.shape[:2]))

    def write_event(self, event: Event) -> None:
        record = self.context.describe(event)
        picture = embedded(_small(event.portraits[0].close_up(), 240), "The event at its best")
        caption = f"{clock(event.start)} to {clock(event.end)}<br>up to {event.peak_area} pixels"
        caption += f" · score {event.score:.2f}" + f" · {record.label}" * bool(record.label)
        if record.start_time and record.end_time:
            times = f"{record.start_time:%Y-%m-%d %H:%M:%S} to {record.end_time:%H:%M:%S}"
            caption = f"<b>{times}</b><br>{caption}"
        if self.context.settings.join:
            caption += f"<br>{clock(record.file_seconds)} in {escape(Path(record.file).name)}"
        if record.clip:
            picture = f'<a href="{link(record.clip)}">{picture}</a>'
            caption += f' · <a href="{link(record.clip)}">play</a>'
        self._figures.append(f"<figure>{picture}<figcaption>{caption}</figcaption></figure>")

    def close(self) -> None:
        scene = _scene(self.background(), self._areas, self.context)
        page = _render(self.context.summary, scene, self._timeline, self._figures)
        self.path.write_text(page, encoding="utf-8", errors="replace")


def _render(summary: Summary, scene: str, timeline: Timeline, events: deque[str]) -> str:
    name, count = escape(summary["input"]), summary["events"]
    facts = f"{summary['frames']} frames of {summary['width']}×{summary['height']}"
    facts += f" at {summary['fps']:.4g} a second · {count} event{'s' * (count != 1)}"
    facts += f", of which the last {len(events)} are shown" * (count > len(events))
    if summary["start_time"]:
        began = summary["start_time"][:19].replace("T", " ")
        facts += f"<br>It begins at {began}, going by {escape(summary['start_time_source'])}."
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{name}</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<style>{_STYLE}</style><h1>{name}</h1><p class="note">{facts}</p>',
        *(f'<p class="warning">{escape(warning)}</p>' for warning in summary["warnings"]),
        f"<h2>Background</h2>{scene}",
        f"<h2>Activity</h2>{chart(timeline.points, 'seconds', '% of the frame that moves', 940)}",
        '<h2>Events</h2><div class="events">',
        *(events or ["<p>None.</p>"]),
        "</div>",
    ]
    if summary["fits"]:
        fit = summary["fits"][-1]
        values = list(enumerate(fit["singular_values"], 1))
        parts += [
            '<div class="pair"><section><h2>Singular values of L</h2>',
            chart(values, "index", "value", 450, logarithmic=True),
            "</section><section><h2>Convergence</h2>",
            chart(fit["convergence"], "SVDs", "residual", 450, logarithmic=True),
            f'</section></div><p class="note">Of the last solve: {fit["rows"]}×{fit["columns"]}, '
            f"rank {fit['rank']}.</p>",
        ]
    return "\n".join([*parts, "</html>\n"])


def _scene(background: np.ndarray, areas: Iterable[np.ndarray], context: Context) -> str:
    """With a grid in the input's pixels, from which the next area can be read off."""
    picture = _small(background, 960)
    picture = picture.repeat(3 // picture.shape[2], 2)
    looked, ignored = (
        resize(area.view(np.uint8), picture.shape[:2], cv2.INTER_NEAREST) for area in areas
    )
    picture[looked == 0] //= 2
    picture[ignored > 0] = picture[ignored > 0] // 2 + np.array([110, 0, 0], np.uint8)
    notes = ["The grid is in the pixels of the input, as <code>--roi</code> takes them."]
    for given, marks, colour, note in (
        (context.settings.roi, looked, (0, 255, 0), "<code>--roi</code> is outlined in green."),
        (context.settings.ignore, ignored, (255, 0, 0), "<code>--ignore</code> is red."),
    ):
        if given:
            outlines, _ = cv2.findContours(marks, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
            cv2.drawContours(picture, outlines, -1, colour, 2)
            notes.append(note)
    return (
        f'<div class="scene">{embedded(picture, "The background")}'
        f'{grid(*context.reader.source_size)}</div><p class="note">{" ".join(notes)}</p>'
    )


def _small(image: np.ndarray, longest: int) -> np.ndarray:
    scale = min(1.0, longest / max(image.shape[:2]))
    return resize(image, tuple(max(1, round(side * scale)) for side in image.shape[:2]))

"""The report: one HTML page, which needs no other file but the clips that it links to."""

import base64
import math
import os
from collections import deque
from collections.abc import Iterable
from html import escape
from pathlib import Path
from urllib.parse import quote

import cv2
import numpy as np

from ...activity import Box, Event
from ...imaging.images import resize
from ..errors import clock
from ..records import describe_event
from ..results import KEPT, Result
from . import names
from .charts import Timeline, chart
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
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 2em; }
.warning { border-left: 3px solid #e0a020; padding-left: .7em; }
svg text { font-size: 12px; fill: currentColor; } svg line { stroke: var(--faint); }
svg polyline { fill: none; stroke: var(--line); stroke-width: 1.5; } circle { fill: var(--line); }
"""


class Report(Still):
    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._timeline, self._figures = Timeline(), deque[str](maxlen=KEPT)

    def write(self, result: Result) -> None:
        super().write(result)
        moving = sum(seen.area for seen in result.objects if seen.moving)
        self._timeline.add(result.when.seconds, 100 * moving / math.prod(result.frame.shape[:2]))

    def write_event(self, event: Event) -> None:
        assert event.peak_frame is not None
        picture = _image(
            event.peak_frame.image_bytes, 240, "The event at its peak", event.peak_boxes
        )
        caption = f"{clock(event.start)} to {clock(event.end)}<br>up to {event.peak_area} pixels"
        caption += f" · score {event.score:.2f}"
        record = describe_event(event, self.context.reader.source)
        if record.start_time and record.end_time:
            times = f"{record.start_time:%Y-%m-%d %H:%M:%S} to {record.end_time:%H:%M:%S}"
            caption = f"<b>{times}</b><br>{caption}"
        if self.context.settings.join:
            caption += f"<br>{clock(record.file_seconds)} in {escape(Path(record.file).name)}"
        if (clips := self.context.paths.get("clips")) is not None:
            link = quote(os.fsencode(names.clip_path(clips, event.number).name))
            picture = f'<a href="{link}">{picture}</a>'
            caption += f' · <a href="{link}">play</a>'
        self._figures.append(f"<figure>{picture}<figcaption>{caption}</figcaption></figure>")

    def close(self) -> None:
        page = _render(self.context.summary, self.background(), self._timeline, self._figures)
        self.path.write_text(page, encoding="utf-8", errors="replace")


def _render(
    summary: Summary, background: np.ndarray, timeline: Timeline, events: deque[str]
) -> str:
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
        f"<h2>Background</h2>{_image(background, 960, 'The background')}",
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


def _image(image: np.ndarray, longest: int, description: str, boxes: Iterable[Box] = ()) -> str:
    """An element that holds a small copy of ``image``, with each box outlined."""
    scale = min(1.0, longest / max(image.shape[:2]))
    height, width = (max(1, round(side * scale)) for side in image.shape[:2])
    code = cv2.COLOR_RGB2BGR if image.shape[2] == 3 else cv2.COLOR_GRAY2BGR
    small = cv2.cvtColor(resize(image, (height, width)), code)
    for box in boxes:
        left, top, right, bottom = (round(edge * scale) for edge in box)
        cv2.rectangle(small, (left - 2, top - 2), (right + 1, bottom + 1), (0, 200, 255))
    data = cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
    source = f"data:image/jpeg;base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{description}" src="{source}">'

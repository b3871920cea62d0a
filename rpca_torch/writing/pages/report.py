"""The report: one HTML page, which needs no other file but the clips that it links to."""

import math
from collections import deque
from pathlib import Path

import cv2
import numpy as np

from ...activity import Event
from ...imaging.images import resize
from ...pipeline.region import draw_areas
from ...pipeline.results import Result
from ...video.records import VideoEvent
from ..output import Context
from ..pictures import Still, close_up, within
from .charts import Timeline, chart
from .templating import data_url, fill
from .ticks import round_step

_GREEN = 0, 255, 0
_RED = 255, 0, 0


class Report(Still):
    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._timeline = Timeline()
        self._events = deque[tuple[VideoEvent, str]](maxlen=context.settings.limits.kept_entries)
        """Each with its picture."""
        self._areas = draw_areas(context.settings, context.reader)  # an image may be gone later

    def write(self, result: Result) -> None:
        super().write(result)
        moving = sum(seen.area for seen in result.objects if seen.moving)
        percent = 100 * moving / math.prod(self.context.reader.shape[:2])
        self._timeline.add(result.when.seconds, percent)

    def write_event(self, event: Event) -> None:
        assert event.portrait is not None
        picture = data_url(within(close_up(event.portrait), 240))
        self._events.append((self.context.describe(event), picture))

    def close(self) -> None:
        summary = self.context.summary
        height, width = self.context.reader.source_size
        fit = summary["fits"][-1] if summary["fits"] else {}
        singular_values = list(enumerate(fit.get("singular_values", ()), 1))
        page = fill(
            "report.html",
            summary=summary,
            index=self.context.claim.index_name,
            settings=self.context.settings,
            scene=data_url(self._scene()),
            height=height,
            width=width,
            grid_step=int(round_step(max(height, width, 14) / 2)),
            activity=chart(self._timeline.points, "seconds", "% of the frame that moves"),
            events=self._events,
            fit=fit,
            singular_values=chart(singular_values, "index", "value", logarithmic=True),
            convergence=chart(fit.get("convergence", ()), "SVDs", "residual", logarithmic=True),
        )
        self.path.write_text(page, encoding="utf-8", errors="replace")

    def _scene(self) -> np.ndarray:
        """The background, with the areas of ``--roi`` and ``--ignore`` marked."""
        settings, picture = self.context.settings, within(self.background(), 960)
        picture = picture.repeat(3 // picture.shape[2], 2)
        looked, ignored = (
            resize(area.view(np.uint8), picture.shape[:2], cv2.INTER_NEAREST)
            for area in self._areas
        )
        picture[looked == 0] //= 2
        picture[ignored > 0] = picture[ignored > 0] // 2 + np.array([110, 0, 0], np.uint8)
        for given, marks, colour in (
            (settings.roi, looked, _GREEN),
            (settings.ignore, ignored, _RED),
        ):
            if given:
                outlines, _ = cv2.findContours(marks, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
                cv2.drawContours(picture, outlines, -1, colour, 2)
        return picture

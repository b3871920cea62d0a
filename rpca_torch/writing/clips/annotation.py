"""``--annotate``: the objects' boxes and the time, drawn on a clip's frames."""

import bisect
from collections import deque
from collections.abc import Sequence

import cv2
import numpy as np

from ...activity import Sighting
from ...errors import clock
from ...imaging import Frame
from ...pipeline.results import Result
from ...reading.source import Source
from ..captions import draw_caption
from ..pictures import MARK_COLOUR


class Annotator:
    """A clip begins before its event is noticed, so the boxes are kept for ``seconds``."""

    def __init__(self, source: Source, seconds: float) -> None:
        self._source, self._seconds = source, seconds
        self._past = deque[tuple[float, Sequence[Sighting]]]()

    def note(self, result: Result) -> None:
        self._past.append((result.when.seconds, result.objects))
        while self._past[0][0] < result.when.seconds - self._seconds:
            self._past.popleft()

    def __call__(self, frame: Frame) -> np.ndarray:
        image, height = frame.image_bytes.copy(), frame.shape[0]
        slack = float(0.25 / self._source.rate)
        place = bisect.bisect(self._past, frame.seconds + slack, key=lambda each: each[0])
        line = max(1, round(height / 360))
        for seen in self._past[place - 1][1] if place else ():
            left, top, right, bottom = seen.box.grown(line)
            cv2.rectangle(image, (left, top), (right - 1, bottom - 1), MARK_COLOUR, line)
        time = self._source.time_of_day(frame.seconds)
        text = f"{time:%Y-%m-%d %H:%M:%S}" if time else clock(frame.seconds)
        draw_caption(image, text)
        return image

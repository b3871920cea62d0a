"""Frames that are in memory already."""

import bisect
from collections.abc import Iterable, Iterator
from fractions import Fraction

import cv2
import torch
from torch import Tensor

from ..imaging import Frame
from ..imaging.images import evenly
from .source import DEFAULT_RATE, INSTANT, Source, Warn

NAME = "the tensor"


class TensorFrames(Source):
    """(T, C, H, W) in RGB or grey, as uint8 or as floats in 0..1, on any device."""

    def __init__(self, video: Tensor, fps: Fraction | None, warn: Warn | None) -> None:
        super().__init__(NAME, warn)
        self._video, self.rate, self.count_from_header = video, fps or DEFAULT_RATE, len(video)

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        return self._read(range(self._first_from(start - INSTANT), len(self._video)))

    def sample(self, start: float, end: float, span: int, count: int) -> Iterator[Frame]:
        return self._read(evenly(range(*map(self._first_from, (start, end)))[:span], count))

    def _first_from(self, seconds: float) -> int:
        return bisect.bisect_left(
            range(len(self._video)), seconds, key=lambda n: float(n / self.rate)
        )

    def _read(self, indices: Iterable[int]) -> Iterator[Frame]:
        for index in indices:
            frame = self._video[index]
            if frame.is_floating_point():
                frame = frame.float().clamp(0, 1).mul(255).round().to(torch.uint8)
            planes = frame.cpu().contiguous().numpy()
            yield Frame(cv2.merge(list(planes[::-1])), float(index / self.rate))

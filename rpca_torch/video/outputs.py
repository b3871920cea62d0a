"""Turning separated frames into the output videos."""

from pathlib import Path
from types import TracebackType

import cv2
import numpy as np

from .events import Activity
from .job import Chunk
from .reader import Reader
from .settings import Settings
from .writer import VideoWriter


class Outputs:
    """Writes the videos among ``paths``, and gathers what the events and the report need."""

    def __init__(
        self, paths: dict[str, Path], reader: Reader, settings: Settings, region: np.ndarray | None
    ) -> None:
        self.settings, self.region, self.count = settings, region, 0
        self.activity = Activity(float(1 / reader.source.rate), thumbnails=settings.report)
        self.first_background = np.zeros(0)
        self._origin = 0.0
        height, width, channels = reader.shape
        shapes = {
            "background": reader.shape,
            "foreground": reader.shape,
            "compare": (height, 3 * width, channels),
            "mask": (height, width, 1),
        }
        timing = reader.source.rate, reader.source.pixel_aspect
        self._writers = {
            kind: VideoWriter(
                paths[kind], shape, *timing, lossless=settings.lossless or kind == "mask"
            )
            for kind, shape in shapes.items()
            if kind in paths
        }

    def write(self, chunk: Chunk) -> None:
        if not self.count:
            self._origin, self.first_background = chunk.seconds[0], chunk.backgrounds[0].copy()
        for index, seconds in enumerate(chunk.seconds):
            frame, background = chunk.frames[index], chunk.backgrounds[index]
            pictures, mask = {"background": background}, None
            if chunk.masks is not None:
                mask = chunk.masks[index] * (np.uint8(255) if self.region is None else self.region)
                pictures["mask"] = mask[..., None]
                self.activity.see(frame, mask, seconds)
            foreground = self._foreground(frame, background, chunk.thresholds[index], mask)
            pictures["foreground"] = foreground.reshape(frame.shape)
            if "compare" in self._writers:
                pictures["compare"] = np.hstack([frame, background, pictures["foreground"]])
            for kind, writer in self._writers.items():
                writer.write(pictures[kind], seconds - self._origin)
            self.count += 1

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.activity.end_run()
        try:
            for writer in self._writers.values() if error is None else ():
                writer.close()
        finally:
            for writer in self._writers.values():
                writer.abandon()

    def _foreground(
        self, frame: np.ndarray, background: np.ndarray, threshold: float, mask: np.ndarray | None
    ) -> np.ndarray:
        if self.settings.foreground == "cutout":
            return cv2.bitwise_and(frame, frame, mask=mask)
        magnitude = cv2.absdiff(frame, background)
        if levels := min(255, round(255 * threshold)):
            magnitude = cv2.subtract(magnitude, (levels,) * 4)  # type: ignore[call-overload]
        if self.region is not None:
            magnitude = cv2.bitwise_and(magnitude, magnitude, mask=self.region)
        if self.settings.foreground == "magnitude":
            return magnitude
        half = magnitude.reshape(frame.shape) // 2
        return np.where(frame > background, 128 + half, 128 - half)

"""The output videos: one picture for each frame of the input."""

from abc import abstractmethod
from pathlib import Path

import cv2
import numpy as np

from ..settings import Settings
from .encoder import VideoWriter
from .output import Context, Output, Result


class Video(Output):
    always_lossless = False

    def __init__(self, path: Path, context: Context) -> None:
        super().__init__(path, context)
        self._writer: VideoWriter | None = None
        self._origin = 0.0

    @abstractmethod
    def picture(self, result: Result) -> np.ndarray: ...

    def write(self, result: Result) -> None:
        picture = self.picture(result)
        if self._writer is None:
            source, self._origin = self.context.reader.source, result.seconds
            lossless = self.always_lossless or self.context.settings.lossless
            self._writer = VideoWriter(
                self.path, picture.shape, source.rate, source.pixel_aspect, lossless=lossless
            )
        self._writer.write(picture, result.seconds - self._origin)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()

    def abandon(self) -> None:
        if self._writer is not None:
            self._writer.abandon()


class Background(Video):
    def picture(self, result: Result) -> np.ndarray:
        return result.background


class Foreground(Video):
    def picture(self, result: Result) -> np.ndarray:
        return result.foreground


class Compare(Video):
    def picture(self, result: Result) -> np.ndarray:
        return np.hstack([result.frame, result.background, result.foreground])


class Mask(Video):
    always_lossless = True

    def picture(self, result: Result) -> np.ndarray:
        assert result.mask is not None
        return result.mask[..., None]


def draw_foreground(
    frame: np.ndarray,
    background: np.ndarray,
    threshold: float,
    mask: np.ndarray | None,
    region: np.ndarray | None,
    settings: Settings,
) -> np.ndarray:
    if settings.foreground == "cutout":
        return cv2.bitwise_and(frame, frame, mask=mask)
    magnitude = cv2.absdiff(frame, background)
    if levels := min(255, round(255 * threshold)):
        magnitude = cv2.subtract(magnitude, (levels,) * 4)  # type: ignore[call-overload]
    if region is not None:
        magnitude = cv2.bitwise_and(magnitude, magnitude, mask=region)
    if settings.foreground == "magnitude":
        return magnitude
    half = magnitude.reshape(frame.shape) // 2
    return np.where(frame > background, 128 + half, 128 - half)

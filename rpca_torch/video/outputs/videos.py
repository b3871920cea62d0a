"""The videos that have one picture for each frame of the input."""

from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path

import numpy as np

from ...activity import Moment
from ..results import Result
from ..threads import Workers
from .encoder import FOREGROUND_QUALITY, QUALITY, VideoWriter
from .output import Context, Output


def open_writer(
    path: Path,
    picture: np.ndarray,
    context: Context,
    lossless: bool,
    quality: int = QUALITY,
    edited: bool = False,
) -> VideoWriter:
    source = context.reader.source
    rate, durable = source.playback_rate or source.rate, context.settings.live
    return VideoWriter(
        path,
        picture.shape,
        rate,
        source.pixel_aspect,
        lossless=lossless,
        durable=durable,
        edited=edited,
        quality=quality,
    )


def playing_time(when: Moment, context: Context) -> float:
    """A frame's time in a video. Photos play at a set rate, however long apart they were taken."""
    rate = context.reader.source.playback_rate
    return when.seconds if rate is None else float(when.frame / rate)


class Video(Output, ABC):
    grows, always_lossless, quality = True, False, QUALITY

    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._writer: VideoWriter | None = None
        self._origin = 0.0
        # Masks take longer than encoding, and more threads would only keep them from the GIL.
        self._encoding = Workers[None](0 if context.settings.needs_mask else 1)

    @abstractmethod
    def picture(self, result: Result) -> np.ndarray: ...

    def write(self, result: Result) -> None:
        picture, settings = self.picture(result), self.context.settings
        seconds = playing_time(result.when, self.context)
        if self._writer is None:
            lossless = self.always_lossless or settings.lossless
            self._writer = open_writer(self.path, picture, self.context, lossless, self.quality)
            self._origin = seconds if settings.start or settings.live else 0.0
        write = partial(self._writer.write, picture, seconds - self._origin)
        self._encoding.submit(write, unfinished=2)

    def close(self) -> None:
        self._encoding.results()
        if self._writer is not None:
            self._writer.close()

    def abandon(self) -> None:
        self._encoding.close()
        if self._writer is not None:
            self._writer.abandon()


class Background(Video):
    def picture(self, result: Result) -> np.ndarray:
        return result.background()


class Foreground(Video):
    quality = FOREGROUND_QUALITY

    def picture(self, result: Result) -> np.ndarray:
        return result.pictures["foreground"]


class Compare(Video):
    def picture(self, result: Result) -> np.ndarray:
        return np.hstack(
            [result.frame.image_bytes, result.background(), result.pictures["foreground"]]
        )


class Mask(Video):
    always_lossless = True

    def picture(self, result: Result) -> np.ndarray:
        return result.pictures["mask"][..., None]

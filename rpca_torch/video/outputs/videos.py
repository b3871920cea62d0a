"""The videos that have one picture for each frame of the input."""

from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from ...activity import Moment
from ..results import Result
from ..sources.source import Source
from ..threads import Workers
from .encoder import CLEAN_QUALITY, FOREGROUND_QUALITY, QUALITY, VideoWriter
from .output import Context, Output
from .sound import Dubbing


def open_writer(
    path: Path,
    picture: np.ndarray,
    context: Context,
    lossless: bool,
    quality: int = QUALITY,
    edited: bool = False,
    for_editors: bool = False,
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
        for_editors=for_editors,
    )


def playing_time(when: Moment, context: Context) -> float:
    """A frame's time in a video. Photos play at a set rate, however long apart they were taken."""
    rate = context.reader.source.playback_rate
    return when.seconds if rate is None else float(when.frame / rate)


def _undimmed(picture: np.ndarray, source: Source) -> np.ndarray:
    """For a video that will be seen beside the input. An alpha channel stays as it is."""
    if not source.dimming:
        return picture
    levels = np.zeros(4)
    levels[: 1 if picture.shape[2] < 3 else 3] = source.dimming
    return cv2.add(picture, levels).reshape(picture.shape)


class Video(Output, ABC):
    grows, always_lossless, quality, is_slow = True, False, QUALITY, False

    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._writer: VideoWriter | None = None
        self._origin = 0.0
        # Masks take longer than encoding, and more threads would only keep them from the GIL.
        self._encoding = Workers[None](int(self.is_slow or not context.settings.needs_mask))

    @abstractmethod
    def picture(self, result: Result) -> np.ndarray: ...

    def write(self, result: Result) -> None:
        picture, settings = self.picture(result), self.context.settings
        seconds = playing_time(result.when, self.context)
        if self._writer is None:
            self._origin = seconds if settings.start or settings.live else 0.0
            self._writer = self._open(picture)
        self._encoding.submit(partial(self._encode, self._writer, picture, seconds), unfinished=2)

    def _open(self, picture: np.ndarray) -> VideoWriter:
        lossless = self.always_lossless or self.context.settings.lossless
        return open_writer(self.path, picture, self.context, lossless, self.quality)

    def _encode(self, writer: VideoWriter, picture: np.ndarray, seconds: float) -> None:
        writer.write(picture, seconds - self._origin)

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


class Alpha(Video):
    is_slow = True

    def picture(self, result: Result) -> np.ndarray:
        return _undimmed(result.pictures["alpha"], self.context.reader.source)

    def _open(self, picture: np.ndarray) -> VideoWriter:
        return open_writer(self.path, picture, self.context, False, for_editors=True)


class Clean(Video):
    """It stands in for the input, so it has the sound too."""

    quality = CLEAN_QUALITY
    _dubbing: Dubbing | None = None

    def picture(self, result: Result) -> np.ndarray:
        picture, source = result.pictures["clean"], self.context.reader.source
        return picture if self.context.settings.lossless else _undimmed(picture, source)

    def _open(self, picture: np.ndarray) -> VideoWriter:
        source, settings = self.context.reader.source, self.context.settings
        self._dubbing = Dubbing(source, self._origin, settings.mute, None)
        writer = open_writer(
            self.path,
            picture,
            self.context,
            settings.lossless,
            self.quality,
            edited=bool(self._dubbing.form),
            for_editors=True,
        )
        self._dubbing.attach(writer.container, self._origin)
        return writer

    def _encode(self, writer: VideoWriter, picture: np.ndarray, seconds: float) -> None:
        super()._encode(writer, picture, seconds)
        if self._dubbing:
            self._dubbing.cover(seconds + float(1 / self.context.reader.source.rate))

    def close(self) -> None:
        self._encoding.results()
        if self._dubbing:
            self._dubbing.close()
        super().close()

    def abandon(self) -> None:
        super().abandon()
        if self._dubbing:
            self._dubbing.let_go()

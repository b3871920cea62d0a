"""The videos that have one picture for each frame of the input."""

from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from ...activity import Moment
from ...pipeline.results import Separated
from ...reading.source import Source
from ...threads import OrderedTasks
from ..output import Context, Output
from . import codecs
from .codecs import Encoding
from .encoder import VideoWriter
from .sound import AudioMuxer


def open_writer(
    path: Path,
    shape: tuple[int, ...],
    context: Context,
    encoding: Encoding,
    begins: float,
    edited: bool = False,
) -> VideoWriter:
    """For pictures of this ``shape``, in a video that ``begins`` at that second of the input."""
    source = context.reader.source
    return VideoWriter(
        path,
        shape[:2],
        source.playback_rate or source.rate,
        encoding,
        pixel_aspect=context.reader.pixel_aspect,
        durable=context.settings.live,
        edited=edited,
        filmed_at=source.filmed_at(begins),
    )


def playing_time(when: Moment, context: Context) -> float:
    """A frame's time in a video. Photos play at a set rate, however long apart they were taken."""
    rate = context.reader.source.playback_rate
    return when.seconds if rate is None else float(when.frame / rate)


def _undimmed(picture: np.ndarray, source: Source) -> np.ndarray:
    """For a video that will be seen beside the input. An alpha channel stays as it is."""
    if not (dimming := source.picture_format.dimming):
        return picture
    levels = np.zeros(4)
    levels[: 1 if picture.shape[2] < 3 else 3] = dimming
    return cv2.add(picture, levels).reshape(picture.shape)


class Video(Output, ABC):
    grows = True
    is_slow = False
    """Whether its encoding is worth a thread even beside those that make the masks."""

    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._writer: VideoWriter | None = None
        self._origin = 0.0
        # Masks take longer than encoding, and more threads would only keep them from the GIL.
        self._encoding = OrderedTasks[None](int(self.is_slow or not context.settings.needs_mask))

    @abstractmethod
    def picture(self, separated: Separated) -> np.ndarray: ...

    def encoding(self, first: Separated) -> Encoding:
        if not self.context.settings.lossless:
            return self.lossy_encoding()
        return codecs.lossless(first.frame.shape[2], first.deep.bits if first.deep else 8)

    def lossy_encoding(self) -> Encoding:
        return codecs.quick_h264()

    def write_pictures(self, separated: Separated) -> None:
        picture, settings = self.picture(separated), self.context.settings
        when = Moment.of(separated.frame)
        seconds = playing_time(when, self.context)
        if self._writer is None:
            is_cut = settings.start or settings.live
            self._origin = seconds if is_cut else 0.0
            begins = when.seconds if is_cut else 0.0
            self._writer = self._open(picture.shape, self.encoding(separated), begins)
        self._encoding.submit(partial(self._encode, self._writer, picture, seconds), unfinished=2)

    def _open(self, shape: tuple[int, ...], encoding: Encoding, begins: float) -> VideoWriter:
        return open_writer(self.path, shape, self.context, encoding, begins)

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


def _background(separated: Separated) -> np.ndarray:
    return separated.deep.background if separated.deep else separated.background()


def _foreground(separated: Separated) -> np.ndarray:
    if separated.deep:
        return separated.deep.foreground(separated.pictures.get("mask"))
    return separated.pictures["foreground"]


class Background(Video):
    def picture(self, separated: Separated) -> np.ndarray:
        return _background(separated)


class Foreground(Video):
    def picture(self, separated: Separated) -> np.ndarray:
        return _foreground(separated)

    def lossy_encoding(self) -> Encoding:
        return codecs.quick_h264(codecs.FOREGROUND_QUANTISER)


class Compare(Video):
    def picture(self, separated: Separated) -> np.ndarray:
        frame = separated.deep.frame if separated.deep else separated.frame.image_bytes
        return np.hstack([frame, _background(separated), _foreground(separated)])


class Mask(Video):
    def picture(self, separated: Separated) -> np.ndarray:
        return separated.pictures["mask"][..., None]

    def encoding(self, first: Separated) -> Encoding:
        return codecs.lossless(channels=1)


class Cutout(Video):
    is_slow = True

    def picture(self, separated: Separated) -> np.ndarray:
        return _undimmed(separated.pictures["alpha"], self.context.reader.source)

    def encoding(self, first: Separated) -> Encoding:
        return codecs.PRORES


class Clean(Video):
    """It stands in for the input, so it has the sound too."""

    is_slow = True
    _sound: AudioMuxer | None = None

    def picture(self, separated: Separated) -> np.ndarray:
        picture, source = separated.pictures["clean"], self.context.reader.source
        if separated.deep:
            return separated.deep.clean(picture, separated.background())
        return picture if self.context.settings.lossless else _undimmed(picture, source)

    def lossy_encoding(self) -> Encoding:
        return codecs.compact_h264(self.context.reader.source.bit_rate, self.context.settings.live)

    def _open(self, shape: tuple[int, ...], encoding: Encoding, begins: float) -> VideoWriter:
        context = self.context
        self._sound = AudioMuxer(context.reader.source, self._origin, context.settings.mute, None)
        writer = open_writer(self.path, shape, context, encoding, begins, bool(self._sound.tracks))
        self._sound.attach(writer.container, self._origin)
        return writer

    def _encode(self, writer: VideoWriter, picture: np.ndarray, seconds: float) -> None:
        super()._encode(writer, picture, seconds)
        if self._sound:
            until = seconds + float(1 / self.context.reader.source.rate)
            self._sound.cover(until, writer.skipped_seconds)

    def close(self) -> None:
        self._encoding.results()
        if self._sound:
            self._sound.close()
        super().close()

    def abandon(self) -> None:
        super().abandon()
        if self._sound:
            self._sound.let_go()

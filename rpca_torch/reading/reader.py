"""Frames in the form that the rest works on: RGB or grey, of one size, as uint8 or 0..1 floats."""

import copy
import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from fractions import Fraction

import cv2
import numpy as np

from ..errors import VideoError, clock
from ..imaging import Deferred, Frame, Original, ValueRange
from ..imaging.images import resize
from .live.live import Live
from .source import INSTANT, Skim, Source, check_size

_TOP = 2**16 - 1


class Reader:
    """Iterates over (H, W, C) frames, any number of times unless ``live`` or read once.

    Footage of more than 8 bits often uses a sliver of its range. It comes as floats, with the
    values that occur stretched over 0..1.
    """

    def __init__(
        self,
        source: Source,
        *,
        gray: bool = False,
        scale: float = 1.0,
        start: float = 0.0,
        end: float | None = None,
        live: bool = False,
        skims: bool = False,
        keeps_originals: bool = False,
    ) -> None:
        """With ``keeps_originals``, deep frames hold the input's own values too."""
        self._skim = Skim(defers=not gray and scale == 1) if skims else None
        self.source, self.start, self.end = source, start, math.inf if end is None else end
        self._scale, self._keeps_originals = scale, keeps_originals
        if not keeps_originals:
            source.keep_levels()
        live = live or source.is_read_once
        self._opened = frames = self._decode()
        if (first := next(frames, None)) is None:
            raise VideoError(f"{source.name}: it has no frames from {clock(start)} on")
        self._pending: Iterator[Frame] | None = itertools.chain([first], frames) if live else None
        self.source_size: tuple[int, int] = first.shape[0], first.shape[1]
        height, width = self._scaled(self.source_size)
        check_size(source.name, height, width)
        self.shape = (height, width, 1 if gray else 3)
        self.pixel_aspect = Fraction(1)
        """A pixel's width over its height, which only `squeeze_to` changes."""
        self.value_range: ValueRange | None = None
        """Of deep footage, in the input's own values."""
        self._bits: int | None = None
        """Of deep footage whose values are whole numbers from 0 up."""
        if not isinstance(first.pixels, Deferred) and first.image.dtype != np.uint8:
            self.shape = (height, width, 1 if gray or first.image.ndim == 2 else 3)
            if first.image.dtype == np.uint16:
                self._bits = source.picture_format.bits or 16
            if keeps_originals and self._bits and source.picture_format.is_well_exposed:
                self.value_range = ValueRange(0, 2**self._bits - 1)
            else:
                surveyed = itertools.chain([first], () if live else frames)
                self.value_range = ValueRange.of(map(self._values, surveyed), live, self._bits)
        if not live:
            frames.close()

    @property
    def feed(self) -> Live | None:
        """Its source, if that is a camera, a stream or a pipe."""
        return self.source if isinstance(self.source, Live) else None

    @property
    def is_deep(self) -> bool:
        return self.value_range is not None

    @property
    def frame_bytes(self) -> int:
        value_bytes = 4 + 2 * self._keeps_originals if self.is_deep else 1
        return math.prod(self.shape) * value_bytes

    def squeeze_to(self, shape: tuple[int, ...]) -> None:
        """Read frames with their stored pixels, which are not square, if that gives this shape."""
        stored = self.source.picture_format.stored_size or self.source_size
        if shape != self.shape and shape == (*self._scaled(stored), self.shape[2]):
            height, width = self.source_size
            self.shape = (*self._scaled(stored), self.shape[2])
            self.pixel_aspect = Fraction(width * stored[0], height * stored[1])

    @property
    def expected_count(self) -> int | None:
        """How many frames the header promises. It is often wrong, so it only guides."""
        if (count := self.source.count_from_header) is None:
            return None
        rate = float(self.source.rate)
        return max(1, round(min(count, self.end * rate) - self.start * rate))

    def __iter__(self) -> Generator[Frame, None, None]:
        last = None
        for frame in self._pending or self._decode():
            last = last.repeated(frame.seconds) if last and frame.repeats else self.convert(frame)
            yield last

    def close(self) -> None:
        with suppress(ValueError):  # a thread is stuck in it, and lets go of it once it is free
            self._opened.close()
        self.source.close()

    def watch(self, watched: np.ndarray) -> None:
        """Let a scan pass over frames that are new only outside this boolean map."""
        self._skim = self._skim and self._skim._replace(watched=watched)

    def between(self, start: float, end: float) -> "Reader":
        """A part of a recording, from the same source. It needs no closing."""
        part = copy.copy(self)
        part.start, part.end = start, end
        return part

    def peek(self, count: int) -> list[Frame]:
        """The first frames, which even a live input will still yield afterwards."""
        frames = list(itertools.islice(self._pending or self._decode(), count))
        if self._pending is not None:
            self._pending = itertools.chain(frames, self._pending)
        return [*map(self.convert, frames)]

    def sample(self, after: float, frames: int, count: int) -> Iterator[Frame]:
        """Up to ``count`` frames from all over the next ``frames`` that are later than ``after``.

        It is cheap, adds no warnings, and disturbs no iteration. A live input has no sample.
        """
        start = max(after + INSTANT, self.start - INSTANT)
        yield from map(self.convert, self.source.sample(start, self.end - INSTANT, frames, count))

    def again(self, start: float) -> Generator[Frame, None, None]:
        """A recording's frames from then on, each with its own pixels. It disturbs no iteration."""
        yield from map(self.convert, self.source.frames(start))

    def _decode(self) -> Generator[Frame, None, None]:
        source, skim = self.source, self._skim
        frames = source.skim(self.start, skim) if skim else source.frames(self.start)
        yield from itertools.takewhile(lambda frame: frame.seconds < self.end - INSTANT, frames)

    def convert(self, frame: Frame) -> Frame:
        """From the form in which a source gives it."""
        if isinstance(frame.pixels, Deferred):
            return (
                frame
                if frame.shape == self.shape
                else Frame(resize(frame.image, self.shape[:2]), frame.seconds)
            )
        if self.value_range is None:
            is_unchanged = frame.on_device is not None and frame.on_device.shape == self.shape
            on_device = frame.on_device if is_unchanged else None
            return Frame(
                self._fitted(frame.image), frame.seconds, change=frame.change, on_device=on_device
            )
        values = self._values(frame)
        if self._pending is not None and not self.value_range.shows_scene:
            found = ValueRange.of([values], with_margin=True, bits=self._bits)
            self.value_range = found if found.shows_scene else self.value_range
        value_range = self.value_range
        image, original = self._fitted(value_range.stretch(values)), None
        if self._keeps_originals and self._bits:
            original = Original(self._fitted(values), value_range.low, value_range.high, self._bits)
        elif self._keeps_originals:  # no video holds floats or signed values, so the stretch stays
            original = Original(np.round(_TOP * image).astype(np.uint16), 0, _TOP, 16)
        return Frame(image, frame.seconds, original=original)

    def _values(self, frame: Frame) -> np.ndarray:
        """A deep frame's as they were stored, which a decoder has scaled to fill 16 bits."""
        return frame.image >> 16 - self._bits if self._bits else frame.image

    def _fitted(self, image: np.ndarray) -> np.ndarray:
        """A BGR or grey image in this reader's size and channels."""
        height, width, channels = self.shape
        if image.ndim == 3:
            image = cv2.cvtColor(image, cv2.COLOR_BGR2RGB if channels == 3 else cv2.COLOR_BGR2GRAY)
        elif channels == 3:
            image = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
        return resize(image, (height, width)).reshape(self.shape)

    def _scaled(self, size: tuple[int, int]) -> tuple[int, int]:
        height, width = (max(1, round(side * self._scale)) for side in size)
        return height, width

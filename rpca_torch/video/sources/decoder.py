"""Decoding with PyAV, to the very pixels that OpenCV gives, or to deeper ones."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from fractions import Fraction
from functools import cache, partial
from typing import Any, NamedTuple, cast

import av
import cv2
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, VideoReformatter

from ...imaging import Deferred, Frame, Sameness, cell_grid, cell_side
from ..errors import VideoError
from .colours import Colours
from .packets import REORDER_FRAMES, Seeker, Timed
from .source import INSTANT, Skim, check_size
from .timing import Ratio, fraction

OnDamage = Callable[[float, bool], None]
"""Takes the time, and whether frames were skipped."""

_TICKS = 10**9
_OTHER_MATRICES = (1, 7, 9)
"""BT.709, SMPTE 240M and BT.2020, which swscale numbers as streams do. All else is BT.601."""
_UNSPECIFIED, _AMPLE_LEVELS = 2, 96
_PLAIN_FORMATS = {"gray", *(f"yuv{j}{layout}p" for j in ("", "j") for layout in (420, 422, 444))}
"""Those with a byte for each value, and a plane for each channel."""


class Picture(NamedTuple):
    frame: av.VideoFrame
    seconds: float


def decode(
    packets: Iterable[Timed],
    period: float,
    reordered: bool,
    on_damage: OnDamage = lambda seconds, skipped: None,
    threaded: bool = True,
) -> Iterator[Picture]:
    """The pictures at rising times, through damage. Threads delay each by a few packets."""
    order, last, skipped = _DisplayOrder(period), None, False

    def labelled() -> Iterator[av.Packet]:
        for packet, seconds in packets:
            if packet.is_corrupt:
                on_damage(seconds, False)
            packet.pts, packet.dts = round(seconds * _TICKS), None
            if reordered and not packet.is_discard:
                order.expect(packet.pts / _TICKS)
            yield packet

    for frame in _frames(labelled(), threaded):
        if frame is None:
            skipped = last is not None  # errors before any picture come of joining in mid-stream
            continue
        seconds = (last or 0.0) + period if frame.pts is None else frame.pts / _TICKS
        seconds = order.show(seconds, bool(frame.key_frame)) if reordered else seconds
        last = seconds if last is None else max(seconds, last + period / 100)
        if skipped or frame.is_corrupt:
            on_damage(last, skipped)
        skipped = False
        yield Picture(frame, last)


def pictures_from(
    seeker: Seeker, start: float, on_damage: OnDamage | None = None, threaded: bool = True
) -> Generator[Picture, None, None]:
    """A file's pictures from ``start`` on."""

    def report(seconds: float, skipped: bool) -> None:
        if on_damage and seconds >= start - INSTANT:
            on_damage(seconds, skipped)

    with closing(seeker.packets(start)) as packets:
        pictures = decode(packets, seeker.period, seeker.track.reordered, report, threaded)
        yield from (picture for picture in pictures if picture.seconds >= start - INSTANT)


def _frames(packets: Iterator[av.Packet], threaded: bool) -> Iterator[av.VideoFrame | None]:
    """None stands for a packet that the decoder refused. Afterwards it can start afresh."""
    if (first := next(packets, None)) is None:
        return
    assert first.stream is not None
    codec = cast(av.VideoCodecContext, first.stream.codec_context)
    if not codec.is_open:
        codec.thread_type = "AUTO" if threaded else "SLICE"
    try:
        for packet in itertools.chain([first], packets, [None]):
            try:
                yield from codec.decode(packet)
            except av.FFmpegError:
                yield None
    finally:
        # This also idles the threads. PyAV frees a decoder while it holds the GIL, for which a
        # busy thread would wait for ever once anything has turned PyAV's logging on.
        if codec.is_open:
            codec.flush_buffers()


class _DisplayOrder:
    """Hands out the times of packets, in their order, to the pictures as they are shown."""

    def __init__(self, period: float) -> None:
        self._reach = REORDER_FRAMES * period
        self._times: deque[float] = deque()
        self._awaited: set[float] = set()

    def expect(self, seconds: float) -> None:
        self._times.append(seconds)
        self._awaited.add(seconds)

    def show(self, own: float, is_key: bool) -> float:
        """The time of the picture whose packet had the time ``own``."""
        self._awaited.discard(own)
        shown = self._times[0] if self._times else own
        lost = {t for t in self._awaited if t < (own if is_key else shown - self._reach)}
        self._awaited -= lost
        for _ in range(min(len(lost) + 1, len(self._times))):
            shown = self._times.popleft()
        return shown


class Form:
    """What pictures become: upright BGR or grey arrays, of the size and depth of the ``first``.

    Without ``full_depth``, deep colour that already spans many levels at 8 bits is left at 8 bits:
    it is ordinary footage, as from a phone, and would only take four times the memory. HDR and
    wide colours become sRGB's, at 8 bits.
    """

    def __init__(
        self, name: str, first: av.VideoFrame, colours: Colours, full_depth: bool = False
    ) -> None:
        check_size(name, first.height, first.width)
        self._size, self._turns = (first.width, first.height), round(first.rotation / 90) % 4
        self._format, self._colours = "bgr24", None if colours.are_ordinary else colours
        self.size = self._size if self._turns % 2 else self._size[::-1]
        self.is_plain = self._colours is None and _matrix(first) in (first.colorspace, "ITU601")
        """Whether its colours are those that a decoder gives which knows only the matrix's tag."""
        self._coded_as = first.format.name
        components = [part for part in first.format.components if not part.is_alpha]
        if (bits := max((part.bits for part in components), default=8)) > 8:
            if len(components) == 1:
                self._format, self._colours = "gray16le" if bits <= 16 else "grayf32le", None
            elif not self._colours and (
                full_depth or _contrast(self._array(first, VideoReformatter())) < _AMPLE_LEVELS
            ):
                self._format = "rgb48le"

    @property
    def is_deep(self) -> bool:
        return self._format != "bgr24"

    @property
    def dimming(self) -> int:
        return _dimming(self._coded_as) if self._coded_as in _PLAIN_FORMATS - {"gray"} else 0

    def give_up_depth(self) -> None:
        self._format = self._format.replace("rgb48le", "bgr24")

    def convert(self, pictures: Iterable[Picture], skim: Skim | None = None) -> Iterator[Frame]:
        """With ``skim``, a picture that shows nothing new repeats the one before."""
        reformatter = VideoReformatter()  # one for each pass, as passes run in different threads
        sameness, last = Sameness(), None
        if skim and skim.watched is not None:
            sameness.watched = np.rot90(skim.watched, -self._turns)
        defer = partial(self._deferred, threading.Lock(), VideoReformatter(), VideoReformatter())
        for picture, seconds in pictures:
            is_judged = skim and picture.format.name in _PLAIN_FORMATS
            if is_judged and sameness.repeats([*map(_plane_array, picture.planes)]) and last:
                yield last.repeated(seconds)
            elif skim and skim.defers and self._can_defer(picture):
                yield (last := Frame(defer(picture), seconds))
            else:
                yield (last := Frame(self._array(picture, reformatter), seconds))

    def _can_defer(self, picture: av.VideoFrame) -> bool:
        is_as_it_comes = (picture.width, picture.height) == self._size and not self._turns
        is_usual = picture.format.name in ("yuv420p", "yuvj420p") and not self._colours
        return is_as_it_comes and is_usual and not self.is_deep and cell_side(*self.size) > 2

    def _deferred(
        self,
        lock: threading.Lock,
        large: VideoReformatter,
        small: VideoReformatter,
        picture: av.VideoFrame,
    ) -> Deferred:
        """Its planes are reduced and then converted, which leaves one chroma for each cell."""
        side, planes = cell_side(*self.size), [*map(_plane_array, picture.planes)]

        def image() -> np.ndarray:
            with lock:
                return cv2.cvtColor(self._array(picture, large), cv2.COLOR_BGR2RGB)

        def reduced() -> np.ndarray:
            parts = [Frame(plane[..., None], given_side=side).reduced[..., 0] for plane in planes]
            (rows, columns), (height, width) = cell_grid(self.size, side), parts[0].shape
            parts[0] = (
                np.pad(parts[0], ((0, height % 2), (0, width % 2)), "edge")
                if height % 2 or width % 2
                else parts[0]
            )
            packed = np.concatenate([part.ravel() for part in parts]).reshape(3 * rows, 2 * columns)
            frame = av.VideoFrame.from_ndarray(packed, picture.format.name)
            with lock:
                frame = small.reformat(frame, format="rgb24", **_conversion(picture, False))
            return np.ascontiguousarray(frame.to_ndarray()[:height, :width])

        return Deferred((*self.size, 3), planes[0], image, reduced)

    def _array(self, frame: av.VideoFrame, reformatter: VideoReformatter) -> np.ndarray:
        options = _conversion(frame, self.is_deep)
        if hasattr(
            frame, "color_trc"
        ):  # PyAV 17 refuses a curve that it does not know, such as log
            frame.color_trc = frame.color_primaries = _UNSPECIFIED
        target = "rgb48le" if self._colours else self._format
        image = reformatter.reformat(frame, *self._size, target, **options).to_ndarray()
        if self._colours:
            image = self._colours.to_srgb(image)
        elif target == "rgb48le":
            image = image[..., ::-1]
        return np.ascontiguousarray(np.rot90(image, self._turns))

    def upright(self, pixel_aspect: Ratio | None) -> Fraction:
        return (fraction(pixel_aspect) or Fraction(1)) ** (-1 if self._turns % 2 else 1)


def check_decodable(name: str, stream: av.VideoStream) -> None:
    if stream.codec_context is None:
        raise VideoError(f"{name}: there is no decoder for its video codec")
    check_size(name, stream.codec_context.height, stream.codec_context.width)


def _conversion(frame: av.VideoFrame, is_deep: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"interpolation": "BICUBIC"}
    if len(frame.format.components) > 2 and not frame.format.is_rgb:
        # Sensors put values below video's black and above its white; deep ones are not clipped.
        is_full = is_deep or frame.color_range == ColorRange.JPEG
        options["src_color_range"] = ColorRange.JPEG if is_full else ColorRange.MPEG
        options["src_colorspace"] = _matrix(frame)
        # RGB has no matrix, but older PyAV heeds the source's only if this one differs.
        options["dst_colorspace"] = "FCC"
    return options


@cache
def _dimming(format: str) -> int:
    """FFmpeg's fast conversion rounds down on some processors."""
    colours = np.random.default_rng(0).integers(60, 200, (16, 16, 3), np.uint8)
    picture = av.VideoFrame.from_ndarray(colours.repeat(8, 0).repeat(8, 1), "rgb24")
    decoded = picture.reformat(format=format).to_ndarray(format="bgr24")
    return max(0, round(float(colours.mean() - decoded.mean())))


def _matrix(frame: av.VideoFrame) -> int | str:
    """Players take untagged video for BT.709 if it is larger than standard definition."""
    if frame.colorspace == _UNSPECIFIED and (frame.width >= 1280 or frame.height > 576):
        return "ITU709"
    return frame.colorspace if frame.colorspace in _OTHER_MATRICES else "ITU601"


def _plane_array(plane: VideoPlane) -> np.ndarray:
    rows = np.frombuffer(cast(memoryview, plane), np.uint8, plane.height * plane.line_size)
    return rows.reshape(plane.height, -1)[:, : plane.width]


def _contrast(image: np.ndarray) -> float:
    low, high = np.percentile(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)[::2, ::2], (1, 99))
    return float(high - low)

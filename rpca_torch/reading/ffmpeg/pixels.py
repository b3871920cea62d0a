"""From decoded pictures to frames: the very pixels that OpenCV gives, or deeper ones."""

import threading
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any, cast

import av
import cv2
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, VideoReformatter

from ...imaging import Deferred, Frame, Sameness, cell_grid, cell_side
from ..source import PictureFormat, Skim, check_size
from .colours import Colours
from .decoder import Picture
from .display import Display
from .framing import Framing

_BT709 = 1
_UNSPECIFIED = 2
_BT601 = 5
_OTHER_MATRICES = (_BT709, 7, 9)
"""BT.709, SMPTE 240M and BT.2020, which swscale numbers as streams do. All else is BT.601."""
_AMPLE_LEVELS = 96
"""Deep colour that spans so many levels at 8 bits is ordinary footage, as from a phone."""
_PLAIN_FORMATS = {"gray", *(f"yuv{j}{layout}p" for j in ("", "j") for layout in (420, 422, 444))}
"""Those with a byte for each value, and a plane for each channel."""


class PixelConverter:
    """Makes BGR or grey arrays of pictures, of the size and the depth that the ``first`` shows.

    HDR and wide colours become sRGB's, at 8 bits. Deep colour that is well exposed is left at 8
    bits too, in a quarter of the memory, unless ``full_depth`` is asked for.
    """

    def __init__(
        self,
        name: str,
        first: av.VideoFrame,
        colours: Colours,
        framing: Framing,
        full_depth: bool = False,
    ) -> None:
        check_size(name, first.height, first.width)
        self.display = display = Display(first, framing)
        check_size(name, *display.size)
        self._colours = None if colours.are_ordinary else colours
        has_usual_matrix = _matrix(first) in (first.colorspace, _BT601)
        self.is_plain = display.is_plain and self._colours is None and has_usual_matrix
        """Whether a decoder that knows only the matrix's tag gives the same frames."""

        components = [part for part in first.format.components if not part.is_alpha]
        bits = max((part.bits for part in components), default=8)
        is_yuv = first.format.name in _PLAIN_FORMATS - {"gray"}
        self.format = PictureFormat(
            size=display.size,
            stored_size=display.stored_size,
            bits=max(8, bits),
            dimming=_dimming(first.format.name) if is_yuv else 0,
            suits_browsers=display.suits_browsers,
        )
        self._full_depth = full_depth
        self.keeps_levels = not full_depth
        """Whether deep colour that is to be stretched is read as if it had the full range.

        Sensors put values below video's black and above its white, which that does not clip. But
        values that are written out as they are must have a player's black and white.
        """
        self._layout = "bgr24"
        if bits > 8 and len(components) == 1:
            self._layout = "gray16le" if bits <= 16 else "grayf32le"
            self._colours = None
        elif bits > 8 and not self._colours:
            contrast = _contrast(self._array(_tagged(first), VideoReformatter()))
            self._layout = "rgb48le"
            if contrast >= _AMPLE_LEVELS:
                self.take_as_well_exposed()

    @property
    def is_deep(self) -> bool:
        return self._layout != "bgr24"

    def take_as_well_exposed(self) -> None:
        """If it is in colour. Deep grey would be flat without its stretch."""
        if self._layout == "rgb48le":
            self.format = self.format._replace(is_well_exposed=True)
        if not self._full_depth:
            self.give_up_depth()

    def give_up_depth(self) -> None:
        """If it is in colour."""
        self._layout = self._layout.replace("rgb48le", "bgr24")

    def convert(self, pictures: Iterable[Picture], skim: Skim | None = None) -> Iterator[Frame]:
        """With ``skim``, a picture that shows nothing new repeats the one before."""
        reformatter = VideoReformatter()  # one for each pass, as passes run in different threads
        sameness, last = Sameness(), None
        sameness.watched = skim.watched if skim else None
        defer = partial(self._deferred, threading.Lock(), VideoReformatter(), VideoReformatter())
        tagged = (Picture(_tagged(frame), seconds) for frame, seconds in pictures)
        for picture, seconds in self.display.show(tagged):
            is_judged = skim and picture.format.name in _PLAIN_FORMATS
            if is_judged and sameness.repeats([*map(_plane_array, picture.planes)]) and last:
                yield last.repeated(seconds)
            elif skim and skim.defers and self._can_defer(picture):
                yield (last := Frame(defer(picture), seconds))
            else:
                yield (last := Frame(self._array(picture, reformatter), seconds))

    def _can_defer(self, picture: av.VideoFrame) -> bool:
        size = self.display.size
        is_usual = picture.format.name in ("yuv420p", "yuvj420p") and not self._colours
        has_its_size = (picture.height, picture.width) == size
        return is_usual and has_its_size and not self.is_deep and cell_side(*size) > 2

    def _deferred(
        self,
        lock: threading.Lock,
        large: VideoReformatter,
        small: VideoReformatter,
        picture: av.VideoFrame,
    ) -> Deferred:
        """Its planes are reduced and then converted, which leaves one chroma for each cell."""
        size, planes = self.display.size, [*map(_plane_array, picture.planes)]
        side = cell_side(*size)

        def image() -> np.ndarray:
            with lock:
                return cv2.cvtColor(self._array(picture, large), cv2.COLOR_BGR2RGB)

        def reduced() -> np.ndarray:
            parts = [Frame(plane[..., None], given_side=side).reduced[..., 0] for plane in planes]
            (rows, columns), (height, width) = cell_grid(size, side), parts[0].shape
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

        return Deferred((*size, 3), planes[0], image, reduced)

    def _array(self, frame: av.VideoFrame, reformatter: VideoReformatter) -> np.ndarray:
        height, width = self.display.size
        layout = "rgb48le" if self._colours else self._layout
        is_stretched = self.is_deep and not self.format.is_well_exposed
        options = _conversion(frame, is_stretched and self.keeps_levels)
        image = reformatter.reformat(frame, width, height, layout, **options).to_ndarray()
        if self._colours:
            return self._colours.to_srgb(image)
        return np.ascontiguousarray(image[..., ::-1] if layout == "rgb48le" else image)


def _tagged(frame: av.VideoFrame) -> av.VideoFrame:
    """The same frame, with the matrix that players take for it, and no tag that FFmpeg refuses."""
    if _has_matrix(frame):
        frame.colorspace = _matrix(frame)
    frame.color_trc = frame.color_primaries = _UNSPECIFIED  # swscale knows no log curve
    return frame


def _has_matrix(frame: av.VideoFrame) -> bool:
    return len(frame.format.components) > 2 and not frame.format.is_rgb


def _matrix(frame: av.VideoFrame) -> int:
    """Players take untagged video for BT.709 if it is larger than standard definition."""
    if frame.colorspace == _UNSPECIFIED and (frame.width >= 1280 or frame.height > 576):
        return _BT709
    return frame.colorspace if frame.colorspace in _OTHER_MATRICES else _BT601


def _conversion(frame: av.VideoFrame, keeps_levels: bool) -> dict[str, Any]:
    """The options of a reformatter. It has no threads, as a forked child might have to free it."""
    options: dict[str, Any] = {"interpolation": "BICUBIC", "threads": 1}
    if _has_matrix(frame):
        is_full = keeps_levels or frame.color_range == ColorRange.JPEG
        options["src_color_range"] = ColorRange.JPEG if is_full else ColorRange.MPEG
        options["src_colorspace"] = frame.colorspace
    return options


@cache
def _dimming(format: str) -> int:
    """FFmpeg's fast conversion rounds down on some processors."""
    colours = np.random.default_rng(0).integers(60, 200, (16, 16, 3), np.uint8)
    picture = av.VideoFrame.from_ndarray(colours.repeat(8, 0).repeat(8, 1), "rgb24")
    for layout in (format, "bgr24"):
        picture = VideoReformatter().reformat(picture, format=layout, threads=1)
    return max(0, round(float(colours.mean() - picture.to_ndarray().mean())))


def _plane_array(plane: VideoPlane) -> np.ndarray:
    rows = np.frombuffer(cast(memoryview, plane), np.uint8, plane.height * plane.line_size)
    return rows.reshape(plane.height, -1)[:, : plane.width]


def _contrast(image: np.ndarray) -> float:
    low, high = np.percentile(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)[::2, ::2], (1, 99))
    return float(high - low)

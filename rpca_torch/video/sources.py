"""Decoding with OpenCV: a file or a stream, or a folder of images."""

import itertools
import os
import re
import statistics
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, Protocol

import cv2
import numpy as np

from . import containers
from .errors import VideoError, clock, redact

MAX_SIDE = 8192
DEFAULT_RATE = Fraction(25)
_IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
_GRAY16 = b"Y1\x00\x10"
_RETRIES = 1000
"""Reads that may fail in a row before a video counts as ended. At its end they cost nothing."""


class Frame(NamedTuple):
    image: np.ndarray
    seconds: float


class Source(Protocol):
    """Yields frames as OpenCV gives them: BGR or grey, with 8 or 16 bits."""

    name: str
    rate: Fraction
    pixel_aspect: Fraction
    count_from_header: int | None
    warnings: list[str]

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        """The frames from ``start`` seconds on. A live source gives them only once."""


def check_size(name: str, height: float, width: float) -> None:
    if max(height, width) > MAX_SIDE:
        raise VideoError(
            f"{name}: frames of {width:.0f}×{height:.0f} exceed the limit of {MAX_SIDE}×{MAX_SIDE}"
        )


class Capture:
    """A video file, or live input: a camera index, a URL or ``"pipe:0"``."""

    def __init__(self, target: Path | str | int) -> None:
        self.target, self.name = target, redact(str(target))
        self.warnings: list[str] = []
        self._full_depth = False
        self._opened: cv2.VideoCapture | None = self._open()
        get = self._opened.get
        check_size(self.name, get(cv2.CAP_PROP_FRAME_HEIGHT), get(cv2.CAP_PROP_FRAME_WIDTH))
        self.codec = _tag(get(cv2.CAP_PROP_FOURCC)).decode("latin-1").strip("\0 ")
        count, rate = get(cv2.CAP_PROP_FRAME_COUNT), get(cv2.CAP_PROP_FPS)
        self.count_from_header = int(count) if 0 < count < 2**31 else None

        across, down = (int(get(key)) for key in (cv2.CAP_PROP_SAR_NUM, cv2.CAP_PROP_SAR_DEN))
        self.pixel_aspect = Fraction(across, down) if across > 0 and down > 0 else Fraction(1)
        if get(cv2.CAP_PROP_ORIENTATION_META) % 180 == 90:
            self.pixel_aspect = 1 / self.pixel_aspect

        pixel_format = _tag(get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT))
        if pixel_format == _GRAY16:
            self._full_depth = self._opened.set(cv2.CAP_PROP_CONVERT_RGB, 0)
        elif b"Y1\x00" in (pixel_format[:3], pixel_format[:0:-1]):
            self._warn("OpenCV reads this grey format at 8 bits; gray16le keeps its full depth")
        self._has_clock = not isinstance(target, int)
        self.rate = _as_rate(rate) or self._measure_rate()

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        capture, self._opened = self._opened or self._open(), None
        try:
            for seconds in self._grabs(capture):
                if seconds >= start - 1e-6 and (image := capture.retrieve()[1]) is not None:
                    yield Frame(image, seconds)
        finally:
            capture.release()

    def _grabs(self, capture: cv2.VideoCapture) -> Iterator[float]:
        """Advance frame by frame, through damage, giving times that start at 0 and rise."""
        period, is_file = float(1 / self.rate), isinstance(self.target, Path)
        origin, last, failures, damaged = 0.0, None, 0, []
        while failures < (_RETRIES if is_file else 3):
            if not capture.grab():
                failures += 1
                continue
            stamp = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000 if self._has_clock else 0.0
            if last is None:
                origin, last = stamp, 0.0
            elif last + 1e-4 < stamp - origin < last + 3600:
                last = stamp - origin
            else:  # no timestamps, or a clock that was reset
                last += period
                origin = stamp - last
            if failures:
                damaged.append(last)
            failures = 0
            yield last
        if last is None:
            raise VideoError(f"{self.name}: no frame could be decoded (codec {self.codec!r})")
        if damaged:
            more = f", and at {len(damaged) - 1} later places" if len(damaged) > 1 else ""
            self._warn(f"damaged data was skipped before {clock(damaged[0])}{more}")
        if isinstance(self.target, Path) and containers.is_cut_short(self.target):
            self._warn(f"the file is cut short: its readable frames end at {clock(last)}")

    def _open(self) -> cv2.VideoCapture:
        if isinstance(self.target, int):
            capture = cv2.VideoCapture(self.target)
        elif isinstance(self.target, str):
            capture = cv2.VideoCapture(self.target, cv2.CAP_FFMPEG)
        elif _is_plain(name := str(self.target.absolute())):  # absolute, so never a protocol
            capture = cv2.VideoCapture(name, cv2.CAP_FFMPEG)
        else:
            self._stream = self.target.open("rb")
            capture = cv2.VideoCapture(self._stream, cv2.CAP_FFMPEG, [])  # type: ignore[call-overload]
        if not capture.isOpened():
            if isinstance(self.target, Path):
                raise VideoError(f"{self.name}: {containers.why_unreadable(self.target)}")
            raise VideoError(f"{self.name}: no video could be opened from it")
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
        if self._full_depth:
            capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
        return capture

    def _measure_rate(self) -> Fraction:
        """For a header that gives no usable rate: from the first timestamps, or else a default."""
        if isinstance(self.target, Path):
            capture = self._open()
            stamps = [capture.get(cv2.CAP_PROP_POS_MSEC) for _ in range(16) if capture.grab()]
            steps = [after - before for before, after in itertools.pairwise(stamps)]
            if steps and (step := statistics.median(steps)) > 0 and (rate := _as_rate(1000 / step)):
                return rate
        self._has_clock, self.count_from_header = False, None
        self._warn(f"it gives no usable frame rate, so {DEFAULT_RATE} frames a second are assumed")
        return DEFAULT_RATE

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


class ImageFolder:
    """The images in a folder, in natural order (f2 before f10), at 25 frames a second."""

    rate, pixel_aspect = DEFAULT_RATE, Fraction(1)

    def __init__(self, folder: Path) -> None:
        self.name = str(folder)
        self.warnings: list[str] = []
        self.paths = sorted(filter(_is_image, folder.iterdir()), key=_natural_key)
        if not self.paths:
            raise VideoError(f"{folder}: the folder holds no images")
        self.count_from_header: int | None = len(self.paths)

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        first = None
        for index, path in enumerate(self.paths):
            if (seconds := float(index / self.rate)) < start - 1e-6:
                continue
            try:
                image = read_image(path)
            except VideoError as error:
                if first is None and path == self.paths[-1]:
                    raise
                if (message := f"skipped {error}") not in self.warnings:
                    self.warnings.append(message)
                continue
            first = image if first is None else first
            if (image.shape[:2], image.dtype) != (first.shape[:2], first.dtype):
                raise VideoError(
                    f"{path}: its size is {_describe(image)}, "
                    f"but the images before it are {_describe(first)}"
                )
            yield Frame(image, seconds)


def read_image(path: Path, flags: int = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR) -> np.ndarray:
    try:
        image = cv2.imdecode(np.frombuffer(path.read_bytes(), np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise VideoError(
            f"{path}: it is not an image of at most {MAX_SIDE}×{MAX_SIDE}, or is damaged"
        )
    check_size(str(path), *image.shape[:2])
    return image


def open_path(path: Path) -> Source:
    if path.is_dir():
        return ImageFolder(path)
    if not path.exists():
        raise VideoError(f"{path}: no such file or folder")
    if not path.is_file():
        raise VideoError(f"{path}: it is not a regular file; a pipe or a device needs --live")
    return Capture(path)


def open_live(text: str) -> Source:
    """A camera index, a URL, ``-`` for standard input, or a path."""
    if text == "-":
        return Capture("pipe:0")
    if text.isdecimal():
        return Capture(int(text))
    if "://" in text:
        return Capture(text)
    path = Path(text)
    return Capture(str(path.absolute())) if path.is_fifo() else open_path(path)


def _as_rate(rate: float) -> Fraction | None:
    return Fraction(rate).limit_denominator(1001) if 0.001 < rate < 500 else None


def _tag(value: float) -> bytes:
    return (int(value) % 2**32).to_bytes(4, "little")


def _is_plain(name: str) -> bool:
    """Whether OpenCV can take the name, which it must be able to encode as UTF-8."""
    return os.fsencode(name) == name.encode(errors="replace")


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in _IMAGE_SUFFIXES and path.name[0] != "." and path.is_file()


def _natural_key(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _describe(image: np.ndarray) -> str:
    return f"{image.shape[1]}×{image.shape[0]} at {8 * image.itemsize} bits"

"""Decoding a video with OpenCV."""

import itertools
import os
import statistics
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import cv2

from ..errors import VideoError, clock, redact
from . import containers
from .images import ImageFolder
from .source import DEFAULT_RATE, Frame, Source, check_size

_GRAY16 = b"Y1\x00\x10"
_RETRIES = 1000
"""Reads that may fail in a row before a video counts as ended. At its end they cost nothing."""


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


def open_path(path: Path) -> Source:
    if path.is_dir():
        return ImageFolder(path)
    if not path.exists():
        raise VideoError(f"{path}: no such file or folder")
    if not path.is_file():
        raise VideoError(f"{path}: it is not a regular file; a pipe or a device needs --live")
    return Capture(path)


def _as_rate(rate: float) -> Fraction | None:
    return Fraction(rate).limit_denominator(1001) if 0.001 < rate < 500 else None


def _tag(value: float) -> bytes:
    return (int(value) % 2**32).to_bytes(4, "little")


def _is_plain(name: str) -> bool:
    """Whether OpenCV can take the name, which it must be able to encode as UTF-8."""
    return os.fsencode(name) == name.encode(errors="replace")

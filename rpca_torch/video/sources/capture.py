"""Decoding an ordinary file with OpenCV, from its first frame to its last."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from ...imaging import Frame
from ..errors import clock
from .source import Source
from .timing import Clock

_RETRIES = 1000
"""Reads that may fail in a row before a video counts as ended. At its end they cost nothing."""


def can_open(path: Path) -> bool:
    """Whether OpenCV can take the name, which it must be able to encode as UTF-8."""
    return os.fsencode(path.absolute()) == str(path.absolute()).encode(errors="replace")


def first_image(path: Path) -> np.ndarray | None:
    with _opened(path) as capture:
        return capture.read()[1]


def read_frames(path: Path, first_seconds: float, source: Source) -> Iterator[Frame]:
    """Every frame that can be had. What cannot is a warning of ``source``."""
    with _opened(path) as capture:
        grabs = _grabs(capture)
        if (first := next(grabs, None)) is None:
            return
        times = Clock(float(1 / source.rate), origin=first[0] - first_seconds)
        for seconds, (image, skipped) in times.follow(itertools.chain([first], grabs)):
            if skipped:
                source.warn_of_damage(seconds, skipped=True)
            if image is None:
                source.warn(f"the frame at {clock(seconds)} could not be read, and was skipped")
            else:
                yield Frame(image, seconds)


def _grabs(capture: cv2.VideoCapture) -> Iterator[tuple[float, tuple[np.ndarray | None, bool]]]:
    """Each frame's stamp, its image, and whether reads failed before it."""
    failures = 0
    while failures < _RETRIES:
        if capture.grab():
            stamp = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            yield stamp, (capture.retrieve()[1], failures > 0)
            failures = 0
        else:
            failures += 1


@contextmanager
def _opened(path: Path) -> Iterator[cv2.VideoCapture]:
    path.stat()  # OpenCV would take a file that has gone for one without frames
    capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)  # so never a protocol
    try:
        yield capture
    finally:
        capture.release()

"""A camera on this machine, through OpenCV."""

import sys
import time
from collections.abc import Iterator
from fractions import Fraction

import cv2

from ...errors import VideoError
from ...imaging import Frame
from ..ffmpeg.timing import usable_rate
from ..source import check_size
from .live import Connection, Live

_MOST_FAILURES = 25
_READ_SECONDS = 2.0
"""Reads that fail for this long, or so many in a row, mean that the camera is gone."""
_ON_MACOS = (
    ", or not allowed: allow this program under System Settings > Privacy & Security > Camera, "
    "and run it again"
)
_ON_A_PI = (
    "; read a Raspberry Pi's camera module through a pipe: "
    "rpicam-vid -t 0 -n --codec mjpeg -o - | rpca-video --live - --fps 30"
)


def ask_for_access(text: str) -> None:
    """Call this from the main thread: from any other, macOS does not ask the user."""
    if sys.platform == "darwin" and text.isdecimal():
        cv2.VideoCapture(int(text), cv2.CAP_ANY).release()


class Camera(Connection):
    """By its number or its device file. Frames are timed by their arrival."""

    def __init__(self, device: int | str, fps: Fraction | None) -> None:
        backend = cv2.CAP_V4L2 if isinstance(device, str) else cv2.CAP_ANY
        self._capture = capture = cv2.VideoCapture(device, backend)
        if not capture.isOpened():
            advice = _ON_MACOS if sys.platform == "darwin" else ""
            raise VideoError(f"{device}: no camera could be opened there; it may be in use{advice}")
        size = capture.get(cv2.CAP_PROP_FRAME_HEIGHT), capture.get(cv2.CAP_PROP_FRAME_WIDTH)
        check_size(str(device), *size)
        self.rate = fps or usable_rate(capture.get(cv2.CAP_PROP_FPS))
        self.began = self.last_arrival = time.monotonic()

    def frames(self, source: Live, offset: float, after: float) -> Iterator[Frame]:
        failures, seconds, failing_since = 0, -1.0, 0.0
        try:
            while not failures or (
                failures < _MOST_FAILURES and time.monotonic() - failing_since < _READ_SECONDS
            ):
                if (image := self._capture.read()[1]) is None:
                    failing_since = failing_since if failures else time.monotonic()
                    failures += 1
                    continue
                self.last_arrival = time.monotonic()
                seconds = max(self.last_arrival - self.began, seconds + 0.001)
                if failures:
                    source.warn_of_damage(offset + seconds, skipped=True)
                failures = 0
                source.arrived(offset + seconds, self.last_arrival)
                yield Frame(image, offset + seconds)
            advice = _ON_A_PI if seconds < 0 and sys.platform == "linux" else ""
            self.failure = f"the camera gives no frames{advice}"
        finally:
            self._capture.release()

"""Decoding an ordinary file with OpenCV, from its first frame to its last."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import av
import cv2
import numpy as np
from av.container import InputContainer

from ...errors import clock
from ...imaging import Frame
from ..ffmpeg.probe import VideoTrack, is_broadcast
from ..ffmpeg.timing import Clock
from ..source import Source

_RETRIES = 1000
"""Reads that may fail in a row before a video counts as ended. At its end they cost nothing."""

_CODECS = {"h264", "hevc", "mjpeg", "mpeg4", "msmpeg4v2", "msmpeg4v3", "vp8", "vp9"}
"""Those that every build of OpenCV decodes."""
_LAYOUTS = {"yuv420p", "yuvj420p", "yuvj422p"}


def suits(path: Path, container: InputContainer, stream: av.VideoStream, track: VideoTrack) -> bool:
    """Whether OpenCV reads a track rightly, provided that its pictures are shown as decoded.

    It takes the first track, trusts every stamp, is silent about a broadcast's lost packets, and
    needs a name that it can encode as UTF-8.
    """
    codec, name = stream.codec_context, str(path.absolute())
    return (
        codec.codec.canonical_name in _CODECS
        and codec.pix_fmt in _LAYOUTS
        and stream.index == container.streams.video[0].index
        and track.stamps is not None
        and not track.edits.is_spliced
        and not is_broadcast(container)
        and os.fsencode(name) == name.encode(errors="replace")
    )


def read_frames(path: Path, first_seconds: float, source: Source) -> Iterator[Frame]:
    """Every frame that can be had. What cannot is a warning of ``source``."""
    with _opened(path) as capture:
        grabs = grab_frames(capture)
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


def grab_frames(
    capture: cv2.VideoCapture,
) -> Iterator[tuple[float, tuple[np.ndarray | None, bool]]]:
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

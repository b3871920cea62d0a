"""A video file. OpenCV reads an ordinary one from its start; PyAV reads the rest, and seeks."""

import itertools
from collections.abc import Iterator
from contextlib import closing, suppress
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from ..errors import VideoError, clock
from . import capture, probe
from .decoder import Form, check_decodable, pictures_from
from .losses import Losses
from .packets import Seeker
from .sampling import Sampler
from .source import Frame, Source, Warn


class VideoFile(Source):
    """``full_depth`` is that of `Form`."""

    def __init__(
        self,
        path: Path,
        fps: Fraction | None = None,
        warn: Warn | None = None,
        full_depth: bool = False,
    ) -> None:
        super().__init__(str(path), warn)
        self._path = path
        with probe.open_file(path) as container:
            index = probe.main_track(self.name, container, read_ahead=True).index
        with probe.open_file(path) as container:
            stream = next(track for track in container.streams.video if track.index == index)
            check_decodable(self.name, stream)
            opening: list[av.Packet] = []
            with suppress(av.FFmpegError):
                opening += itertools.islice(probe.demux(container, index), probe.OPENING_PACKETS)
            track = probe.describe(container, stream, opening, fps)
            self.rate = track.rate or self.assume_rate()
            self.count_from_header = probe.promised_count(container, stream, track)
            self._losses = Losses(path, container, track, float(1 / self.rate))
            codec, pixel_aspect = stream.codec_context.name, stream.sample_aspect_ratio
            # OpenCV takes the first track, trusts its stamps, and is silent about lost packets.
            is_plain = (
                index == container.streams.video[0].index
                and track.stamps is not None
                and not probe.is_broadcast(container)
            )
        self._seeker = Seeker(path, track, float(1 / self.rate))
        self._sampler = Sampler(self._seeker)

        with closing(pictures_from(self._seeker, 0.0, threaded=False)) as pictures:
            first = next(pictures, None)
        if first is None and self._is_cut_short():
            raise VideoError(f"{path}: the file is cut short before its first frame")
        if first is None:
            raise VideoError(f"{path}: no frame could be decoded (codec {codec!r})")
        self._form = Form(self.name, first.frame, full_depth)
        self._first_seconds, self.pixel_aspect = first.seconds, self._form.upright(pixel_aspect)
        (opening_frame,) = self._form.convert([first])
        self._is_ordinary = is_plain and _opencv_agrees(path, opening_frame.image)

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        # OpenCV seeks by counting frames at the average rate, which any pause defeats.
        if self._is_ordinary and start <= self._first_seconds:
            frames = capture.read_frames(self._path, self._first_seconds, self)
        else:
            frames = self._form.convert(pictures_from(self._seeker, start, self.warn_of_damage))
        frame = None
        for frame in self._losses.watch(frames, start, self):
            yield frame
        if frame is not None and self._is_cut_short():
            self.warn(f"the file is cut short: its readable frames end at {clock(frame.seconds)}")

    def sample(self, start: float, end: float, span: int, count: int) -> Iterator[Frame]:
        return self._form.convert(self._sampler(start, end, span, count))

    def _is_cut_short(self) -> bool:
        return probe.is_cut_short(self._path, self._seeker.track.index)


def _opencv_agrees(path: Path, image: np.ndarray) -> bool:
    """Whether OpenCV gives this first image too: it has the codec, the depth and the colours."""
    if image.dtype != np.uint8 or not capture.can_open(path):
        return False
    other = capture.first_image(path)
    if other is None or other.shape != image.shape:
        return False
    return cv2.norm(image, other, cv2.NORM_L1) < image.size / 4

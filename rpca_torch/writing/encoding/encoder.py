"""Encoding with PyAV, as OpenCV's wheels have no H.264 encoder."""

import math
from collections import deque
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import cv2
import numpy as np
from av.container import OutputContainer
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from .codecs import Encoding

_BT709, _BT601, _LIMITED_RANGE, _FULL_RANGE = 1, 6, 1, 2
_LUMA = {_BT709: (0.2126, 0.7152, 0.0722), _BT601: (0.299, 0.587, 0.114)}
_LONGEST_TICKS = 2**31 - 2**20
"""For how long an MP4 can show one frame."""
_FRAGMENT_SECONDS = 2


class VideoWriter:
    """Writes (H, W, C) frames at their own times. They are uint8, or for a deep encoding uint16.

    Frames with an alpha channel must be black where that is 0.

    Players want 4:2:0 chroma, which has no odd sizes. There the last row or column is repeated.
    """

    def __init__(
        self,
        path: Path,
        size: tuple[int, ...],
        rate: Fraction,
        encoding: Encoding,
        *,
        pixel_aspect: Fraction = Fraction(1),
        durable: bool = False,
        edited: bool = False,
        filmed_at: datetime | None = None,
    ) -> None:
        """``size`` is a height and a width. The last three arguments are those of `open_output`."""
        # A clock on which the rate is exact, fine enough for a variable one, and no finer, so
        # that a pause of weeks fits.
        steps = math.ceil(max(1000 / rate.numerator, 8 / rate.denominator))
        self._time_base = Fraction(1, rate.numerator * steps)
        self._period, self._last, self._skipped = rate.denominator * steps, -1, 0
        self._has_alpha = encoding.layout.startswith("yuva")
        height, width = (side + side % 2 * (encoding.layout == "yuv420p") for side in size)
        self.container = open_output(
            path, self._time_base, encoding.container, durable, edited, filmed_at
        )
        stream = self.container.add_stream(encoding.codec, rate, dict(encoding.options))
        assert isinstance(stream, av.VideoStream)
        self._stream, codec = stream, stream.codec_context
        codec.height, codec.width, codec.sample_aspect_ratio = height, width, pixel_aspect
        codec.time_base = stream.time_base = self._time_base
        codec.pix_fmt = encoding.layout
        codec.color_range = _FULL_RANGE if encoding.is_lossless else _LIMITED_RANGE
        if not encoding.is_lossless:
            is_hd = width >= 1280 or height > 576
            codec.colorspace = _BT709 if encoding.for_editors and is_hd else _BT601
        if encoding.for_editors:
            codec.color_primaries = codec.color_trc = _BT709
        # Threads by frame hold frames back.
        codec.thread_type = "SLICE" if durable or self._has_alpha else "FRAME"
        codec.thread_count = max(1, min(8, cv2.getNumberOfCPUs() // 2))

        self.until = math.inf
        """Frames from this time on are held back, and left out unless it is raised."""
        self._held = deque[av.Packet]()
        self._repeatable: bytes | None = None
        """The last picture in ProRes, where each stands alone. Most of a cutout's are empty."""
        self._reformatter = VideoReformatter()
        self._converted: tuple[np.ndarray, av.VideoFrame] | None = None

    def write(self, image: np.ndarray, seconds: float) -> None:
        """``image`` must not be changed afterwards: if its like follows, that is not converted."""
        if self._converted is None or not _same(self._converted[0], image):
            self._converted = image, self._to_frame(image)
            self._repeatable = None
        frame = self._converted[1]
        frame.pts, frame.time_base = self._tick(seconds), self._time_base
        if self._repeatable is None:
            packets = self._stream.encode(frame)
            self._repeatable = bytes(packets[0]) if self._has_alpha and packets else None
        else:
            packets = [self._repeat(self._repeatable, frame.pts)]
        self._mux(packets)

    @property
    def skipped_seconds(self) -> float:
        """By how much it has shortened pauses that were too long for an MP4."""
        return float(self._skipped * self._time_base)

    def close(self) -> None:
        self._mux(self._stream.encode(None))
        self.container.close()

    def abandon(self) -> None:
        abandon(self.container)

    def _tick(self, seconds: float) -> int:
        ticks = round(seconds / self._time_base)
        on_grid = round(ticks / self._period) * self._period
        if abs(ticks - on_grid) * self._time_base < 0.0011:  # containers round to milliseconds
            ticks = on_grid
        self._skipped = max(self._skipped, ticks - self._last - _LONGEST_TICKS)
        self._last = max(ticks - self._skipped, self._last + 1)
        return self._last

    def _repeat(self, data: bytes, tick: int) -> av.Packet:
        packet = av.Packet(data)
        packet.stream = self._stream
        packet.time_base = self._time_base
        packet.pts = packet.dts = tick
        packet.is_keyframe = True
        return packet

    def _mux(self, packets: list[av.Packet]) -> None:
        self._held.extend(packets)
        while self._held and (self._held[0].pts or 0) * self._time_base < self.until:
            packet = self._held.popleft()
            # Only the last one's duration counts, and gives the length.
            packet.duration = min(self._period, _LONGEST_TICKS)
            self.container.mux(packet)

    def _to_frame(self, image: np.ndarray) -> av.VideoFrame:
        codec = self._stream.codec_context
        target = str(codec.pix_fmt)
        if image.dtype == np.uint16:
            return _deep_frame(image, target)
        if target == "gray":
            return av.VideoFrame.from_ndarray(image[..., 0], "gray")
        if image.shape[2] < 3:
            image = cv2.merge([image[..., 0]] * 2 + [image])
        if self._has_alpha:
            return _with_alpha(image, codec.colorspace)
        below, right = codec.height - image.shape[0], codec.width - image.shape[1]
        if below or right:
            image = cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_REPLICATE)
        if codec.colorspace == _BT709:
            return self._reformatter.reformat(
                av.VideoFrame.from_ndarray(image, "rgb24"),
                format=target,
                dst_colorspace=Colorspace.ITU709,
                dst_color_range=ColorRange.MPEG,
                interpolation="AREA",
            )
        if target == "yuv420p":  # OpenCV converts by BT.601 too, several times as fast as FFmpeg
            # Not from_numpy_buffer, which misplaces the chroma unless 4 divides the height.
            planes: np.ndarray = cv2.cvtColor(image, cv2.COLOR_RGB2YUV_I420)
            return av.VideoFrame.from_ndarray(planes, target)
        return av.VideoFrame.from_ndarray(image, "rgb24")


def _deep_frame(image: np.ndarray, layout: str) -> av.VideoFrame:
    """The values go straight into the planes, as a conversion would rescale them."""
    frame = av.VideoFrame(image.shape[1], image.shape[0], layout)
    channels = (0,) if image.shape[2] == 1 else (1, 2, 0)  # the planes are green, blue and red
    for plane, channel in zip(frame.planes, channels, strict=True):
        _values(plane)[:, : plane.width] = image[..., channel]
    frame.color_range = _FULL_RANGE
    return frame


def _values(plane: VideoPlane) -> np.ndarray:
    return np.frombuffer(cast(memoryview, plane), "<u2").reshape(plane.height, -1)


def _with_alpha(image: np.ndarray, colorspace: int) -> av.VideoFrame:
    """RGBA as 10-bit YCbCr and alpha. Only the box that shows something is converted."""
    (height, width, _), luma = image.shape, _LUMA[colorspace]
    frame, matrix = av.VideoFrame(width, height, "yuva444p10le"), np.zeros((4, 5))
    chroma = [(np.eye(3)[own] - luma) / (2 - 2 * luma[own]) for own in (2, 0)]
    matrix[:3, :3] = np.array([luma, *chroma]) * [[876], [896], [896]] / 255
    matrix[3, 3], matrix[:, 4] = 1023 / 255, (64, 512, 512, 0)
    left, top, across, down = cv2.boundingRect(cv2.extractChannel(image, 3))
    box = np.s_[top : top + max(1, down), left : left + max(1, across)]
    parts = cv2.split(cv2.transform(image[box].astype(np.uint16), matrix))
    for plane, part, empty in zip(frame.planes, parts, matrix[:, 4], strict=True):
        values = _values(plane)
        values.fill(empty)
        values[box] = part
    frame.colorspace, frame.color_range = colorspace, _LIMITED_RANGE  # each frame has its own tags
    frame.color_trc = frame.color_primaries = _BT709
    return frame


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    """Sampled bytes tell most pictures apart."""
    alike = first[::37, ::5].tobytes() == second[::37, ::5].tobytes()
    return alike and not cv2.norm(first, second, cv2.NORM_INF)


def open_output(
    path: Path,
    time_base: Fraction,
    kind: str = "mp4",
    durable: bool = False,
    edited: bool = False,
    filmed_at: datetime | None = None,
) -> OutputContainer:
    """Open a container of this ``kind``. Of its input's tags it has only the time, ``filmed_at``.

    A ``durable`` file is written in short fragments, and plays up to the last of them if it is
    never closed. An ``edited`` MP4 hides what lies before time 0, such as a sound codec's lead.
    """
    options = {"flush_packets": "1"} if durable else {}
    if kind == "matroska":
        options |= {"cluster_time_limit": str(1000 * _FRAGMENT_SECONDS)} if durable else {}
    else:
        options |= {"video_track_timescale": str(time_base.denominator), "movie_timescale": "1000"}
        options["movflags"] = "+empty_moov+default_base_moof" if durable else "+faststart"
        if durable:
            options["frag_duration"] = str(1_000_000 * _FRAGMENT_SECONDS)
        if durable and edited:  # the header waits for the first fragment, which tells the edit
            options["movflags"] += "+delay_moov"
            options["use_editlist"] = "1"
    container = av.open(f"file:{path.absolute()}", "w", kind, container_options=options)
    if filmed_at is not None:
        container.metadata["creation_time"] = filmed_at.isoformat(timespec="microseconds")
    return container


def abandon(container: OutputContainer) -> None:
    with suppress(av.FFmpegError, OSError):  # the failure that led here is the one to report
        container.close()

"""Encoding with PyAV, as OpenCV's wheels have no H.264 encoder."""

import math
from collections import deque
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import cv2
import numpy as np
from av.container import OutputContainer
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

QUALITY, FOREGROUND_QUALITY, CLEAN_QUALITY = 20, 23, 16
"""H.264's quantiser: lower is better. The foreground's finest detail is the input's noise."""
_BT709, _BT601, _LIMITED_RANGE, _FULL_RANGE = 1, 6, 1, 2
_LUMA = {_BT709: (0.2126, 0.7152, 0.0722), _BT601: (0.299, 0.587, 0.114)}
_PRORES = {"profile": "4444", "alpha_bits": "8", "flags": "+qscale", "global_quality": "472"}
"""A quantiser of 4, in units of 1/118. To search for one takes six times as long."""
_LONGEST_TICKS = 2**31 - 2**20
"""For how long an MP4 can show one frame."""
_FRAGMENT_SECONDS = 2


class VideoWriter:
    """Writes uint8 (H, W, C) frames at their own times: H.264 in MP4, or lossless in Matroska.

    Frames with an alpha channel, which are black where that is 0, become ProRes 4444 in QuickTime.

    Browsers want 4:2:0 chroma, which has no odd sizes. Those are kept exact as 4:4:4. A ``durable``
    file is written in short fragments, and plays up to the last of them if it is never closed.

    The quantiser is constant. A rate control would spend its bits on refining a still background,
    and its look ahead would take longer than the encoding.

    Editors take HD for BT.709 whatever its tag says. So a file ``for_editors`` has that matrix.
    """

    def __init__(
        self,
        path: Path,
        shape: tuple[int, ...],
        rate: Fraction,
        pixel_aspect: Fraction = Fraction(1),
        *,
        lossless: bool = False,
        durable: bool = False,
        edited: bool = False,
        quality: int = QUALITY,
        preset: str = "ultrafast",
        for_editors: bool = False,
    ) -> None:
        # A clock on which the rate is exact, fine enough for a variable one, and no finer, so
        # that a pause of weeks fits.
        steps = math.ceil(max(1000 / rate.numerator, 8 / rate.denominator))
        self._time_base = Fraction(1, rate.numerator * steps)
        self._period, self._last, self._skipped = rate.denominator * steps, -1, 0
        height, width, channels = shape
        self._has_alpha = channels in (2, 4)
        kind, options = "mp4", {"preset": preset, "qp": "0" if lossless else str(quality)}
        if self._has_alpha:
            name, layout, kind, options = "prores_ks", "yuva444p10le", "mov", _PRORES
        elif lossless:
            name, layout = ("libx264rgb", "rgb24") if channels == 3 else ("libx264", "gray")
        else:
            name, layout = "libx264", "yuv444p" if height % 2 or width % 2 else "yuv420p"
        self.container = open_output(path, self._time_base, lossless, durable, edited, kind)
        stream = self.container.add_stream(name, rate, options)
        assert isinstance(stream, av.VideoStream)
        self._stream, codec = stream, stream.codec_context
        codec.height, codec.width, codec.sample_aspect_ratio = height, width, pixel_aspect
        codec.time_base = stream.time_base = self._time_base
        codec.pix_fmt, codec.color_range = layout, _FULL_RANGE if lossless else _LIMITED_RANGE
        if not lossless:
            is_hd = width >= 1280 or height > 576
            codec.colorspace = _BT709 if for_editors and is_hd else _BT601
        if for_editors:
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
        target = self._stream.codec_context.pix_fmt
        if target == "gray":
            return av.VideoFrame.from_ndarray(image[..., 0], "gray")
        if image.shape[2] < 3:
            image = cv2.merge([image[..., 0]] * 2 + [image])
        if self._has_alpha:
            return _with_alpha(image, self._stream.codec_context.colorspace)
        if self._stream.codec_context.colorspace == _BT709:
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
        values = np.frombuffer(cast(memoryview, plane), "<u2").reshape(height, -1)
        values.fill(empty)
        values[box] = part
    frame.colorspace, frame.color_range = colorspace, _LIMITED_RANGE  # each frame has its own tags
    if hasattr(frame, "color_trc"):  # from PyAV 17 on
        frame.color_trc = frame.color_primaries = _BT709
    return frame


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    """Sampled bytes tell most pictures apart."""
    alike = first[::37, ::5].tobytes() == second[::37, ::5].tobytes()
    return alike and not cv2.norm(first, second, cv2.NORM_INF)


def open_output(
    path: Path,
    time_base: Fraction,
    lossless: bool = False,
    durable: bool = False,
    edited: bool = False,
    kind: str = "mp4",
) -> OutputContainer:
    """An ``edited`` MP4 hides what lies before time 0, such as the lead of a sound codec."""
    options = {"flush_packets": "1"} if durable else {}
    if lossless:
        options |= {"cluster_time_limit": str(1000 * _FRAGMENT_SECONDS)} if durable else {}
        return av.open(f"file:{path.absolute()}", "w", "matroska", container_options=options)
    options |= {"video_track_timescale": str(time_base.denominator), "movie_timescale": "1000"}
    options["movflags"] = "+empty_moov+default_base_moof" if durable else "+faststart"
    if durable:
        options["frag_duration"] = str(1_000_000 * _FRAGMENT_SECONDS)
    if durable and edited:  # the header waits for the first fragment, which tells the edit
        options["movflags"] += "+delay_moov"
        options["use_editlist"] = "1"
    return av.open(f"file:{path.absolute()}", "w", kind, container_options=options)


def abandon(container: OutputContainer) -> None:
    with suppress(av.FFmpegError, OSError):  # the failure that led here is the one to report
        container.close()

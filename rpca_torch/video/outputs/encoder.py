"""Encoding with PyAV, which nothing else may import: it is reported to hang ``cv2.imshow``."""

from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

_BT601, _LIMITED_RANGE, _FULL_RANGE = 6, 1, 2


class VideoWriter:
    """Writes uint8 (H, W, C) frames at their own times: H.264 in MP4, or lossless in Matroska.

    Browsers want 4:2:0 chroma, which has no odd sizes. Those are kept exact as 4:4:4.
    """

    def __init__(
        self,
        path: Path,
        shape: tuple[int, ...],
        rate: Fraction,
        pixel_aspect: Fraction = Fraction(1),
        *,
        lossless: bool = False,
        quality: int = 20,
        preset: str = "ultrafast",
    ) -> None:
        height, width, channels = shape
        self._container = av.open(
            f"file:{path.absolute()}",
            "w",
            format="matroska" if lossless else "mp4",
            options={} if lossless else {"movflags": "+faststart"},
        )
        options = {"preset": preset, **({"qp": "0"} if lossless else {"crf": str(quality)})}
        name = "libx264rgb" if lossless and channels == 3 else "libx264"
        stream = self._container.add_stream(name, rate, options)
        assert isinstance(stream, av.VideoStream)
        self._stream, codec = stream, stream.codec_context
        codec.height, codec.width, codec.sample_aspect_ratio = height, width, pixel_aspect
        if lossless:
            codec.pix_fmt, codec.color_range = "rgb24" if channels == 3 else "gray", _FULL_RANGE
        else:
            codec.pix_fmt = "yuv444p" if height % 2 or width % 2 else "yuv420p"
            codec.colorspace, codec.color_range = _BT601, _LIMITED_RANGE
        codec.thread_type, codec.thread_count = "FRAME", max(2, min(8, cv2.getNumberOfCPUs() // 3))

        # A clock fine enough for variable rates, on which a constant rate is exact.
        steps = max(1, 90_000 // rate.numerator)
        self._time_base = codec.time_base = stream.time_base = Fraction(1, rate.numerator * steps)
        self._period, self._last = rate.denominator * steps, -1

    def write(self, image: np.ndarray, seconds: float) -> None:
        frame = self._to_frame(image)
        ticks = round(seconds / self._time_base)
        on_grid = round(ticks / self._period) * self._period
        if abs(ticks - on_grid) * self._time_base < 0.0011:  # containers round to milliseconds
            ticks = on_grid
        frame.pts = self._last = max(ticks, self._last + 1)
        frame.time_base = self._time_base
        self._encode(frame)

    def close(self) -> None:
        self._encode(None)
        self._container.close()

    def abandon(self) -> None:
        try:
            self._container.close()
        except (av.FFmpegError, OSError):
            return  # the failure that led here is the one to report

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self._period  # only the last one's counts, and gives the length
            self._container.mux(packet)

    def _to_frame(self, image: np.ndarray) -> av.VideoFrame:
        target = self._stream.codec_context.pix_fmt
        if target == "gray":
            return av.VideoFrame.from_ndarray(image[..., 0], "gray")
        if image.shape[2] == 1:
            image = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
        if target == "yuv420p":  # OpenCV converts by BT.601 too, several times as fast as FFmpeg
            planes: np.ndarray = cv2.cvtColor(image, cv2.COLOR_RGB2YUV_I420)
            return av.VideoFrame.from_numpy_buffer(planes, target)
        return av.VideoFrame.from_ndarray(image, "rgb24")

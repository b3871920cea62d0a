"""Which codec and container each kind of video gets, and with what settings."""

from typing import NamedTuple

BACKGROUND_QUANTISER = 20
FOREGROUND_QUANTISER = 23
"""Coarser, as the foreground's finest detail is the input's noise."""

_BEST_RATE_FACTOR = 16
_WORST_RATE_FACTOR = 21
"""The bounds of x264's quality for a video that stands in for its input. Lower is better."""
_OVER_INPUT = 1.8
"""Within those bounds, that video keeps to this multiple of the input's bit rate."""


class Encoding(NamedTuple):
    container: str
    codec: str
    layout: str
    """FFmpeg's name for the format of the pixels."""
    options: dict[str, str]
    is_lossless: bool = False
    for_editors: bool = False
    """Whether it has BT.709's matrix in HD, which editors assume whatever its tag says."""


PRORES = Encoding(
    "mov",
    "prores_ks",
    "yuva444p10le",
    # A quantiser of 4, in units of 1/118. To search for one takes six times as long.
    {"profile": "4444", "alpha_bits": "8", "flags": "+qscale", "global_quality": "472"},
    for_editors=True,
)
"""For pictures with an alpha channel."""


DIGEST_H264 = Encoding("mp4", "libx264", "yuv420p", {"preset": "superfast", "crf": "26"})
"""For a video that is only watched, and may be sent to a phone."""


def quick_h264(quantiser: int = BACKGROUND_QUANTISER) -> Encoding:
    """The quantiser is constant.

    A rate control would spend its bits on refining a still background, and its look ahead would
    take longer than the encoding.
    """
    return Encoding("mp4", "libx264", "yuv420p", {"preset": "ultrafast", "qp": str(quantiser)})


def compact_h264(input_bit_rate: float | None, is_live: bool) -> Encoding:
    """For a video that stands in for its input, and so should not be much larger."""
    options = {"preset": "veryfast", "crf": str(_BEST_RATE_FACTOR)}
    if input_bit_rate:
        most = str(round(min(max(_OVER_INPUT * input_bit_rate, 1e4), 1e9)))
        options |= {"maxrate": most, "bufsize": most, "crf_max": str(_WORST_RATE_FACTOR)}
    if is_live:  # frames that the encoder holds back would be lost to a kill
        options["tune"] = "zerolatency"
    return Encoding("mp4", "libx264", "yuv420p", options, for_editors=True)


def lossless(channels: int, bits: int = 8) -> Encoding:
    """For grey or RGB pictures, with so many ``bits`` in each value."""
    if bits > 8:
        layout = f"gray{bits}le" if channels == 1 else f"gbrp{bits}le"
        return Encoding("matroska", "ffv1", layout, {"level": "3"}, is_lossless=True)
    codec, layout = ("libx264", "gray") if channels == 1 else ("libx264rgb", "rgb24")
    return Encoding("matroska", codec, layout, {"preset": "ultrafast", "qp": "0"}, is_lossless=True)

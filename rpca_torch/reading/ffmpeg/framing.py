"""What a container says of how to frame its pictures: their crop, pixel shape and fields."""

import io
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import av

from .timing import fraction

_FORMATS_WITH_CROPS = {"mov", "matroska"}
_WAY_TO_VIDEO = 0x18538067, 0x1654AE6B, 0xAE, 0xE0
"""The numbers of Matroska's elements Segment, Tracks, TrackEntry and Video."""
_PIXEL_CROPS = 0x54CC, 0x54BB, 0x54DD, 0x54AA
"""Those of PixelCropLeft, PixelCropTop, PixelCropRight and PixelCropBottom."""
_FORMATS_WITH_FIELD_ORDERS = {"avi", "matroska", "mov", "mxf"}
"""In others a stream's field order is only a parser's guess from one picture."""
_FIRST_FIELDS = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}
"""By FFmpeg's numbers for the orders tt, bb, tb and bt. It writes tb for top field first."""


class Margins(NamedTuple):
    """How many pixels are hidden at each edge."""

    left: int = 0
    top: int = 0
    right: int = 0
    bottom: int = 0


class Framing(NamedTuple):
    crop: Margins
    pixel_aspect: Fraction
    """A stored pixel's width over its height."""
    first_field: str | None = None
    """``tff`` or ``bff``, if the container says that the pictures are interlaced."""
    may_have_fields: bool = False
    """Whether later pictures may be interlaced, even if the first is not."""

    @classmethod
    def of(cls, stream: av.VideoStream) -> "Framing":
        """Call this while the stream's container is open."""
        formats = set(stream.container.format.name.split(","))
        crop = _stated_crop(stream) if formats & _FORMATS_WITH_CROPS else Margins()
        first_field = _stated_field(stream) if formats & _FORMATS_WITH_FIELD_ORDERS else None
        return cls(crop, fraction(stream.sample_aspect_ratio) or Fraction(1), first_field)


def _stated_field(stream: av.VideoStream) -> str | None:
    """MPEG-2 says of each picture whether it is interlaced, which no tag can better."""
    codec = stream.codec_context
    if codec.codec.canonical_name == "mpeg2video":
        return None
    return _FIRST_FIELDS.get(codec.field_order)


def _stated_crop(stream: av.VideoStream) -> Margins:
    """PyAV 18 cannot tell a stream's crop, but passes it on to a Matroska header that it writes."""
    header = io.BytesIO()
    try:
        with av.open(header, "w", format="matroska") as output:
            output.add_stream_from_template(stream, opaque=True)
            output.start_encoding()
    except (av.FFmpegError, ValueError):  # Matroska does not take its codec
        return Margins()
    content = header.getvalue()
    for number in _WAY_TO_VIDEO:
        content = dict(_elements(content)).get(number, b"")
    video = dict(_elements(content))
    return Margins(*(int.from_bytes(video.get(number, b"")) for number in _PIXEL_CROPS))


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The numbers and the contents of a run of EBML elements."""
    file = io.BytesIO(data)

    def field() -> bytes:
        """Each zero that leads its first byte stands for one more byte."""
        first = file.read(1)
        return first + file.read(8 - int.from_bytes(first).bit_length())

    while number := field():
        size = field()
        yield int.from_bytes(number), file.read(int.from_bytes(size) % 2 ** (7 * len(size)))

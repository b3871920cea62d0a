"""Whether an H.264 file may turn interlaced after its first frame, without decoding it."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

import av
from av.container import InputContainer

from .probe import demux

_PLACES = 8
"""At how many places after its start a file is looked at. The last is its end."""
_MOST_PACKETS = 300
"""For how long a key frame is awaited after a seek."""
_SEEKABLE_FORMATS = {"avi", "matroska", "mov", "mpegts"}
"""In others, a seek may read all that lies before its target."""
_LEADING_BYTES = 512
"""A sequence parameter set (SPS) that comes with a key frame is among so many of its bytes."""
_SPS = re.compile(rb"(?:\0\0\x01|\0\0\0[\x04-\xff]|^\x01.{7})[\x27\x47\x67](?=(.{4,}))", re.DOTALL)
"""After a start code, after its length, or in an MP4's header."""
_HIGH_PROFILES = {44, 100, 110, 122, 244}
_INTERLACED_PROFILES = {77, 88, *_HIGH_PROFILES}


def may_be_interlaced(container: InputContainer, stream: av.VideoStream) -> bool:
    """Whether its header, or that of a key frame at one of a few places, allows fields.

    Recordings that were joined without encoding each bring their own header. It moves the
    container's position.
    """
    if stream.codec_context.codec.canonical_name != "h264":
        return False
    headers = itertools.chain([stream.codec_context.extradata or b""], _headers(container, stream))
    return any(_allows_fields(found[1]) for header in headers for found in _SPS.finditer(header))


def _headers(container: InputContainer, stream: av.VideoStream) -> Iterator[bytes]:
    formats = _SEEKABLE_FORMATS.intersection(container.format.name.split(","))
    if not formats or not container.duration or not stream.time_base:
        return
    ticks = container.duration / av.time_base / stream.time_base
    for place in range(1, _PLACES + 1):
        with suppress(av.FFmpegError, OverflowError):
            if "mpegts" in formats:  # it has no index, and the search goes forwards
                position = (container.size or 0) * place // (_PLACES + 1)
                container.seek(position, unsupported_byte_offset=True)
            else:
                target = (stream.start_time or 0) + round(ticks * place / _PLACES)
                container.seek(target, stream=stream)
            packets = itertools.islice(demux(container, stream.index), _MOST_PACKETS)
            if key := next((packet for packet in packets if packet.is_keyframe), None):
                yield bytes(key)[:_LEADING_BYTES]
                if key.has_sidedata("new_extradata"):
                    yield bytes(key.get_sidedata("new_extradata"))


def _allows_fields(sps: bytes) -> bool:
    """Read an SPS up to its ``frame_mbs_only_flag``, after ITU-T H.264, 7.3.2.1.1."""
    bits = _Bits(sps.replace(b"\0\0\3", b"\0\0"))
    try:
        if (profile := bits.take(8)) not in _INTERLACED_PROFILES:
            return False
        bits.take(16)  # the constraints and the level
        bits.unsigned()  # seq_parameter_set_id
        if profile in _HIGH_PROFILES:
            _skip_sampling(bits)
        bits.unsigned()  # log2_max_frame_num_minus4
        _skip_picture_order(bits)
        bits.unsigned()  # max_num_ref_frames
        bits.take(1)  # gaps_in_frame_num_value_allowed_flag
        bits.unsigned()  # the width
        bits.unsigned()  # the height
        return not bits.take(1)
    except EOFError:
        return False


class _Bits:
    """Reads numbers of a fixed width, and Exp-Golomb codes. At its end it raises `EOFError`."""

    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data)
        self._left = 8 * len(data)

    def take(self, count: int) -> int:
        if count > self._left:
            raise EOFError
        self._left -= count
        return (self._value >> self._left) & ((1 << count) - 1)

    def unsigned(self) -> int:
        zeros = 0
        while not self.take(1):
            zeros += 1
        return (1 << zeros) - 1 + self.take(zeros)

    def signed(self) -> int:
        code = self.unsigned()
        return (code + 1) // 2 if code % 2 else -(code // 2)


def _skip_sampling(bits: _Bits) -> None:
    """The chroma format, the depths and the scaling lists."""
    is_444 = bits.unsigned() == 3
    if is_444:
        bits.take(1)  # separate_colour_plane_flag
    bits.unsigned()  # the depth of luma
    bits.unsigned()  # the depth of chroma
    bits.take(1)  # qpprime_y_zero_transform_bypass_flag
    if not bits.take(1):  # seq_scaling_matrix_present_flag
        return
    for length in [16] * 6 + [64] * (6 if is_444 else 2):
        scale = 8
        for _ in range(length if bits.take(1) else 0):
            if not (scale := (scale + bits.signed()) % 256):
                break


def _skip_picture_order(bits: _Bits) -> None:
    kind = bits.unsigned()
    if kind == 0:
        bits.unsigned()  # log2_max_pic_order_cnt_lsb_minus4
    elif kind == 1:
        bits.take(1)  # delta_pic_order_always_zero_flag
        bits.signed()  # offset_for_non_ref_pic
        bits.signed()  # offset_for_top_to_bottom_field
        for _ in range(bits.unsigned()):
            bits.signed()  # offset_for_ref_frame

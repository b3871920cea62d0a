"""What a file's outer structure says about it, where the decoder only says that it failed."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"free", b"wide")
_MATROSKA = b"\x1aE\xdf\xa3"
_MATROSKA_SEGMENT = b"\x18S\x80g"
_OTHER_MEDIA = (b"RIFF", _MATROSKA, b"OggS", b"fLaC", b"ID3", b"FLV", b"\xff\xfb", b"\xff\xf1")


def why_unreadable(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(256)
        if not head:
            return "the file is empty"
        is_mp4 = head[4:8] in _MP4_BOXES
        if is_mp4 and all(kind != b"moov" for kind, _ in _boxes(file)):
            return "the MP4 has no index (moov box), as when a recording is cut off unfinished"
    if is_cut_short(path):
        return "the file is cut short before its first frame"
    if is_mp4 or head.startswith(_OTHER_MEDIA):
        return "it has no video stream that can be decoded (audio only, or damaged)"
    return "it is not a video file, or its header is damaged"


def is_cut_short(path: Path) -> bool:
    """Whether the container declares more bytes than the file has.

    Frame counts cannot tell: many headers derive them from a duration that includes the audio.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        if head[4:8] in _MP4_BOXES:
            return any(end > size for kind, end in _boxes(file) if kind in (b"mdat", b"moov"))
    if head.startswith(b"RIFF"):
        return size < 8 + int.from_bytes(head[4:8], "little") < 2**32
    if head.startswith(_MATROSKA) and 0 < (at := head.find(_MATROSKA_SEGMENT)) < len(head) - 12:
        width = 9 - head[at + 4].bit_length()
        unknown = 2 ** (7 * width) - 1
        length = int.from_bytes(head[at + 4 : at + 4 + width]) & unknown
        return length != unknown and at + 4 + width + length > size
    return False


def _boxes(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """The kind and the end of each top-level box of an MP4."""
    position, size = 0, file.seek(0, 2)
    while position + 8 <= size:
        file.seek(position)
        header = file.read(16)
        length = int.from_bytes(header[:4])
        length = int.from_bytes(header[8:]) if length == 1 else length
        position += length
        yield header[4:8], position
        if length < 8:
            return

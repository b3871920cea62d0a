"""Finishing a clip's MP4 after it is closed, so that players show just what they should."""

import math
import struct
from contextlib import closing, suppress
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av

from ...reading.ffmpeg.probe import demux, open_file
from ...reading.ffmpeg.timing import fraction
from ..staging import partial_name
from .encoder import open_output

_LARGEST_REWRITTEN = 2**26
"""To rewrite more bytes than this would hold up the camera."""


def defragment(path: Path) -> None:
    """Rewrite it as a plain MP4, whose edit list more players heed. It plays even if this fails."""
    draft = partial_name(path)
    with suppress(OSError, av.FFmpegError, IndexError):
        if path.stat().st_size <= _LARGEST_REWRITTEN:
            try:
                _copy(path, draft)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)


def _copy(path: Path, target: Path) -> None:
    with open_file(path) as source:
        unit = fraction(source.streams.video[0].time_base) or Fraction(1, 1000)
        with closing(open_output(target, unit)) as output:
            output.metadata.update(source.metadata)
            tracks = [output.add_stream_from_template(s, opaque=True) for s in source.streams]
            for track, original in zip(tracks, source.streams, strict=True):
                track.metadata.update(original.metadata)
                track.disposition = original.disposition
            last: dict[int, int] = {}
            for packet in demux(source):
                index, now = packet.stream_index, packet.dts or 0
                # FFmpeg 7 may read no durations, and a last picture without one is not shown.
                packet.duration, last[index] = packet.duration or now - last.get(index, now), now
                packet.stream = tracks[index]
                output.mux(packet)


def end_at(path: Path, seconds: Fraction) -> None:
    """Shorten the first track's edit, for which FFmpeg has no option."""
    with path.open("r+b") as file:
        if all(_enter(file, box) for box in (b"moov", b"trak", b"edts", b"elst")):
            version, count = struct.unpack(">B3xI", file.read(8))
            # An edit of length 0 is open-ended, as that of a file in fragments must be.
            length = file.read(8 if version else 4)
            if count == 1 and any(length):
                file.seek(-len(length), 1)
                file.write(math.floor(1000 * seconds).to_bytes(len(length)))


def _enter(file: BinaryIO, name: bytes) -> bool:
    """Go to the content of the next MP4 box of that name."""
    while len(head := file.read(8)) == 8:
        size, header = int.from_bytes(head[:4]), 8
        if size == 1:
            size, header = int.from_bytes(file.read(8)), 16
        if head[4:] == name:
            return True
        if size < header:
            break
        file.seek(size - header, 1)
    return False

"""Finding the damage that a demuxer passes over in silence.

A gap in the times may be a pause, and bytes that belong to no packet may be an index or padding.
Both at one place are lost frames. The bytes are looked at only once the times give cause.
"""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from ...errors import clock
from ...imaging import Frame
from ..ffmpeg.packets import REORDER_FRAMES
from ..ffmpeg.probe import VideoTrack, demux, open_file, to_seconds
from ..source import Source

_SILENT_FORMATS = {"asf", "avi", "flv", "matroska,webm", "nut"}
_DELAY_FRAMES = 2
"""With B-frames, the pictures of a whole AVI may end this much before its packets."""
_HEADER_BYTES = 1024
"""This much between two packets is never taken for a hole."""


class _Place(NamedTuple):
    seconds: float
    hole: int
    """How many bytes are unaccounted for just before it."""


class DamageWatch:
    """Watches the frames of one track."""

    def __init__(
        self, path: Path, container: InputContainer, track: VideoTrack, period: float
    ) -> None:
        self._path, self._track, self._period = path, track, period
        self._is_silent = container.format.name in _SILENT_FORMATS and track.stamps is not None
        self._is_avi, stream = container.format.name == "avi", container.streams[track.index]
        is_whole = (stream.duration or 0) >= stream.frames
        self._promised = to_seconds(stream.frames, stream.time_base) if is_whole else 0.0

    def watch(self, frames: Iterator[Frame], start: float, source: Source) -> Iterator[Frame]:
        """The same frames. Losses among them are warnings of ``source``."""
        if not self._is_silent:
            return frames
        return (self._watch_length if self._is_avi else self._watch_gaps)(frames, start, source)

    def _watch_gaps(self, frames: Iterable[Frame], start: float, source: Source) -> Iterator[Frame]:
        last, reached = start - self._period, -math.inf
        with closing(self._places(start)) as places:
            for frame in frames:
                while frame.seconds - last > 1.5 * self._period and reached <= frame.seconds:
                    reached, hole = next(places, (math.inf, 0))
                    if hole and reached > last - REORDER_FRAMES * self._period:
                        source.warn_of_damage(reached, skipped=True)
                last = frame.seconds
                yield frame

    def _watch_length(
        self, frames: Iterable[Frame], start: float, source: Source
    ) -> Iterator[Frame]:
        """An AVI's times are counted, so a loss leaves no gap: the frames end early instead."""
        last = math.inf
        for frame in frames:
            last = frame.seconds
            yield frame
        enough = self._promised - self._track.origin - 1.5 * self._period
        if last >= enough - _DELAY_FRAMES * self._period * self._track.reordered:
            return
        places = list(self._places(start))
        worst = max(places, key=lambda place: place.hole, default=_Place(0.0, 0))
        if worst.hole and places[-1].seconds < enough:
            where = clock(worst.seconds)
            source.warn(f"damaged data was skipped before {where}, so later times may be early")

    def _places(self, start: float) -> Generator[_Place, None, None]:
        """The track's packets from about ``start`` on, one for each block of an ASF."""
        track = self._track
        with open_file(self._path) as container, suppress(av.FFmpegError, OverflowError):
            if start > 0:
                container.seek(round((start + track.origin) * av.time_base))
            hole, last = None, math.inf
            for packet, size in _holes(demux(container)):
                hole = hole if size is None else (hole or 0) + size
                if packet.stream_index != track.index or (stamp := track.stamp(packet)) is None:
                    continue
                is_null_run = self._is_avi and stamp - last > 1.5 * self._period
                if hole is not None or self._is_avi:
                    yield _Place(stamp - track.origin, 0 if is_null_run else hole or 0)
                hole, last = None, stamp


def _holes(packets: Iterable[av.Packet]) -> Iterator[tuple[av.Packet, int | None]]:
    """Each packet and the size of the hole before it, or None if it is no further into the file.

    ASF gives only the position of a packet's block, which may be padded. Side data, such as an
    alpha channel, is outside of every packet, so a hole must also be unusual for the file.
    """
    position, filled, block, usual = None, 0, 0, 0
    for packet in packets:
        hole = None
        if packet.pos is not None and (position is None or packet.pos > position):
            spare = 0 if position is None else packet.pos - filled
            block = math.gcd(block, 0 if position is None else packet.pos - position)
            hole = spare if spare > max(_HEADER_BYTES, 1.5 * block, 2 * usual) else 0
            usual = max(usual, spare - hole)
            position, filled = packet.pos, max(filled, packet.pos)
        filled += packet.size
        yield packet, hole

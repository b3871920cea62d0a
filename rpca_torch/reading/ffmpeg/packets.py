"""A track's packets with their times, from any moment on, without decoding."""

import bisect
import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from ..source import INSTANT
from .probe import VideoTrack, demux, is_bare, is_broadcast, open_file, to_seconds
from .timing import Clock

REORDER_FRAMES = 18
"""No picture is shown further than this from its place among the packets."""
_BOOKMARK_SECONDS = 10
_MOST_HELD_BYTES = 2**26


Demux = Callable[[InputContainer], Iterator[av.Packet]]


class Timed(NamedTuple):
    packet: av.Packet
    seconds: float


class _Bookmark(NamedTuple):
    seconds: float
    position: int
    ticks: int | None


def timed(packets: Iterable[av.Packet], track: VideoTrack, clock: Clock) -> Iterator[Timed]:
    """The clock follows the times of decoding, as only those rise from packet to packet."""
    if track.stamps is None:
        count = 0
        for packet in packets:
            yield Timed(packet, count * clock.period - clock.origin)
            count += not packet.is_discard
        return
    if track.edits.is_spliced:
        yield from _spliced(packets, track, clock.period)
        return
    stamped = ((None if p.dts is None else to_seconds(p.dts, p.time_base), p) for p in packets)
    for seconds, packet in clock.follow(stamped):
        if (shown := track.stamp(packet)) is None:
            yield Timed(packet, seconds)
        elif packet.dts is None:
            yield Timed(packet, shown - clock.origin)
        else:
            yield Timed(packet, seconds + shown - to_seconds(packet.dts, packet.time_base))


def _spliced(packets: Iterable[av.Packet], track: VideoTrack, period: float) -> Iterator[Timed]:
    """Each stretch of an edit list follows the one before. Its hidden packets take no time.

    With B-frames, FFmpeg may stamp a stretch so that it begins before the last one has ended.
    """
    stretch, last_decoded, latest = 0, -math.inf, -period

    def stretch_of(packet: av.Packet) -> int:
        nonlocal stretch, last_decoded
        stretch += (packet.dts or 0) < last_decoded
        last_decoded = packet.dts or 0
        return stretch

    def shown_at(packet: av.Packet) -> float | None:
        return None if packet.is_discard else track.stamp(packet)

    for _, run in itertools.groupby(packets, stretch_of):
        ahead, behind = itertools.tee(run)
        stamps = (stamp for stamp in map(shown_at, ahead) if stamp is not None)
        first = min(itertools.islice(stamps, REORDER_FRAMES), default=math.inf)
        del ahead, stamps  # or they would keep every packet of the stretch
        origin = min(track.origin, first - latest - period)
        for packet in behind:
            if (stamp := shown_at(packet)) is None:
                yield Timed(packet, latest + period / 2)
            else:
                latest = max(latest, stamp - origin)
                yield Timed(packet, stamp - origin)


class Seeker:
    """Finds the key frame before a given time.

    Where a packet's time follows from its own stamp, the container is asked. Where it depends on
    all the packets before it, those are gone through once, and bookmarks are left.
    """

    def __init__(self, path: Path, track: VideoTrack, period: float) -> None:
        self._path, self.track, self.period = path, track, period
        self._bookmarks: list[_Bookmark] = []

    def packets(self, start: float, tap: Demux | None = None) -> Generator[Timed, None, None]:
        """From a key frame at or before ``start`` on, or else from the first packet.

        A ``tap`` takes the place of `demux`, and so gets to see the other tracks.
        """
        if self.track.reordered:  # times are right only once the frames lost to the seek are known
            start -= 2 * REORDER_FRAMES * self.period
        if start > 0 and not self.track.edits.is_spliced:  # FFmpeg cannot seek in such an index
            with open_file(self._path) as container:
                jump = self._jump_by_stamp if self._stamps_suffice else self._jump_to_bookmark
                if (packets := jump(container, start, tap)) is not None:
                    yield from from_last_key(self._bookmarked(packets), start)
                    return
        with open_file(self._path) as container:
            packets = self._timed(self._demux(container, tap), self.track.origin)
            yield from from_last_key(self._bookmarked(packets), start)

    def _demux(self, container: InputContainer, tap: Demux | None = None) -> Iterator[av.Packet]:
        with suppress(av.FFmpegError):  # the end of what can be read; `is_cut_short` tells of it
            packets = tap(container) if tap else demux(container, self.track.index)
            yield from (packet for packet in packets if packet.stream_index == self.track.index)

    def _timed(self, packets: Iterable[av.Packet], origin: float) -> Iterator[Timed]:
        return timed(packets, self.track, Clock(self.period, origin))

    @cached_property
    def _stamps_suffice(self) -> bool:
        """Not so if frames are counted, or if recordings were joined and the stamps start anew."""
        with open_file(self._path) as container:
            if self.track.stamps is None or not is_broadcast(container):
                return self.track.stamps is not None
            stamps, size = [self.track.origin], container.size or 0
            for place in range(32):
                with suppress(av.FFmpegError):
                    container.seek(size * place // 32, unsupported_byte_offset=True)
                    opening = itertools.islice(self._demux(container), 4)
                    stamps += itertools.islice(filter(None, map(self.track.stamp, opening)), 1)
        return all(after > before - 1 for before, after in itertools.pairwise(stamps))

    def _jump_by_stamp(
        self, container: InputContainer, start: float, tap: Demux | None
    ) -> Iterator[Timed] | None:
        """Containers may land late, or between key frames, so aim earlier until it is right."""
        stream, margin = container.streams[self.track.index], 0.0
        while margin < start and stream.time_base:
            target = (start - margin + self.track.origin) / stream.time_base
            with suppress(av.FFmpegError, OverflowError):
                container.seek(math.floor(target), stream=stream)
                packets = self._demux(container, tap)
                if container.format.name == "mpeg":  # its first stamp may go to the rest of a frame
                    list(itertools.islice((p for p in packets if p.pos is not None), 2))
                packets = itertools.dropwhile(lambda p: not p.is_keyframe, packets)
                following = self._timed(packets, self.track.origin)
                key = next(following, None)
                if key and key.packet.pts is None and key.packet.dts is None:
                    return None  # its time is known only by counting up to it
                if key and key.seconds <= start + INSTANT:
                    return itertools.chain([key], following)
            margin = max(1.0, 4 * margin)
        return None

    def _jump_to_bookmark(
        self, container: InputContainer, start: float, tap: Demux | None
    ) -> Iterator[Timed] | None:
        if not (count := bisect.bisect(self._bookmarks, start, key=lambda mark: mark.seconds)):
            return None
        mark = self._bookmarks[count - 1]
        with suppress(av.FFmpegError):
            if is_bare(container) or is_broadcast(container) or mark.ticks is None:
                container.seek(mark.position, unsupported_byte_offset=True)
            else:
                container.seek(mark.ticks, stream=container.streams[self.track.index])
            packets = self._demux(container, tap)
            key = next(
                (p for p in packets if p.is_keyframe and (p.pos or 0) >= mark.position), None
            )
            if key is not None and key.pos == mark.position:
                origin = (self.track.stamp(key) or 0.0) - mark.seconds
                return self._timed(itertools.chain([key], packets), origin)
        return None

    def _bookmarked(self, packets: Iterable[Timed]) -> Iterator[Timed]:
        for item in packets:
            packet, seconds = item
            if packet.is_keyframe and packet.pos is not None:
                last = self._bookmarks[-1].seconds if self._bookmarks else 0.0
                if seconds > last + _BOOKMARK_SECONDS:
                    self._bookmarks.append(_Bookmark(seconds, packet.pos, packet.dts))
            yield item


def from_last_key(packets: Iterator[Timed], start: float) -> Iterator[Timed]:
    """Leave out what lies before the last key frame that is not after ``start``."""
    held: list[Timed] = []
    size = 0
    for item in packets:
        if item.packet.is_keyframe and item.seconds <= start + INSTANT:
            held, size = [], 0
        held.append(item)
        size += item.packet.size
        if item.seconds > start or size > _MOST_HELD_BYTES:
            break
    yield from held
    held.clear()
    yield from packets

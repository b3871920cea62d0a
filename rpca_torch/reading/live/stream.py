"""One connection to a URL or a pipe, through PyAV, which can tell an end from a drop."""

import errno
import itertools
import math
import operator
import threading
import time
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import av

from ...errors import VideoError
from ...imaging import Frame
from ...threads import ahead
from ..ffmpeg import probe
from ..ffmpeg.colours import Colours
from ..ffmpeg.decoder import check_decodable, decode
from ..ffmpeg.framing import Framing
from ..ffmpeg.packets import Timed, from_last_key, timed
from ..ffmpeg.pixels import PixelConverter
from ..ffmpeg.tap import Tap, coding_of, sound_format
from ..ffmpeg.timing import Clock, usable_rate
from ..source import DEFAULT_RATE, INSTANT
from . import live
from .connecting import Target, cause
from .packet_buffer import PacketBuffer

_OPENING_SECONDS = 1.5
_MOST_PILED_UP = 512
_QUEUED_SECONDS = 36
_LEAST_QUEUED = 900
"""So many packets may wait to be decoded, or those of so many seconds if that is more."""
_QUEUED_BYTES = 2**29
_PIPED_BYTES = 2**24
"""The room for those packets. A pipe can be made to wait, but then its times are late."""
_LAST_READ_SECONDS = 0.25
"""For how long it is still read after a stop, for what the system has received already."""
_FASTEST_CAMERA = 500
_LONGEST_PAUSE = 3600.0
"""A camera whose stamps leap further has had its clock set."""
_MOST_UNDECODED = 2000
"""Packets in a row that give no picture, before the connection is given up."""
_REMEMBERED_KEYS = 1000
_NO_WAIT = 0.002
"""A packet that takes fewer seconds to read was there already."""
_PACED_WAIT = 0.008
"""A wait of more seconds is the sender's pace, and no scheduler's delay."""


class _Arrival(NamedTuple):
    time: float
    packet: av.Packet


_STARTED = _Arrival(0.0, av.Packet())


class Stream(live.Connection):
    """A thread takes packets as they come, so that their arrival is timed whatever else waits."""

    queues_packets = True

    def __init__(
        self,
        target: Target,
        fps: Fraction | None,
        stop: threading.Event | None,
        buffer: PacketBuffer | None,
        full_depth: bool,
    ) -> None:
        """``buffer`` gets the coded pictures and the sound. ``full_depth`` is the converter's."""
        self._full_depth = full_depth
        name, is_pipe, asked_at = target.name, target.is_pipe, time.monotonic()
        self._container = container = target.open()
        self._name, self._is_pipe, self._is_playlist = name, is_pipe, target.is_playlist
        self._patience = target.patience or math.inf
        self.holdback_seconds = self._patience if target.is_playlist else 0.0
        try:
            stream = probe.main_track(name, container, read_ahead=False)
            check_decodable(name, stream)
        except VideoError:
            container.close()
            raise
        is_multipart = container.format.name == "mpjpeg"
        # The size of a playlist says nothing of its video's.
        is_sized = not target.is_playlist and (container.size or 0) > 0
        self._is_file = is_pipe or is_sized
        self._duration = (container.duration or 0) / av.time_base

        # While the format is made out packets may pile up, and only later ones show a pace.
        is_behind = not is_pipe and time.monotonic() - asked_at > 1 and probe.is_bare(container)
        self._buffer, self._tap = buffer, Tap(stream.index, with_sound=fps is None)
        self._received = self._taken = self._waits = self._since_a_wait = 0
        self._waited = self._arrived = 0.0
        """The seconds spent waiting for packets, and when the one that was last taken had come."""
        arrivals = self._receive(stream.index, stop)
        opening = _opening(arrivals, _MOST_PILED_UP if is_behind else probe.OPENING_PACKETS)
        if not opening:
            container.close()
            kind = live.Frozen if self.has_stalled else VideoError
            raise kind(f"{name}: it sent no frame ({self.failure or 'it ended at once'})")
        packets = [packet for _, packet in opening]
        self._track = probe.describe(container, stream, packets, fps)
        self._colours, self.sound = Colours.of(stream), None if fps else sound_format(container)
        self._coding = coding_of(stream, self._track, packets) if buffer else None
        self.rate, self._framing = self._track.rate, Framing.of(stream)
        self._by_arrival = self.rate is None and (is_multipart or not self._is_file)
        if self._by_arrival:
            self.rate = _arrival_rate(opening)
            self._by_arrival = is_multipart or self.rate is not None  # or else it is a download
        self._period = float(1 / (self.rate or DEFAULT_RATE))
        length = (len(opening) - 1) * self._period
        self.began = max(asked_at, self.last_arrival - length)

        waited = self.last_arrival - asked_at
        self._came_at_once = not is_multipart and waited < max(length / 2, 0.25)
        self._digest = [_fingerprint(packet) for _, packet in opening]
        self._keys: dict[tuple[int | None, int], float] = {}
        """When a playlist's latest key frames were shown: it reopens a few segments back."""
        self._offset = 0.0
        if self._by_arrival:
            opening = _unbunched(opening, self._period)
            self.began = opening[0].time
            self._clock = Clock(self._period, self.began)
        else:
            longest = math.inf if self._is_file else _LONGEST_PAUSE
            self._clock = Clock(self._period, self._track.origin, longest)
        size = sum(packet.size for _, packet in opening) / len(opening)
        room = max(_LEAST_QUEUED, _QUEUED_SECONDS / self._period)
        room = min(room, (_PIPED_BYTES if is_pipe else _QUEUED_BYTES) / size)
        self._later = ahead(self._closing(arrivals), max(2, int(room)), stop)
        next(self._later, None)
        self._arrivals = itertools.chain(opening, (a for a in self._later if a is not _STARTED))
        self._undecoded = 0
        self._converter: PixelConverter | None = None

    @property
    def queued(self) -> int:  # type: ignore[override]
        return self._received - self._taken

    @property
    def is_paced(self) -> bool:  # type: ignore[override]
        """A recording in a pipe comes as fast as it is read."""
        return self._waits > 4 and self._waited > max(0.5, self._since_a_wait * self._period / 2)

    def frames(self, source: live.Live, offset: float, after: float) -> Iterator[Frame]:
        def on_damage(seconds: float, skipped: bool) -> None:
            source.warn_of_damage(offset + max(0.0, seconds), skipped)

        self._offset = offset
        packets = from_last_key(self._noted(self._timed(self._taking()), source), after - offset)
        packets = itertools.takewhile(self._is_decoding, self._buffered(packets, after))
        pictures = decode(packets, self._period, self._track.reordered, on_damage, threaded=False)
        seconds = 0.0
        try:
            if (first := next(pictures, None)) is not None:
                self._converter = self._converter or PixelConverter(
                    self._name, first.frame, self._colours, self._framing, self._full_depth
                )
                source.picture_format = self._converter.format
                for frame in self._converter.convert(itertools.chain([first], pictures)):
                    self._undecoded, seconds = 0, frame.seconds
                    yield replace(frame, seconds=offset + max(0.0, seconds))
        finally:
            self._later.close()
        played_out = 0 < self._duration <= seconds + 2 * self._period
        # A server that states no length ends a file just as a camera drops. Only asking again
        # tells them apart: the file comes once more, and holds nothing new.
        is_file = self._is_file or (self.may_be_file and offset + seconds <= after + INSTANT)
        self.is_complete = self._is_pipe or played_out or (is_file and not self.failure)
        if self._is_pipe and self.failure:
            source.warn(f"the input broke off ({self.failure})")

    def take_over(self, earlier: live.Connection) -> float | None:
        assert isinstance(earlier, Stream)
        self._converter, self._keys = earlier._converter, earlier._keys
        if self._is_playlist:
            return self._place_in_playlist(earlier)
        # A file begins with the very same packets, and faster than a camera could film them.
        is_same = all(map(operator.eq, self._digest, earlier._digest))
        self.may_be_file = is_same and (self._came_at_once or self._is_file)
        return earlier._offset if self.may_be_file else None

    def _place_in_playlist(self, earlier: "Stream") -> float | None:
        """By a frame that was shown before, or else by the stamps, unless they have begun anew."""
        self.may_be_file = self._duration > 0  # it has been finished meanwhile
        if self._digest[0] in self._keys:
            return self._keys[self._digest[0]]
        offset = earlier._offset + self._track.origin - earlier._clock.origin
        skipped = offset - max(self._keys.values(), default=0.0)
        return offset if self.may_be_file or 0 < skipped < _LONGEST_PAUSE else None

    def _taking(self) -> Iterator[_Arrival]:
        for arrival in self._arrivals:
            self._taken, self._arrived = self._taken + 1, arrival.time
            yield arrival

    def _noted(self, packets: Iterable[Timed], source: live.Live) -> Iterator[Timed]:
        for item in packets:
            source.arrived(self._offset + item.seconds, self._arrived)
            if self._is_playlist and item.packet.is_keyframe:
                self._keys[_fingerprint(item.packet)] = self._offset + item.seconds
                if len(self._keys) > _REMEMBERED_KEYS:
                    del self._keys[next(iter(self._keys))]
            yield item

    def _buffered(self, packets: Iterable[Timed], after: float) -> Iterator[Timed]:
        for item in packets:
            if self._buffer is not None:
                for media_packet in self._tap.media(item, self._track, self._coding):
                    if self._offset + media_packet.seconds > after + INSTANT:
                        self._buffer.add(media_packet.later(self._offset))
            yield item

    def _receive(self, index: int, stop: threading.Event | None) -> Iterator[_Arrival]:
        """FFmpeg's own time limit starts anew with each packet of sound, so here is another."""
        asked_at, until, has_timed_out = time.monotonic(), math.inf, False
        self.last_arrival = asked_at
        try:
            for packet in (self._tap.demux if self._buffer else probe.demux)(self._container):
                if stop is not None and stop.is_set():
                    until = min(until, time.monotonic() + _LAST_READ_SECONDS)
                    if self._is_file or time.monotonic() > until:
                        return
                if packet.stream_index == index:
                    if (waited := time.monotonic() - asked_at) > _NO_WAIT:
                        # A demuxer may give up its last packets only when it has timed out.
                        has_timed_out = waited > 0.999 * self._patience
                    if not has_timed_out:
                        self.last_arrival = time.monotonic()
                    if waited > _PACED_WAIT:
                        self._waits, self._waited = self._waits + 1, self._waited + waited
                    self._received += 1
                    self._since_a_wait += bool(self._waited)
                    yield _Arrival(self.last_arrival, packet)
                    asked_at = time.monotonic()
                elif time.monotonic() - asked_at > self._patience:
                    self.failure, self.has_stalled = "its picture froze", True
                    return
        except av.FFmpegError as error:
            self.has_stalled = isinstance(error, av.ExitError)
            # Without a stated length, FFmpeg calls every end of an HTTP body premature.
            if self._is_file or error.errno != errno.EIO:
                self.failure = cause(error)

    def _closing(self, arrivals: Iterator[_Arrival]) -> Iterator[_Arrival]:
        """Once a thread reads from the container, only that thread may close it."""
        with self._container:
            yield _STARTED  # taking this starts the thread
            yield from arrivals

    def _timed(self, arrivals: Iterable[_Arrival]) -> Iterator[Timed]:
        if self._by_arrival:
            followed = self._clock.follow(arrivals)
            return (Timed(packet, seconds) for seconds, packet in followed)
        return timed((packet for _, packet in arrivals), self._track, self._clock)

    def _is_decoding(self, item: Timed) -> bool:
        self._undecoded += 1
        if self._undecoded > _MOST_UNDECODED and not self._is_pipe:
            self.failure = "what it sends cannot be decoded"
            return False
        return True


def _fingerprint(packet: av.Packet) -> tuple[int | None, int]:
    return packet.pts, zlib.crc32(memoryview(packet))


def _opening(arrivals: Iterator[_Arrival], most: int) -> list[_Arrival]:
    """The first packets, of which ``most`` are shown, or from a slow camera fewer."""
    opening: list[_Arrival] = []
    shown = 0
    for arrival in arrivals:
        opening.append(arrival)
        shown += not arrival.packet.is_discard
        if shown == most or (shown > 2 and arrival.time - opening[0].time > _OPENING_SECONDS):
            break
    return opening


def _arrival_rate(opening: list[_Arrival]) -> Fraction | None:
    """Without the first packets, which have waited while the format was made out."""
    settled = opening[0].time + (opening[-1].time - opening[0].time) / 4
    later = [arrival for arrival in opening if arrival.time >= settled]
    length = later[-1].time - later[0].time
    if length <= (len(later) - 1) / _FASTEST_CAMERA:
        return None
    return usable_rate(float(f"{(len(later) - 1) / length:.2g}"))


def _unbunched(opening: list[_Arrival], period: float) -> list[_Arrival]:
    """Date back the packets that waited while the format was made out."""
    waited = sum(arrival.time - opening[0].time < period / 4 for arrival in opening)
    last = opening[waited - 1].time
    times = (last - place * period for place in reversed(range(waited)))
    return [*map(_Arrival, times, (packet for _, packet in opening)), *opening[waited:]]

"""One connection to a URL or a pipe, through PyAV, which can tell an end from a drop."""

import errno
import itertools
import math
import operator
import time
import zlib
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import av
from av.container import InputContainer

from ..errors import VideoError
from ..threads import ahead
from . import live, probe
from .decoder import Form, check_decodable, decode
from .packets import Timed, from_last_key, timed
from .source import DEFAULT_RATE, Frame, Source
from .timing import Clock, usable_rate

_OPENING_SECONDS = 1.5
_MOST_PILED_UP = 512
_FASTEST_CAMERA = 500
_LONGEST_PAUSE = 3600.0
"""A camera whose stamps leap further has had its clock set."""
_MOST_UNDECODED = 2000
"""Packets in a row that give no picture, before the connection is given up."""


class _Arrival(NamedTuple):
    time: float
    packet: av.Packet


class Stream(live.Connection):
    """A thread takes packets as they come, so that their arrival is timed whatever else waits."""

    def __init__(self, target: str, name: str, fps: Fraction | None, is_pipe: bool) -> None:
        self._name, self._is_pipe, asked_at = name, is_pipe, time.monotonic()
        self._container = container = _open(target, name, is_pipe)
        try:
            stream = probe.main_track(name, container, read_ahead=False)
            check_decodable(name, stream)
        except VideoError:
            container.close()
            raise
        is_multipart, pixel_aspect = container.format.name == "mpjpeg", stream.sample_aspect_ratio
        # The size of a playlist says nothing of its video's.
        is_sized = container.format.name not in ("hls", "dash") and (container.size or 0) > 0
        self._is_file = is_pipe or is_sized
        self._duration = (container.duration or 0) / av.time_base

        # While the format is made out packets may pile up, and only later ones show a pace.
        is_behind = not is_pipe and time.monotonic() - asked_at > 1 and probe.is_bare(container)
        arrivals = self._receive(stream.index)
        opening = _opening(arrivals, _MOST_PILED_UP if is_behind else probe.OPENING_PACKETS)
        if not opening:
            container.close()
            raise VideoError(f"{name}: it sent no frame ({self.failure or 'it ended at once'})")
        self._track = probe.describe(container, stream, [packet for _, packet in opening], fps)
        self.rate, self._pixel_aspect = self._track.rate, pixel_aspect
        self._by_arrival = self.rate is None and (is_multipart or not self._is_file)
        if self._by_arrival:
            self.rate = _arrival_rate(opening)
            self._by_arrival = is_multipart or self.rate is not None  # or else it is a download
        self._period = float(1 / (self.rate or DEFAULT_RATE))
        length = (len(opening) - 1) * self._period
        self.began = max(asked_at, self.last_arrival - length)

        waited = self.last_arrival - asked_at
        self._came_at_once = not is_multipart and waited < max(length / 2, 0.25)
        self._digest = [(packet.pts, zlib.crc32(memoryview(packet))) for _, packet in opening]
        if self._by_arrival:
            opening = _unbunched(opening, self._period)
            self.began = opening[0].time
        self._later = ahead(self._closing(arrivals), 2 if is_pipe else 128)
        next(self._later)
        self._arrivals = itertools.chain(opening, filter(None, self._later))
        self._undecoded = 0
        self._form: Form | None = None

    def frames(self, source: Source, offset: float, after: float) -> Iterator[Frame]:
        def on_damage(seconds: float, skipped: bool) -> None:
            source.warn_of_damage(offset + max(0.0, seconds), skipped)

        packets = from_last_key(self._timed(self._arrivals), after - offset)
        packets = itertools.takewhile(self._is_decoding, packets)
        pictures = decode(packets, self._period, self._track.reordered, on_damage, threaded=False)
        seconds = 0.0
        try:
            if (first := next(pictures, None)) is not None:
                form = self._form = self._form or Form(self._name, first.frame)
                source.pixel_aspect = form.upright(self._pixel_aspect)
                for image, seconds in form.convert(itertools.chain([first], pictures)):
                    self._undecoded = 0
                    yield Frame(image, offset + max(0.0, seconds))
        finally:
            self._later.close()
        played_out = 0 < self._duration <= seconds + 2 * self._period
        self.is_complete = self._is_pipe or played_out or (self._is_file and not self.failure)
        if self._is_pipe and self.failure:
            source.warn(f"the input broke off ({self.failure})")

    def take_over(self, earlier: live.Connection) -> None:
        self._form = earlier._form if isinstance(earlier, Stream) else None

    def replays(self, earlier: live.Connection) -> bool:
        """It begins with the very same packets, and faster than a camera could film them."""
        if not isinstance(earlier, Stream) or not (self._came_at_once or self._is_file):
            return False
        return all(map(operator.eq, self._digest, earlier._digest))

    def _receive(self, index: int) -> Iterator[_Arrival]:
        try:
            for packet in probe.demux(self._container, index):
                self.last_arrival = time.monotonic()
                yield _Arrival(self.last_arrival, packet)
        except av.FFmpegError as error:
            # Without a stated length, FFmpeg calls every end of an HTTP body premature.
            if self._is_file or error.errno != errno.EIO:
                self.failure = _cause(error)

    def _closing(self, arrivals: Iterator[_Arrival]) -> Iterator[_Arrival | None]:
        """Once a thread reads from the container, only that thread may close it."""
        with self._container:
            yield None  # taking this starts the thread
            yield from arrivals

    def _timed(self, arrivals: Iterable[_Arrival]) -> Iterator[Timed]:
        if self._by_arrival:
            followed = Clock(self._period, self.began).follow(arrivals)
            return (Timed(packet, seconds) for seconds, packet in followed)
        longest = math.inf if self._is_file else _LONGEST_PAUSE
        clock = Clock(self._period, self._track.origin, longest)
        return timed((packet for _, packet in arrivals), self._track, clock)

    def _is_decoding(self, item: Timed) -> bool:
        self._undecoded += 1
        if self._undecoded > _MOST_UNDECODED and not self._is_pipe:
            self.failure = "what it sends cannot be decoded"
            return False
        return True


def _open(target: str, name: str, is_pipe: bool) -> InputContainer:
    try:
        return probe.open_container(
            target,
            container_options={"rtsp_flags": "prefer_tcp", "fflags": "-genpts"},
            timeout=None if is_pipe else (2 * live.STALL_SECONDS, live.STALL_SECONDS),
        )
    except av.FFmpegError as error:  # its own text holds the URL, with any password
        raise VideoError(f"{name}: no video could be opened from it ({_cause(error)})") from None


def _cause(error: av.FFmpegError) -> str:
    return "it fell silent" if isinstance(error, av.ExitError) else str(error.strerror)


def _opening(arrivals: Iterator[_Arrival], most: int) -> list[_Arrival]:
    """The first packets, and from a slow camera fewer."""
    opening: list[_Arrival] = []
    for arrival in itertools.islice(arrivals, most):
        opening.append(arrival)
        if len(opening) > 2 and arrival.time - opening[0].time > _OPENING_SECONDS:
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

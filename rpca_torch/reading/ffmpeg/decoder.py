"""Decoding packets with PyAV, to pictures in the order and at the times of their showing."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple, cast

import av

from ...errors import VideoError
from ..source import INSTANT, check_size
from .packets import REORDER_FRAMES, Seeker, Timed

OnDamage = Callable[[float, bool], None]
"""Takes the time, and whether frames were skipped."""

_TICKS = 10**9


class Picture(NamedTuple):
    frame: av.VideoFrame
    seconds: float


def decode(
    packets: Iterable[Timed],
    period: float,
    reordered: bool,
    on_damage: OnDamage = lambda seconds, skipped: None,
    threaded: bool = True,
) -> Iterator[Picture]:
    """The pictures at rising times, through damage.

    Threads delay each by a few packets. They also hang a forked child that frees their decoder, so
    one that is ``threaded`` must not be left to the garbage collector.
    """
    order, last, skipped = _DisplayOrder(period), None, False

    def labelled() -> Iterator[av.Packet]:
        for packet, seconds in packets:
            if packet.is_corrupt:
                on_damage(seconds, False)
            packet.pts, packet.dts = round(seconds * _TICKS), None
            if reordered and not packet.is_discard:
                order.expect(packet.pts / _TICKS)
            yield packet

    for frame in decode_packets(labelled(), threaded):
        if frame is None:
            skipped = last is not None  # errors before any picture come of joining in mid-stream
            continue
        seconds = (last or 0.0) + period if frame.pts is None else frame.pts / _TICKS
        seconds = order.show(seconds, bool(frame.key_frame)) if reordered else seconds
        last = seconds if last is None else max(seconds, last + period / 100)
        if skipped or frame.is_corrupt:
            on_damage(last, skipped)
        skipped = False
        yield Picture(frame, last)


def pictures_from(
    seeker: Seeker, start: float, on_damage: OnDamage | None = None, threaded: bool = True
) -> Generator[Picture, None, None]:
    """A file's pictures from ``start`` on."""

    def report(seconds: float, skipped: bool) -> None:
        if on_damage and seconds >= start - INSTANT:
            on_damage(seconds, skipped)

    with closing(seeker.packets(start)) as packets:
        pictures = decode(packets, seeker.period, seeker.track.reordered, report, threaded)
        yield from (picture for picture in pictures if picture.seconds >= start - INSTANT)


def decode_packets(packets: Iterator[av.Packet], threaded: bool) -> Iterator[av.VideoFrame | None]:
    """None stands for a packet that the decoder refused. Afterwards it can start afresh."""
    if (first := next(packets, None)) is None:
        return
    assert first.stream is not None
    codec = cast(av.VideoCodecContext, first.stream.codec_context)
    if not codec.is_open:
        codec.thread_type = "AUTO"
        codec.thread_count = 0 if threaded else 1
    try:
        for packet in itertools.chain([first], packets, [None]):
            try:
                yield from codec.decode(packet)
            except av.FFmpegError:
                yield None
    finally:
        # This also idles the threads. PyAV may free a decoder while it holds the GIL, for which a
        # busy thread would wait for ever once anything has turned PyAV's logging on.
        if codec.is_open:
            codec.flush_buffers()


class _DisplayOrder:
    """Hands out the times of packets, in their order, to the pictures as they are shown."""

    def __init__(self, period: float) -> None:
        self._reach = REORDER_FRAMES * period
        self._times: deque[float] = deque()
        self._awaited: set[float] = set()

    def expect(self, seconds: float) -> None:
        self._times.append(seconds)
        self._awaited.add(seconds)

    def show(self, own: float, is_key: bool) -> float:
        """The time of the picture whose packet had the time ``own``."""
        self._awaited.discard(own)
        shown = self._times[0] if self._times else own
        lost = {t for t in self._awaited if t < (own if is_key else shown - self._reach)}
        self._awaited -= lost
        for _ in range(min(len(lost) + 1, len(self._times))):
            shown = self._times.popleft()
        return shown


def check_decodable(name: str, stream: av.VideoStream) -> None:
    if stream.codec_context is None:
        raise VideoError(f"{name}: there is no decoder for its video codec")
    check_size(name, stream.codec_context.height, stream.codec_context.width)

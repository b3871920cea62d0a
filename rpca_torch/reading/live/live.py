"""Live input: one connection after another, as one run of frames."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from typing import TYPE_CHECKING

from ...errors import Refused, VideoError, clock
from ...imaging import Frame
from ..media import MediaPacket, SoundFormat
from ..source import INSTANT, Source, Start, Warn
from .arrivals import Arrivals

if TYPE_CHECKING:
    from .packet_buffer import PacketBuffer

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 10.0
"""In seconds: the pauses between attempts to reopen a stream double from the first up to this."""


class Frozen(VideoError):
    """A stream has opened, and its picture has stalled before its first frame."""


class Connection(ABC):
    """One spell of a camera or a stream. Making one raises `VideoError` if nothing comes."""

    rate: Fraction | None
    began: float
    """When its second 0 arrived, by `time.monotonic`."""
    last_arrival: float
    is_paced = True
    """Whether its frames have been seen to come as a camera's do."""
    queued = 0
    """How many frames have arrived, and are yet to be decoded."""
    sound: SoundFormat | None = None
    failure: str | None = None
    """Why its frames ended, if not because the other end closed it."""
    has_stalled = False
    holdback_seconds = 0.0
    """For how long frames may be held back and then come all at once, as a playlist's do."""
    queues_packets = False
    """Whether frames that are read late have waited as packets, and are not lost."""
    may_be_file = False
    """Whether it is perhaps a file once more, and the connection before it came to a good end."""
    is_complete = False
    """Whether its frames have ended as those of a file or a pipe do, with no more to come."""

    @abstractmethod
    def frames(self, source: "Live", offset: float, after: float) -> Iterator[Frame]:
        """Its frames, timed from ``offset``; those up to ``after`` are not needed. Then it closes.

        ``source`` is told of their arrivals, of damage, and of the pixels' shape.
        """

    def take_over(self, earlier: "Connection") -> float | None:
        """Go on in the size and the depth of ``earlier``. Return the ``offset``, if they tell."""
        return None


class Live(Source):
    """Reopens what drops or stalls, and keeps trying for ``patience`` seconds."""

    def __init__(
        self,
        name: str,
        connect: Callable[[], Connection],
        *,
        real_time: bool,
        patience: float,
        waits_at_start: bool = False,
        warn: Warn | None = None,
        stop: threading.Event | None = None,
        buffer: "PacketBuffer | None" = None,
    ) -> None:
        """``buffer`` is where the connections put their media packets."""
        super().__init__(name, warn)
        self._connect, self._patience, self._stop = connect, patience, stop or threading.Event()
        self._asked_at, self._buffer = time.monotonic(), buffer
        self._waiting_since = math.inf
        try:
            first: Connection | None = connect()
        except VideoError as error:
            if isinstance(error, Refused) or not (waits_at_start or isinstance(error, Frozen)):
                raise
            text = str(error).removeprefix(f"{name}: ")
            first = self._reopen(_Outage(text, time.monotonic()), is_certain=True)
            if first is None:
                raise VideoError(f"{name}: {text}; it was stopped before its first frame") from None
        assert first is not None
        self._first, self.holdback_seconds = first, first.holdback_seconds
        self.queues_packets = first.queues_packets
        self.rate = first.rate or self.assume_rate()
        self.real_time = real_time
        """Whether frames keep coming while nobody reads them."""
        self.sound = first.sound
        self._connection = first
        self._arrivals = Arrivals(first.holdback_seconds)

    def arrived(self, seconds: float, when: float) -> None:
        """The frame of this time came ``when``, by `time.monotonic`."""
        instant = time.time() - (time.monotonic() - when)
        self._arrivals.note(seconds, instant)
        if self.start is None and (self.real_time or self._connection.is_paced):
            self.start = Start(instant - seconds, "this computer's clock")

    def time_of_day(self, seconds: float, later: float = 0.0) -> datetime | None:
        instant = self.start and self._arrivals.instant(seconds)
        return datetime.fromtimestamp(instant + later) if instant else None

    def lateness(self, seconds: float) -> float | None:
        """How long ago the frame of this time was due, or None if the input waits for its reader.

        A stream that runs ahead of the clock is a recording being served, and is not late.
        """
        if not self.real_time or (instant := self._arrivals.instant(seconds)) is None:
            return None
        by_stamps = time.monotonic() - self._first.began - seconds
        return min(by_stamps, time.time() - instant) - self.holdback_seconds

    @property
    def queued(self) -> int:
        return self._connection.queued

    @property
    def silence(self) -> float:
        """For how many seconds a camera has now been waited for."""
        return max(0.0, time.monotonic() - self._waiting_since) if self.real_time else 0.0

    def media(self, start: float) -> Generator[MediaPacket | None, None, None]:
        yield from self._buffer.follow() if self._buffer else ()

    @property
    def is_copyable(self) -> bool:
        """Whether it is known that the next clip can be copied from its `media`."""
        return self._buffer is not None and self._buffer.is_copyable

    def keep_from(self, seconds: float) -> None:
        """No earlier `media` will be asked for."""
        if self._buffer:
            self._buffer.needed_from = seconds

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        connection, offset, last = self._first, 0.0, -1.0
        outage = _Outage("its picture stalled before the first frame", time.monotonic())
        while True:
            before = last
            for frame in connection.frames(self, offset, before):
                if (seconds := frame.seconds) <= before + INSTANT:
                    continue
                if last == before >= 0:
                    self.warn(outage.warning)
                    self.warn(f"the stream is back at {clock(seconds)}")
                last = seconds
                if seconds >= start - INSTANT:
                    self._waiting_since = math.inf
                    yield frame
                    self._waiting_since = time.monotonic()
                if self._stop.is_set() and not self.queues_packets:
                    return
            if last < 0 and not connection.has_stalled:
                cause = connection.failure or "no frame could be decoded from it"
                raise VideoError(f"{self.name}: {cause}")
            if connection.is_complete or self._stop.is_set():
                return
            if last > before:
                cause = connection.failure or "the connection was closed"
                since = connection.last_arrival
                outage = _Outage(f"the stream stopped at {clock(last)} ({cause})", since)
            if (following := self._reopen(outage, bool(connection.failure))) is None:
                return
            if (known := following.take_over(connection)) is not None:
                offset = known
            elif last < 0:
                offset = following.began - self._first.began
            else:
                offset = last + max(following.began - outage.since, float(1 / self.rate))
            if not following.may_be_file:
                self.warn(outage.warning)
            connection = self._connection = following

    def _reopen(self, outage: "_Outage", is_certain: bool) -> Connection | None:
        """The next connection, or None if the user stops."""
        last_try = ""
        while True:
            if is_certain:
                self.warn(outage.warning)
            left = outage.noticed + self._patience - time.monotonic()
            if left <= 0 and outage.pause:
                raise VideoError(
                    f"{self.name}: {outage.text}, and did not come back within "
                    f"{self._patience:g} seconds; --reconnect sets how long to wait{last_try}"
                )
            # Not even a stream that drops after each frame is asked for without a pause.
            soonest = self._asked_at + _FIRST_PAUSE - time.monotonic()
            if self._stop.wait(max(0.0, soonest, min(outage.pause, left))):
                return None
            self._asked_at = time.monotonic()
            outage.pause = min(max(_FIRST_PAUSE, 2 * outage.pause), _LONGEST_PAUSE)
            try:
                return self._connect()
            except Refused:
                raise
            except VideoError as error:
                is_certain = True
                last_try = f"; at the last try, {str(error).removeprefix(f'{self.name}: ')}"


@dataclass
class _Outage:
    """It lasts until a new frame has been decoded, however many connections are made."""

    text: str
    since: float
    noticed: float = field(default_factory=time.monotonic)
    pause: float = 0.0
    """Before the next attempt. The first is made at once, however short the patience."""

    @property
    def warning(self) -> str:
        return f"{self.text}; trying to reopen it"

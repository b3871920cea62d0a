"""Writing an input's own coded pictures to an MP4, which shows just a stretch of them.

Pictures depend on the last key frame, and some on later ones. Those are written too, and the file's
edit list hides them.
"""

import heapq
import math
from collections import deque
from fractions import Fraction
from pathlib import Path

import av

from ...reading.ffmpeg.tap import copy_stream
from ...reading.media import Coded
from ...reading.source import Source
from ..encoding.encoder import abandon, open_output

_TICK = Fraction(1, 90_000)
_REORDERED = 4
"""The most pictures that are decoded before one and shown after it."""


class PacketCopier:
    """Takes pictures from ``waiting``, a key frame first, and shows those from ``start`` on."""

    def __init__(
        self, path: Path, waiting: deque[Coded], start: float, source: Source, durable: bool
    ) -> None:
        coding = waiting[0].coding
        assert coding is not None
        self._waiting, self._signature = waiting, coding.signature
        self._period = round(1 / source.rate / _TICK)
        self.origin = min(picture.seconds for picture in waiting if picture.seconds >= start)
        hidden = sorted(picture.seconds for picture in waiting if picture.seconds < start)
        self._hidden = {at: (n - len(hidden)) * self._period for n, at in enumerate(hidden)}
        """Their ticks, with no pause among them, which might be too long for an MP4."""
        filmed_at = source.filmed_at(self.origin)
        self.container = open_output(path, _TICK, durable=durable, edited=True, filmed_at=filmed_at)
        self._stream = copy_stream(self.container, coding.template)
        self._stream.time_base = _TICK
        first, delay = self._ticks(waiting[0]), _REORDERED * coding.reorders
        self._decode_times = [first - (delay - n) * self._period for n in range(delay)]
        self._last_decoded, self._until = -math.inf, -math.inf
        self._latest = deque[int](maxlen=64)

    def advance(self, until: float) -> None:
        """Write what the pictures before that time need."""
        self._until = (until - self.origin) / _TICK
        needed = (n + 1 for n, picture in enumerate(self._waiting) if picture.seconds < until)
        for _ in range(max(needed, default=0)):
            picture = self._waiting.popleft()
            if picture.coding is not None and picture.coding.signature == self._signature:
                self._write(picture)

    @property
    def end(self) -> Fraction | None:
        """The time from which its pictures must be hidden, if it has any such."""
        shown = [ticks for ticks in self._latest if ticks < self._until]
        later = [ticks for ticks in self._latest if ticks >= self._until]
        return min(max(shown) + self._period, *later) * _TICK if shown and later else None

    def close(self) -> None:
        self.container.close()

    def abandon(self) -> None:
        abandon(self.container)

    def _ticks(self, picture: Coded) -> int:
        return self._hidden.get(picture.seconds, round((picture.seconds - self.origin) / _TICK))

    def _write(self, picture: Coded) -> None:
        """Not every input says when a picture is decoded: it is when an earlier one is shown."""
        shown = self._ticks(picture)
        decoded = int(max(heapq.heappushpop(self._decode_times, shown), self._last_decoded + 1))
        packet = av.Packet(picture.data)
        packet.stream, packet.time_base, packet.is_keyframe = self._stream, _TICK, picture.is_key
        packet.pts, packet.dts, packet.duration = max(shown, decoded), decoded, self._period
        if shown < 0 and self._last_decoded == -math.inf:
            # Firefox plays from the first packet's time, whatever the edit list says.
            packet.pts = -1
        self._last_decoded = decoded
        self._latest.append(shown)
        self.container.mux(packet)

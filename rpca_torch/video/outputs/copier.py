"""Writing an input's own coded pictures to an MP4, which shows just a stretch of them.

Pictures depend on the last key frame, and some on later ones. Those are written too, and the file's
edit list hides them.
"""

import heapq
import math
import struct
from collections import deque
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av

from ..sources.tape import Coded, copy_stream
from .encoder import abandon, open_output

_TICK = Fraction(1, 90_000)
_REORDERED = 4
"""The most pictures that are decoded before one and shown after it."""


class PacketCopier:
    """Takes pictures from ``waiting``, a key frame first, and shows those from ``start`` on."""

    def __init__(
        self, path: Path, waiting: deque[Coded], start: float, period: float, durable: bool
    ) -> None:
        coding = waiting[0].coding
        assert coding is not None
        self._path, self._waiting, self._signature = path, waiting, coding.signature
        self._period = round(period / _TICK)
        self.origin = min(picture.seconds for picture in waiting if picture.seconds >= start)
        hidden = sorted(picture.seconds for picture in waiting if picture.seconds < start)
        self._hidden = {at: (n - len(hidden)) * self._period for n, at in enumerate(hidden)}
        """Their ticks, with no pause among them, which might be too long for an MP4."""
        self.container = open_output(path, _TICK, durable=durable, edited=True)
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

    def close(self) -> None:
        self.container.close()
        if shown := [ticks for ticks in self._latest if ticks < self._until]:
            later = (ticks for ticks in self._latest if ticks >= self._until)
            if (first_hidden := min(later, default=None)) is not None:
                _end_at(self._path, min(max(shown) + self._period, first_hidden) * _TICK)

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
        self._last_decoded = decoded
        self._latest.append(shown)
        self.container.mux(packet)


def _end_at(path: Path, seconds: Fraction) -> None:
    """Shorten the first track's edit, for which FFmpeg has no option."""
    with path.open("r+b") as file:
        if all(_enter(file, box) for box in (b"moov", b"trak", b"edts", b"elst")):
            version, count = struct.unpack(">B3xI", file.read(8))
            if count == 1:
                file.write(math.floor(1000 * seconds).to_bytes(8 if version else 4))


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

"""Taking `pieces` from an input's packets, and keeping a stream's latest ones."""

import io
import math
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import suppress

import av
from av.container import InputContainer, OutputContainer

from .packets import REORDER_FRAMES, Timed
from .pieces import Coded, Coding, Piece, Sound, SoundFormat
from .probe import Track, demux, to_seconds
from .source import DEFAULT_RATE, INSTANT

_PLAYABLE = {
    "h264": ("Baseline", "Constrained Baseline", "Main", "High"),
    "vp9": ("Profile 0",),
    "av1": ("Main",),
}
"""The codecs and profiles that browsers play in an MP4, at 8 bits and in 4:2:0."""
_FURTHEST_SOUND = 5.0
"""Sound that is stamped further than this from the pictures around it, and than pictures can be out
of their order, has a clock of its own."""
_COARSEST, _COARSE_FOR = 1.1, 3.0
"""Stamps that step back by less than the first are coarse, as where they are snapped to seconds.
For the next few seconds, sound that is stamped too early just follows on."""
MOST_HIDDEN = 600
"""If its key frame lies more pictures than this before a clip, to encode it takes less room."""
_MOST_BYTES, _MOST_ASIDE = 2**26, 2**14


def coding_of(stream: av.VideoStream, track: Track) -> Coding | None:
    """None unless a browser can play the packets as they are."""
    codec = stream.codec_context
    name = codec.codec.canonical_name
    is_playable = codec.profile in _PLAYABLE.get(name, ())
    has_own_shape = (stream.sample_aspect_ratio or 1) == (codec.sample_aspect_ratio or 1)
    if track.reordered or not is_playable or not has_own_shape:
        return None
    if codec.pix_fmt not in ("yuv420p", "yuvj420p"):
        return None
    header = codec.extradata or b""
    is_repeated = header.startswith(b"\0\0")  # as a broadcast has it before each key frame
    template = copy_stream(av.open(io.BytesIO(), "w", format="mp4"), stream)
    return Coding(
        template,
        (name, codec.width, codec.height, is_repeated or header),
        bool(codec.has_b_frames),
    )


def sound_format(container: InputContainer) -> SoundFormat | None:
    """A header may leave the rate and the channels open until the first sound comes."""
    if codec := next((t.codec_context for t in container.streams.audio if t.codec_context), None):
        return SoundFormat(codec.sample_rate or 48_000, codec.channels or 1, codec.bit_rate)
    return None


def copy_stream(container: OutputContainer, stream: av.VideoStream) -> av.VideoStream:
    return container.add_stream_from_template(stream, opaque=True)


class Tape:
    """The latest pieces, from the last key frame before ``needed_from``. Threads may share it."""

    def __init__(self) -> None:
        self.needed_from = 0.0
        self.is_copyable = True
        """Whether all its pictures so far could be copied, with no long way to a key frame."""
        self._since_key = 0
        self._pieces, self._followers = deque[Piece](), dict[int, deque[Piece]]()
        self._keys, self._bytes, self._lock = deque[Coded](), 0, threading.Lock()

    def add(self, piece: Piece) -> None:
        with self._lock:
            for queue in (self._pieces, *self._followers.values()):
                queue.append(piece)
            self._bytes += _size(piece)
            if isinstance(piece, Coded):
                self._keys.extend([piece] * piece.is_key)
                self._since_key = 0 if piece.is_key else self._since_key + 1
                self.is_copyable &= bool(piece.coding) and self._since_key < MOST_HIDDEN / 2
            self.is_copyable &= self._bytes < _MOST_BYTES / 2
            while self._bytes > _MOST_BYTES or self._has_spare_key():
                self._bytes -= _size(oldest := self._pieces.popleft())
                if self._keys and oldest is self._keys[0]:
                    self._keys.popleft()

    def follow(self) -> Generator[Piece | None, None, None]:
        """Those that it holds and all later ones, and None whenever there is no more yet."""
        with self._lock:
            queue = self._pieces.copy()
            self._followers[id(queue)] = queue
        try:
            while True:
                yield queue.popleft() if queue else None
        finally:
            with self._lock:
                del self._followers[id(queue)]

    def _has_spare_key(self) -> bool:
        return len(self._keys) > 1 and self._keys[1].seconds <= self.needed_from + INSTANT


def _size(piece: Piece) -> int:
    return len(piece.data) if isinstance(piece, Coded) else 8 * piece.frame.samples


class Tap:
    """Listens in on one pass over a container, whose pictures go on to be timed and decoded.

    Only pictures are timed, so sound is set aside until the picture after it has its time.
    """

    def __init__(self, index: int, with_sound: bool) -> None:
        self._index, self._with_sound = index, with_sound
        self._aside = deque[av.Packet](maxlen=_MOST_ASIDE)
        self._key: float | None = None
        """The time of the first key frame. No picture that is shown before it can be decoded."""
        self._last_picture: float | None = None
        self._shift: float | None = None
        """From the stamps to seconds."""
        self._sound_end: float | None = None
        self._stamped_end = self._coarse_until = -math.inf
        self._reach = _FURTHEST_SOUND

    def demux(self, container: InputContainer) -> Iterator[av.Packet]:
        """The packets of every track. Call it again after a seek."""
        tracks = container.streams.audio if self._with_sound else ()
        wanted = {self._index}
        if sound := next((track for track in tracks if track.codec_context), None):
            self._decoder, wanted = sound.codec_context, {self._index, sound.index}
        self._aside.clear()
        for packet in demux(container):
            if packet.stream_index in wanted:
                self._aside.append(packet)
            yield packet

    def pieces(self, item: Timed, track: Track, coding: Coding | None) -> Iterator[Piece]:
        """Call this with each picture's packet, before it is decoded."""
        packet, seconds = item
        stamp = track.stamp(packet)
        self._reach = _FURTHEST_SOUND + REORDER_FRAMES / (track.rate or DEFAULT_RATE)
        self._shift = None if stamp is None else seconds - stamp
        while self._aside and (earlier := self._aside.popleft()) is not packet:
            yield from self._hear(earlier, seconds)
        self._last_picture = seconds
        if self._key is None and packet.is_keyframe:
            self._key = seconds
        if self._key is not None and seconds >= self._key:
            yield Coded(seconds, bytes(packet) if coding else b"", packet.is_keyframe, coding)

    def rest(self) -> Iterator[Piece]:
        """The sound that follows the last picture."""
        while self._aside and self._last_picture is not None:
            yield from self._hear(self._aside.popleft(), self._last_picture)

    def _hear(self, packet: av.Packet, picture: float) -> Iterator[Sound]:
        """At its stamp, or else after the sound before it, or else with the picture."""
        if packet.stream_index == self._index:
            return
        earliest = picture if self._last_picture is None else min(picture, self._last_picture)
        with suppress(av.FFmpegError):  # what cannot be decoded leaves a silence
            for frame in self._decoder.decode(packet):
                times = [self._sound_end]
                if self._shift is not None and frame.pts is not None:
                    stamped = to_seconds(frame.pts, packet.time_base) + self._shift
                    times.insert(0, self._refined(stamped, frame.samples / frame.sample_rate))
                reach = earliest - self._reach, picture + self._reach
                near = [time for time in times if time is not None and reach[0] < time < reach[1]]
                if near or self._last_picture is not None:
                    sound = Sound([*near, picture][0], frame)
                    self._sound_end = sound.end
                    yield sound

    def _refined(self, stamped: float, length: float) -> float:
        if min(0.02, length / 2) < self._stamped_end - stamped < _COARSEST:
            self._coarse_until = stamped + _COARSE_FOR
        self._stamped_end, end = stamped + length, self._sound_end
        follows = end is not None and stamped < self._coarse_until and 0 < end - stamped < _COARSEST
        return end if follows and end is not None else stamped

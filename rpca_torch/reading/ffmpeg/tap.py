"""Taking media packets from an input's packets."""

import io
import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

import av
from av.container import InputContainer, OutputContainer
from av.stream import Disposition

from ..media import Coded, Coding, MediaPacket, Sound, SoundFormat, SoundTrack
from ..source import DEFAULT_RATE
from .packets import REORDER_FRAMES, Timed
from .probe import VideoTrack, demux, to_seconds

_PLAYABLE = {
    "h264": ("Baseline", "Constrained Baseline", "Main", "High"),
    "vp9": ("Profile 0",),
    "av1": ("Main",),
}
"""The codecs and profiles that browsers play in an MP4, at 8 bits and in 4:2:0."""
_FURTHEST_SOUND = 5.0
"""Sound that is stamped further than this from the pictures around it, and than pictures can be out
of their order, has a clock of its own."""
_COARSEST = 1.1
"""Stamps that step back by fewer seconds are coarse, as where they are snapped to seconds."""
_COARSE_SECONDS = 3.0
"""For so long after such a step, sound that is stamped too early just follows on."""
_MOST_ASIDE = 2**14
_CAMCORDER_NOTES = b"MDPM"
"""Marks the data, with a position by GPS, that AVCHD cameras put into each coded picture."""


def coding_of(
    stream: av.VideoStream, track: VideoTrack, opening: Sequence[av.Packet]
) -> Coding | None:
    """None unless a browser can play the packets as they are, and they tell of no place."""
    codec = stream.codec_context
    name = codec.codec.canonical_name
    is_playable = codec.profile in _PLAYABLE.get(name, ())
    has_own_shape = (stream.sample_aspect_ratio or 1) == (codec.sample_aspect_ratio or 1)
    if track.reordered or track.edits.is_spliced or not is_playable or not has_own_shape:
        return None
    if codec.pix_fmt not in ("yuv420p", "yuvj420p"):
        return None
    if any(_CAMCORDER_NOTES in bytes(packet) for packet in opening):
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
    tracks = (
        SoundTrack(
            rank,
            stream.codec_context.sample_rate or 48_000,
            stream.codec_context.channels or 1,
            stream.codec_context.bit_rate,
            {name: text for name, text in stream.metadata.items() if name in ("language", "title")},
        )
        for rank, stream in _ranked_sounds(container)
    )
    return tuple(tracks) or None


def _ranked_sounds(container: InputContainer) -> list[tuple[int, av.AudioStream]]:
    """The tracks of sound that have a decoder, in their order, each after its `SoundTrack.rank`."""
    streams = [stream for stream in container.streams.audio if stream.codec_context]
    ranking = sorted(streams, key=lambda stream: Disposition.default not in stream.disposition)
    return [(ranking.index(stream), stream) for stream in streams]


def copy_stream(container: OutputContainer, stream: av.VideoStream) -> av.VideoStream:
    return container.add_stream_from_template(stream, opaque=True)


class Tap:
    """Listens in on one pass over a container, whose pictures go on to be timed and decoded.

    Only pictures are timed, so sound is set aside until the picture after it has its time.
    """

    def __init__(self, index: int, with_sound: bool) -> None:
        self._index, self._with_sound = index, with_sound
        self._sounds: dict[int, _SoundDecoder] = {}
        """By the index of their tracks."""
        self._aside = deque[av.Packet](maxlen=_MOST_ASIDE)
        self._key: float | None = None
        """The time of the first key frame. No picture that is shown before it can be decoded."""
        self._last_picture: float | None = None
        self._shift: float | None = None
        """From the stamps to seconds."""
        self._reach = _FURTHEST_SOUND

    def demux(self, container: InputContainer) -> Iterator[av.Packet]:
        """The packets of every track. Call it again after a seek."""
        ranked = _ranked_sounds(container) if self._with_sound else ()
        self._sounds = {
            each.index: _SoundDecoder(each.codec_context, rank) for rank, each in ranked
        }
        self._aside.clear()
        for packet in demux(container):
            if packet.stream_index == self._index or packet.stream_index in self._sounds:
                self._aside.append(packet)
            yield packet

    def media(self, item: Timed, track: VideoTrack, coding: Coding | None) -> Iterator[MediaPacket]:
        """Call this with each picture's packet, before it is decoded."""
        packet, seconds = item
        if track.edits.is_spliced:  # hidden pictures hold up the sound, but its stamps are true
            self._reach, self._shift = math.inf, -track.origin
        else:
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

    def rest(self) -> Iterator[MediaPacket]:
        """The sound that follows the last picture."""
        while self._aside and self._last_picture is not None:
            yield from self._hear(self._aside.popleft(), self._last_picture)

    def _hear(self, packet: av.Packet, picture: float) -> Iterator[Sound]:
        """At its stamp, or else after the sound before it, or else with the picture."""
        if (decoder := self._sounds.get(packet.stream_index)) is None:
            return
        earliest = picture if self._last_picture is None else min(picture, self._last_picture)
        with suppress(av.FFmpegError):  # what cannot be decoded leaves a silence
            for frame in decoder.codec.decode(packet):
                times = [decoder.end]
                if self._shift is not None and frame.pts is not None:
                    stamped = to_seconds(frame.pts, packet.time_base) + self._shift
                    times.insert(0, decoder.refined(stamped, frame.samples / frame.sample_rate))
                reach = earliest - self._reach, picture + self._reach
                near = [time for time in times if time is not None and reach[0] < time < reach[1]]
                if near or self._last_picture is not None:
                    sound = Sound([*near, picture][0], frame, decoder.rank)
                    decoder.end = sound.end
                    yield sound


class _SoundDecoder:
    """One track's codec, and how far its sound has come."""

    def __init__(self, codec: av.AudioCodecContext, rank: int) -> None:
        self.codec, self.rank = codec, rank
        self.end: float | None = None
        """The time at which its latest sound ends."""
        self._stamped_end = self._coarse_until = -math.inf

    def refined(self, stamped: float, length: float) -> float:
        """The time of the next sound, which is its stamp unless the stamps are coarse."""
        if min(0.02, length / 2) < self._stamped_end - stamped < _COARSEST:
            self._coarse_until = stamped + _COARSE_SECONDS
        self._stamped_end = stamped + length
        if (
            self.end is not None
            and stamped < self._coarse_until
            and 0 < self.end - stamped < _COARSEST
        ):
            return self.end
        return stamped

"""An output's sound: every track that the input has, as AAC, which every MP4 player knows."""

import math
from collections.abc import Callable
from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Disposition

from ...reading.media import Coded, Sound, SoundTrack
from ...reading.source import Source

_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_SLACK_SECONDS = 0.03
"""Stamps jitter. Only beyond this is sound cut, or silence put in, to keep in step."""
_AHEAD_SECONDS = 2.0
_AHEAD_FRAMES = 8
"""Pictures come out of order, and sound before or after them, by less than the longer of these."""
_SHORT_PAUSE = 10
"""A silence of up to so many seconds is always encoded."""
_SPARE_SECONDS = 1800
"""So much of a track's longer silences is encoded too, as some players need that to keep in step.
Each second takes memory in the MP4's index, so the rest are left as gaps between the stamps."""
_LONGEST_GAP = 6 * 3600
"""In seconds. An MP4 cannot hold one of half a day."""


class _TrackEncoder:
    def __init__(
        self, container: OutputContainer, track: SoundTrack, origin: float, latest: float
    ) -> None:
        """Sound that has not come ``latest`` seconds after its picture is taken for a silence."""
        self._container, self._latest = container, latest
        self.origin = self._until = origin
        self._rate = min(_RATES, key=lambda rate: abs(rate - track.sample_rate))
        self._channels = min(2, track.channels)
        self._layout = "mono" if self._channels == 1 else "stereo"
        self._stream = container.add_stream("aac", self._rate, layout=self._layout)
        self._stream.metadata.update(track.tags)
        self._stream.disposition = Disposition(0) if track.rank else Disposition.default
        ample = self._channels * min(3 * self._rate, 64_000)
        self._stream.codec_context.bit_rate = max(min(track.bit_rate or ample, ample), 12_000)
        self._form: tuple[str, str, int] | None = None
        self._waiting = np.zeros((self._channels, 0), np.float32)
        self._written = 0
        """The number of the first sample that is `_waiting`."""
        self._spare = _SPARE_SECONDS * self._rate

    def add(self, sound: Sound) -> None:
        samples = self._convert(sound.frame)
        early = self._written + self._waiting.shape[1] - self._sample_at(sound.seconds)
        if abs(early) > _SLACK_SECONDS * self._rate or not self._written + self._waiting.size:
            self._be_silent_until(self._sample_at(sound.seconds))
            samples = samples[:, max(0, early) :]
        self._waiting = np.hstack([self._waiting, samples])

    def advance(self, until: float) -> None:
        """Write what it has up to that time."""
        self._until = until
        self._be_silent_until(self._sample_at(until - self._latest))
        count = max(0, self._sample_at(until) - self._written)
        due, self._waiting = np.hsplit(self._waiting, [count])
        self._write(due)

    def close(self) -> None:
        self._latest = 0.0
        self.advance(self._until)
        self._container.mux(self._stream.encode(None))

    def _sample_at(self, seconds: float) -> int:
        return round((seconds - self.origin) * self._rate)

    def _be_silent_until(self, sample: int) -> None:
        """A second at a time, so that memory does not depend on how long that is."""
        missing = sample - self._written - self._waiting.shape[1]
        if missing <= 0:
            return
        self._write(self._waiting)
        self._waiting = self._waiting[:, :0]
        is_long = missing > _SHORT_PAUSE * self._rate
        has_gaps = is_long and missing > self._spare
        self._spare -= missing if is_long and not has_gaps else 0
        while self._written < sample:
            count = min(self._rate, sample - self._written)
            self._write(np.zeros((self._channels, count), np.float32))
            if has_gaps:
                left = sample - self._written - self._rate
                self._written += min(max(0, left), _LONGEST_GAP * self._rate)

    def _write(self, samples: np.ndarray) -> None:
        if samples.size:
            frame = av.AudioFrame.from_ndarray(samples.copy(), "fltp", self._layout)
            frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
            frame.pts = self._written
            self._written += samples.shape[1]
            self._container.mux(self._stream.encode(frame))

    def _convert(self, frame: av.AudioFrame) -> np.ndarray:
        if (form := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._form:
            self._form, self._resampler = form, av.AudioResampler("fltp", self._layout, self._rate)
        parts = [part.to_ndarray() for part in self._resampler.resample(frame)]
        return np.nan_to_num(np.hstack([self._waiting[:, :0], *parts]))


class AudioMuxer:
    """Reads the input's media from ``start`` on, and gives their sound to a video that follows."""

    def __init__(
        self, source: Source, start: float, mute: bool, on_picture: Callable[[Coded], None] | None
    ) -> None:
        self.tracks = () if mute else source.sound or ()
        self._start = self._origin = start
        self._ahead = max(_AHEAD_SECONDS, _AHEAD_FRAMES / float(source.rate))
        self._media, self._sounds, self._read_to = source.media(start), list[Sound](), -math.inf
        self._on_picture = on_picture
        self._encoders: dict[int, _TrackEncoder] = {}
        """By the ranks of their tracks."""

    def attach(self, container: OutputContainer, origin: float) -> None:
        """Before any packet is written. The video's time 0 is the input's ``origin``."""
        self._origin = origin
        for track in self.tracks:
            self._encoders[track.rank] = _TrackEncoder(container, track, origin, self._ahead + 1)

    def read(self, until: float) -> None:
        while self._read_to < until + self._ahead and (media_packet := next(self._media, None)):
            if isinstance(media_packet, Sound):
                self._read_to = max(self._read_to, media_packet.seconds - self._ahead)
                if media_packet.rank < len(self.tracks) and media_packet.end > self._start:
                    self._sounds.append(media_packet)
            else:
                self._read_to = max(self._read_to, media_packet.seconds)
                if self._on_picture:
                    self._on_picture(media_packet)

    def cover(self, until: float, skipped: float = 0.0) -> None:
        """Write the sound up to that time. The video has ``skipped`` so many seconds of pauses."""
        if not self._encoders:
            return
        self.read(until)
        for encoder in self._encoders.values():
            encoder.origin = self._origin + skipped
        sounds, self._sounds = self._sounds, []
        for sound in sounds:
            if sound.seconds < until:
                self._encoders[sound.rank].add(sound)
            else:
                self._sounds.append(sound)
        for encoder in self._encoders.values():
            encoder.advance(until)

    def close(self) -> None:
        self.let_go()
        for encoder in self._encoders.values():
            encoder.close()

    def let_go(self) -> None:
        self._media.close()
        self._on_picture = None  # a cycle would keep its owner's encoder and threads

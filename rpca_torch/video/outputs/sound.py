"""An output's sound: whatever the input has, as AAC, which every MP4 player knows."""

import math
from collections import deque
from collections.abc import Callable
from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer

from ..sources.pieces import Coded, Sound, SoundFormat
from ..sources.source import Source

_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_SLACK_SECONDS = 0.03
"""Stamps jitter. Only beyond this is sound cut, or silence put in, to keep in step."""
_AHEAD_SECONDS, _AHEAD_FRAMES = 2.0, 8
"""Pictures come out of order, and sound before or after them, by less than the longer of these."""


class _SoundTrack:
    def __init__(
        self, container: OutputContainer, form: SoundFormat, origin: float, latest: float
    ) -> None:
        """Sound that has not come ``latest`` seconds after its picture is taken for a silence."""
        self._container, self._origin, self._latest = container, origin, latest
        self._until = origin
        self._rate = min(_RATES, key=lambda rate: abs(rate - form.sample_rate))
        self._channels = min(2, form.channels)
        self._layout = "mono" if self._channels == 1 else "stereo"
        self._stream = container.add_stream("aac", self._rate, layout=self._layout)
        ample = self._channels * min(3 * self._rate, 64_000)
        self._stream.codec_context.bit_rate = max(min(form.bit_rate or ample, ample), 12_000)
        self._form: tuple[str, str, int] | None = None
        self._waiting, self._written = np.zeros((self._channels, 0), np.float32), 0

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
        if count := min(self._waiting.shape[1], max(0, self._sample_at(until) - self._written)):
            samples, self._waiting = np.hsplit(self._waiting, [count])
            frame = av.AudioFrame.from_ndarray(samples.copy(), "fltp", self._layout)
            frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
            frame.pts, self._written = self._written, self._written + count
            self._container.mux(self._stream.encode(frame))

    def close(self) -> None:
        self._latest = 0.0
        self.advance(self._until)
        self._container.mux(self._stream.encode(None))

    def _sample_at(self, seconds: float) -> int:
        return round((seconds - self._origin) * self._rate)

    def _be_silent_until(self, sample: int) -> None:
        if (missing := sample - self._written - self._waiting.shape[1]) > 0:
            self._waiting = np.pad(self._waiting, ((0, 0), (0, missing)))

    def _convert(self, frame: av.AudioFrame) -> np.ndarray:
        if (form := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._form:
            self._form, self._resampler = form, av.AudioResampler("fltp", self._layout, self._rate)
        parts = [part.to_ndarray() for part in self._resampler.resample(frame)]
        return np.nan_to_num(np.hstack([self._waiting[:, :0], *parts]))


class Dubbing:
    """Reads the input's pieces from ``start`` on, and gives their sound to a video that follows."""

    def __init__(
        self, source: Source, start: float, mute: bool, on_picture: Callable[[Coded], None] | None
    ) -> None:
        self.form, self._start = None if mute else source.sound, start
        self._ahead = max(_AHEAD_SECONDS, _AHEAD_FRAMES / float(source.rate))
        self._pieces, self._sounds, self._read_to = source.pieces(start), deque[Sound](), -math.inf
        self._on_picture = on_picture
        self._track: _SoundTrack | None = None

    def attach(self, container: OutputContainer, origin: float) -> None:
        """Before any packet is written. The video's time 0 is the input's ``origin``."""
        self._track = self.form and _SoundTrack(container, self.form, origin, self._ahead + 1)

    def read(self, until: float) -> None:
        while self._read_to < until + self._ahead and (piece := next(self._pieces, None)):
            if isinstance(piece, Sound):
                self._read_to = max(self._read_to, piece.seconds - self._ahead)
                if self.form and piece.end > self._start:
                    self._sounds.append(piece)
            else:
                self._read_to = max(self._read_to, piece.seconds)
                if self._on_picture:
                    self._on_picture(piece)

    def cover(self, until: float) -> None:
        """Write the sound up to that time."""
        if self._track:
            self.read(until)
            while self._sounds and self._sounds[0].seconds < until:
                self._track.add(self._sounds.popleft())
            self._track.advance(until)

    def close(self) -> None:
        self.let_go()
        if self._track:
            self._track.close()

    def let_go(self) -> None:
        self._pieces.close()
        self._on_picture = None  # a cycle would keep its owner's encoder and threads

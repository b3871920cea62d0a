"""A video file. OpenCV reads an ordinary one from its start; PyAV reads the rest, and seeks."""

import hashlib
import itertools
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import av

from ...errors import VideoError, clock
from ...imaging import Frame
from ..dates.start import find_start
from ..ffmpeg import probe
from ..ffmpeg.colours import Colours
from ..ffmpeg.decoder import Picture, check_decodable, decode, pictures_from
from ..ffmpeg.framing import Framing
from ..ffmpeg.interlacing import may_be_interlaced
from ..ffmpeg.packets import Seeker
from ..ffmpeg.pixels import PixelConverter
from ..ffmpeg.tap import Tap, coding_of, sound_format
from ..media import MediaPacket
from ..source import Skim, Source, Warn
from . import capture
from .damage import DamageWatch
from .sampling import Sampler

_NEAR_SECONDS = 60
"""A frame is soon reached if a key frame comes at most so long before it."""
_SOUND_LEAD = 2.0
"""Sound may be stored this many seconds before its picture."""


class VideoFile(Source):
    """``full_depth`` is that of `PixelConverter`. ``quiet`` rules out OpenCV, which prints."""

    def __init__(
        self,
        path: Path,
        fps: Fraction | None = None,
        warn: Warn | None = None,
        full_depth: bool = False,
        quiet: bool = False,
    ) -> None:
        super().__init__(str(path), warn)
        self._path = path
        self._has_own_times = fps is None
        with probe.open_file(path) as container:
            index = probe.main_track(self.name, container, read_ahead=True).index
        with probe.open_file(path) as container:
            stream = next(track for track in container.streams.video if track.index == index)
            check_decodable(self.name, stream)
            opening: list[av.Packet] = []
            with suppress(av.FFmpegError):
                shown = (each for each in probe.demux(container, index) if not each.is_discard)
                opening += itertools.islice(shown, probe.OPENING_PACKETS)
            track = probe.describe(container, stream, opening, fps)
            self.rate = track.rate or self.assume_rate()
            self.count_from_header = probe.promised_count(container, stream, track)
            self._damage = DamageWatch(path, container, track, float(1 / self.rate))
            self._coding = coding_of(stream, track, opening)
            self._stated_length = (container.duration or 0) / av.time_base
            self.bit_rate = stream.codec_context.bit_rate or container.bit_rate or None
            timecodes = [each.metadata.get("timecode") for each in container.streams]
            self._tags = {"timecode": max(filter(None, timecodes), default="")}
            self._tags |= {**stream.metadata, **container.metadata}
            self.sound = sound_format(container) if fps is None else None
            codec = stream.codec_context.name
            colours, framing = Colours.of(stream), Framing.of(stream)
            framing = framing._replace(may_have_fields=may_be_interlaced(container, stream))
            self._is_ordinary = not quiet and capture.suits(path, container, stream, track)
            if opening:
                self.opening_digest = hashlib.sha256(opening[0]).hexdigest()[:16]
        self._seeker = Seeker(path, track, float(1 / self.rate))
        self._sampler = Sampler(self._seeker)

        with closing(pictures_from(self._seeker, 0.0, threaded=False)) as pictures:
            first = next(pictures, None)
        if first is None and self._is_cut_short():
            raise VideoError(f"{path}: the file is cut short before its first frame")
        if first is None:
            raise VideoError(f"{path}: no frame could be decoded (codec {codec!r})")
        self.converter = PixelConverter(self.name, first.frame, colours, framing, full_depth)
        self.picture_format = self.converter.format
        self._is_ordinary &= self.converter.is_plain
        self._first_seconds = first.seconds

    @property
    def signature(self) -> object:
        """Files can follow each other in a copied clip if this is the same, and not None."""
        if self._coding is None or self._seeker.track.edits.shown_count is not None:
            return None
        return self._coding.signature, self.converter.display.orientation, self.picture_format

    def keep_levels(self) -> None:
        self.converter.keeps_levels = True

    def read_date(self) -> None:
        self.start = find_start(self._path, self._tags, self._stated_length, self.warn, self.rate)

    @cached_property
    def length(self) -> float:
        """The seconds up to the end of the last frame. The header only says where to look."""
        with suppress(OSError), closing(self._seeker.packets(self._stated_length - 1)) as packets:
            shown = (seconds for packet, seconds in packets if not packet.is_discard)
            return max(shown, default=self._stated_length) + self._seeker.period
        return self._stated_length

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        # OpenCV seeks by counting frames at the average rate, which any pause defeats.
        if start <= self._first_seconds and self._is_ordinary:
            return self._watched(capture.read_frames(self._path, self._first_seconds, self), start)
        return self._decoded(start)

    def skim(self, start: float, how: Skim) -> Iterator[Frame]:
        return self._decoded(start, how)  # OpenCV would convert every frame's colours

    def _decoded(self, start: float, skim: Skim | None = None) -> Iterator[Frame]:
        pictures = pictures_from(self._seeker, start, self.warn_of_damage)
        return self._watched(self.converter.convert(pictures, skim), start)

    def _watched(self, frames: Iterator[Frame], start: float) -> Iterator[Frame]:
        frame = None
        for frame in self._damage.watch(frames, start, self):
            yield frame
        if frame is not None and self._is_cut_short():
            self.warn(f"the file is cut short: its readable frames end at {clock(frame.seconds)}")

    def sample(self, start: float, end: float, span: int, count: int) -> Iterator[Frame]:
        sample = self._sampler(start, end, span, count)
        return sample.chosen(self.converter.convert(sample.pictures))

    def stills(self, count: int) -> list[Frame]:
        """The key frames before evenly spaced times."""
        seeker, pictures = self._seeker, dict[float, list[Picture]]()
        for part in range(0 if self.converter.is_deep else count):
            with closing(seeker.packets(self._stated_length * (part + 1) / count)) as packets:
                if (key := next(packets, None)) and key.seconds not in pictures:
                    pictures[key.seconds] = [*decode([key], seeker.period, False, threaded=False)]
        whole = (each for each in itertools.chain(*pictures.values()) if not each.frame.is_corrupt)
        return [*self.converter.convert(whole)]

    def spans(self) -> list[tuple[float, float]]:
        with closing(self._seeker.packets(middle := self.length / 2)) as packets:
            key = next(packets, None)
        return [(0.0, self.length)] if key and middle - key.seconds < _NEAR_SECONDS else []

    def media(self, start: float) -> Generator[MediaPacket, None, None]:
        tap = Tap(self._seeker.track.index, with_sound=self._has_own_times)
        with closing(self._seeker.packets(start - _SOUND_LEAD, tap.demux)) as packets:
            for item in packets:
                yield from tap.media(item, self._seeker.track, self._coding)
        yield from tap.rest()

    def close(self) -> None:
        self._sampler.close()

    def _is_cut_short(self) -> bool:
        return probe.is_cut_short(self._path, self._seeker.track.index)

"""Asking PyAV what OpenCV cannot know: which track, its rate and times, and what is wrong."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, NamedTuple

import av
import numpy as np
from av.container import InputContainer
from av.format import Flags
from av.stream import Disposition

from ...errors import VideoError
from .timing import Ratio, choose_rate, fraction, usable_rate, usual_step

OPENING_PACKETS = 32
"""How many packets a track is judged by, beside those that its edit list hides."""
_PRIMING_SECONDS = 0.2
"""Audio codecs start up to this much before the picture, which is no delay of the picture."""
_AVI_PLACEHOLDER = 600
"""The rate that FFmpeg writes into an AVI in place of any above 1000."""


class Edits(NamedTuple):
    """What an MP4's edit list does to a track. FFmpeg marks the packets that it hides."""

    shown_count: int | None = None
    """How many frames are left, if it hides any."""
    is_spliced: bool = False
    """Whether it joins several stretches. The hidden packets between those have false stamps."""

    @classmethod
    def of(cls, container: InputContainer, stream: av.VideoStream) -> "Edits":
        entries = stream.index_entries
        if "mov" not in container.format.name.split(",") or not len(entries):
            return cls()
        ends = entries[0], entries[len(entries) - 1]
        if len(entries) == stream.frames and not any(entry.is_discard for entry in ends):
            return cls()
        shown = sum(not entry.is_discard for entry in entries)
        steps_back = any(b.timestamp < a.timestamp for a, b in itertools.pairwise(entries))
        return cls(shown, steps_back) if shown < max(len(entries), stream.frames) else cls()


@dataclass(frozen=True)
class VideoTrack:
    """How the packets of a video track are timed."""

    index: int
    rate: Fraction | None
    stamps: Literal["shown", "decoded"] | None
    """Whether packets say when they are shown, or only when decoded. Without, they are counted."""
    origin: float
    """The stamp at which a player shows 0:00."""
    reordered: bool
    """Whether the times of its packets are in another order than their pictures."""
    edits: Edits

    def stamp(self, packet: av.Packet) -> float | None:
        return _stamp(packet, self.stamps)


def open_container(target: str, **options: Any) -> InputContainer:
    """As ``av.open``, also where the tags are not UTF-8, which PyAV before 19 refuses."""
    if int(av.__version__.partition(".")[0]) < 19:
        options["metadata_errors"] = "replace"
    return av.open(target, "r", **options)


def open_file(path: Path) -> InputContainer:
    try:
        return open_container(f"file:{path.absolute()}")
    except av.FFmpegError as error:
        cause = error.strerror if isinstance(error, PermissionError) else _why_unreadable(path)
        raise VideoError(f"{path}: {cause}") from None


def _why_unreadable(path: Path) -> str:
    with path.open("rb") as file:
        signature = file.read(8)
    if not signature:
        return "the file is empty"
    if signature.endswith(b"ftyp"):
        return "the MP4 has no index (moov box), as when a recording is cut off unfinished"
    return "it is not a video file, or its header is damaged"


def demux(container: InputContainer, index: int | None = None) -> Iterator[av.Packet]:
    """The packets of one track or of all. Damage is passed over, and marks the packet after it."""
    failures = 0
    while True:
        try:
            for packet in container.demux() if index is None else container.demux(index):
                if packet.size:
                    packet.is_corrupt, failures = packet.is_corrupt or failures > 0, 0
                    yield packet
            return
        except IndexError:  # PyAV's way to end, if a track has appeared since it opened the input
            return
        except av.InvalidDataError:
            if (failures := failures + 1) > 1000:
                raise


def main_track(name: str, container: InputContainer, read_ahead: bool) -> av.VideoStream:
    """The largest of the tracks that move, and the first among equals. Cover art is no track."""
    tracks = [
        track
        for track in container.streams.video
        if Disposition.attached_pic not in Disposition(track.disposition)
    ]
    if not tracks:
        raise VideoError(f"{name}: it has no video stream (audio only, or damaged)")
    counts = Counter({track.index: track.frames for track in tracks})
    if read_ahead and len(tracks) > 1 and not all(counts.values()):
        with suppress(av.FFmpegError):
            pictures = (packet for packet in demux(container) if packet.stream_index in counts)
            counts = Counter(packet.stream_index for packet in itertools.islice(pictures, 200))

    def merit(track: av.VideoStream) -> tuple[bool, int]:
        moves = counts[track.index] > max(1, max(counts.values(), default=0) / 10)
        codec = track.codec_context
        return moves, codec.width * codec.height if codec else 0

    return max(tracks, key=merit)


def describe(
    container: InputContainer,
    stream: av.VideoStream,
    opening: Sequence[av.Packet],
    fps: Fraction | None,
) -> VideoTrack:
    """Judge a track by its header and its ``opening`` packets. ``fps`` overrides both."""
    name, codec = container.format.name, stream.codec_context
    kind: Literal["shown", "decoded"] = "decoded" if name in ("avi", "asf") else "shown"
    spaced = _filled_in([_stamp(p, "decoded") for p in opening]) if is_broadcast(container) else []
    if spaced:  # the pictures without a stamp can be timed only by their order
        kind = "decoded"
    stamps = [
        stamp
        for packet in opening
        if not packet.is_discard and (stamp := _stamp(packet, kind)) is not None
    ]
    coded_rate = fraction(codec.framerate) if codec else None
    reorders = bool(codec and codec.has_b_frames)
    edits = Edits.of(container, stream)
    if fps is not None or is_bare(container) or not stamps:
        return VideoTrack(stream.index, fps or usable_rate(coded_rate), None, 0.0, reorders, edits)

    step = usual_step(spaced or stamps, float(stream.time_base or 0))
    rate = choose_rate(
        [fraction(stream.average_rate), fraction(stream.guessed_rate), coded_rate], step
    )
    if name == "avi" and rate == _AVI_PLACEHOLDER != coded_rate:
        rate = None
    if rate is None or (step is None and len(stamps) > 1):
        return VideoTrack(stream.index, rate, None, 0.0, reorders, edits)
    unstamped = itertools.takewhile(lambda packet: _stamp(packet, kind) is None, opening)
    origin = min(stamps) - float(len(list(unstamped)) / rate)  # RTSP's first packet has no stamp
    if container.start_time is not None:
        earliest = container.start_time / av.time_base
        origin = earliest if origin - earliest > _PRIMING_SECONDS else origin
    return VideoTrack(stream.index, rate, kind, origin, reorders and kind == "decoded", edits)


def _filled_in(stamps: Sequence[float | None]) -> list[float]:
    """A stamp for each packet from the first stamped one to the last, or none if none is missing.

    A program stream stamps only the first of the pictures that share one of its packs.
    """
    known = {place: stamp for place, stamp in enumerate(stamps) if stamp is not None}
    if not known or len(known) == len(stamps) - min(known):
        return []
    places = range(min(known), max(known) + 1)
    return list(map(float, np.interp(places, list(known), list(known.values()))))


def promised_count(
    container: InputContainer, stream: av.VideoStream, track: VideoTrack
) -> int | None:
    count = track.edits.shown_count or stream.frames
    if not count and track.stamps and track.rate and container.duration:
        count = round(container.duration * track.rate / av.time_base)
    return count if 0 < count < 2**31 else None


def _stamp(packet: av.Packet, kind: str | None) -> float | None:
    ticks = None if kind is None else packet.pts if kind == "shown" else packet.dts
    return None if ticks is None else to_seconds(ticks, packet.time_base)


def to_seconds(ticks: int, unit: Ratio | None) -> float:
    return ticks * unit.numerator / unit.denominator if unit else 0.0


def is_bare(container: InputContainer) -> bool:
    """Whether it is just pictures in a row, for which FFmpeg makes up 25 a second."""
    name = container.format.name
    pictures = name == "image2" or name.endswith("_pipe")
    return pictures or Flags.no_timestamps in Flags(container.format.flags)


def is_broadcast(container: InputContainer) -> bool:
    """Whether it is of the kind of MPEG-TS: it has no index, and may lose data or start anew."""
    return Flags.ts_discont in Flags(container.format.flags)


def is_cut_short(path: Path, index: int) -> bool:
    """Whether the packets end before the header says that they do."""
    with open_file(path) as container:
        stream = next(track for track in container.streams.video if track.index == index)
        names, lead = container.format.name.split(","), 0.0
        if "avi" in names:  # FFmpeg shortens the duration by the share of the bytes that is missing
            return (stream.duration or 0) < stream.frames
        if "mp4" in names and stream.duration:
            only, promised = index, to_seconds(stream.duration, stream.time_base)
        elif "matroska" in names and container.duration:  # its one duration includes the sound
            only, promised = None, container.duration / av.time_base
            with suppress(av.FFmpegError):  # and the lead of its codec, which is before time 0
                opening = itertools.islice(demux(container), OPENING_PACKETS)
                lead = -min([0, *(to_seconds(p.pts or 0, p.time_base) for p in opening)])
        else:
            return False
        period = 1 / float(usable_rate(fraction(stream.guessed_rate)) or 1)
        enough = promised - max(lead, 2 * period) - 0.01
        with suppress(av.FFmpegError, OverflowError):
            container.seek(round(enough * av.time_base))
            if _reach(demux(container, only)) >= enough:
                return False
    with open_file(path) as container:  # a long packet, such as a subtitle, may lie further back
        return _reach(demux(container, only)) < enough


def _reach(packets: Iterable[av.Packet]) -> float:
    """The time up to which the packets last, or −∞ if the last one breaks off."""
    reach, whole = -math.inf, True
    with suppress(av.FFmpegError):
        for packet in packets:
            end = to_seconds((packet.pts or 0) + (packet.duration or 0), packet.time_base)
            reach, whole = max(reach, end), not packet.is_corrupt
    return reach if whole else -math.inf

"""``--join``: one camera's files as one recording."""

import bisect
import itertools
import math
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from ...errors import VideoError
from ...imaging import Frame
from ..ffmpeg.pixels import PixelConverter
from ..images import natural_key
from ..media import MediaPacket
from ..source import INSTANT, Skim, Source, Warn
from .file import VideoFile

_ROUNDING = 0.999
"""Names tell whole seconds, so a smaller gap or overlap between two files is none."""
_TOUCHING = 2 * _ROUNDING


class Joined(Source):
    """The files in the order of their times, or if one has none, of their names."""

    def __init__(
        self,
        name: str,
        paths: Sequence[Path],
        open_file: Callable[[Path, Warn], VideoFile],
        warn: Warn | None,
    ) -> None:
        super().__init__(name, warn)
        self._parts: list[VideoFile] = []
        self.files = list(map(str, paths))
        failures: list[OSError] = []
        distinct = {path.resolve(): path for path in paths}.values()
        for path in sorted(distinct, key=lambda path: [*map(natural_key, map(Path, path.parts))]):
            try:
                self._parts.append(open_file(path, partial(self._warn_about, path)))
            except OSError as error:
                failures.append(error)
                self.warn(f"skipped {error}")
        if not self._parts:
            raise VideoError(f"{name}: none of the files can be read; skipped {failures[0]}")
        if all(part.start for part in self._parts):
            _put_in_order(self._parts)
        elif any(part.start for part in self._parts):
            self.warn("not all of the files have a time, so they are joined in the order of names")
        first = self._parts[0]
        _agree_on_depth([part.converter for part in self._parts])
        for part in self._parts.copy():
            if part.converter.is_deep != first.converter.is_deep:
                self.warn(f"skipped {part.name}: its depth is not that of {first.name}")
                self._parts.remove(part)
            elif part.picture_format.size != first.picture_format.size:
                self._warn_about(part.name, f"its frames are resized to those of {first.name}")
        self.rate, self.start, self.picture_format = first.rate, first.start, first.converter.format
        self.sound = max((part.sound or () for part in self._parts), key=len) or None
        self.bit_rate = max(part.bit_rate or 0 for part in self._parts) or None
        counts = [part.count_from_header or 0 for part in self._parts]
        self.count_from_header = sum(counts) if all(counts) else None
        self._is_uniform = all(p.signature and p.signature == first.signature for p in self._parts)
        self._offsets, self._lock = [0.0], threading.Lock()
        """The seconds at which the files begin, as far as they have been needed."""

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        return self._read(VideoFile.frames, start)

    def skim(self, start: float, how: Skim) -> Iterator[Frame]:
        return self._read(partial(VideoFile.skim, how=how), start)

    def _read(self, read: Callable[..., Iterator[Frame]], start: float) -> Iterator[Frame]:
        last = -math.inf
        for part, offset in self._from(start):
            try:
                for frame in read(part, max(0.0, start - offset)):
                    last = max(offset + frame.seconds, last + INSTANT)
                    yield replace(frame, seconds=last)
            except OSError as error:  # a recorder deletes its oldest files
                self.warn(f"skipped {error}")
            part.close()

    def sample(self, start: float, end: float, span: int, count: int) -> Iterator[Frame]:
        """Each file gives its share of ``count``, by how many of the frames it holds."""
        shares: list[tuple[VideoFile, float, int]] = []
        for part, offset in self._from(start):
            left = span - sum(frames for *_, frames in shares)
            if left <= 0 or offset >= end:
                break
            seconds = min(end - offset, part.length) - max(0.0, start - offset)
            shares.append((part, offset, min(left, max(0, round(seconds * part.rate)))))
        totals = list(itertools.accumulate((frames for *_, frames in shares), initial=0))
        marks = [round(count * total / max(1, totals[-1])) for total in totals]
        for (part, offset, frames), (before, after) in zip(
            shares, itertools.pairwise(marks), strict=True
        ):
            if after > before:
                with suppress(OSError):  # it is reported when its turn comes
                    found = part.sample(
                        max(0.0, start - offset), end - offset, frames, after - before
                    )
                    yield from (replace(each, seconds=offset + each.seconds) for each in found)

    def spans(self) -> list[tuple[float, float]]:
        return [(offset, offset + part.length) for part, offset in self._from(0.0)]

    def media(self, start: float) -> Generator[MediaPacket | None, None, None]:
        for part, offset in self._from(start):
            with suppress(OSError), closing(part.media(max(0.0, start - offset))) as media:
                for media_packet in media:
                    yield media_packet.later(offset, copyable=self._is_uniform)

    def close(self) -> None:
        for part in self._parts:
            part.close()

    def place(self, seconds: float) -> tuple[str, float]:
        part, offset = next(self._from(seconds))
        return part.name, max(0.0, seconds - offset)

    def time_of_day(self, seconds: float, later: float = 0.0) -> datetime | None:
        part, offset = next(self._from(seconds))
        return part.time_of_day(seconds - offset, later)

    def filmed_at(self, seconds: float) -> datetime | None:
        part, offset = next(self._from(seconds))
        return part.filmed_at(seconds - offset)

    def _from(self, seconds: float) -> Iterator[tuple[VideoFile, float]]:
        """The file that holds this moment and those after it, each with its offset."""
        while self._offsets[-1] <= seconds + INSTANT and len(self._offsets) < len(self._parts):
            self._offset(len(self._offsets))
        first = max(0, bisect.bisect(self._offsets, seconds + INSTANT) - 1)
        return ((self._parts[at], self._offset(at)) for at in range(first, len(self._parts)))

    def _offset(self, index: int) -> float:
        with self._lock:
            while (count := len(self._offsets)) <= index:
                before, part = self._parts[count - 1 : count + 1]
                gap = 0.0
                if before.start and part.start:
                    # A camera that ignores the change of the clocks leaves no gap at it either.
                    shown = (part.start.shown() - before.start.shown()).total_seconds()
                    gap = part.start.instant - before.start.instant - before.length
                    gap = 0.0 if abs(shown - before.length) < _TOUCHING < abs(gap) else gap
                if gap < -_TOUCHING:
                    self._warn_about(part.name, f"it begins {-gap:.0f} s before {before.name} ends")
                self._offsets.append(self._offsets[-1] + before.length + gap * (gap > _ROUNDING))
            return self._offsets[index]

    def _warn_about(self, file: str | Path, message: str) -> None:
        self.warn(f"{file}: {message}")


def _agree_on_depth(converters: Sequence[PixelConverter]) -> None:
    """A camera's dark files are read as its bright ones are."""
    is_any_bright = any(each.format.is_well_exposed for each in converters)
    are_all_deep = all(each.is_deep for each in converters)
    for converter in converters:
        if is_any_bright:
            converter.take_as_well_exposed()
        if not are_all_deep:
            converter.give_up_depth()


def _put_in_order(parts: list[VideoFile]) -> None:
    """Sort files by their instants.

    A local time in the hour that comes twice is taken as whichever makes the longer unbroken run.
    """
    starts = {part: part.start for part in parts if part.start}
    if any(start.zone and "apple" not in start.origin for start in starts.values()):
        parts.sort(key=lambda part: starts[part].shown())  # its clock has shown a skipped time
        return
    if any(start.or_later for start in starts.values()):
        places = [(at, part) for part, s in starts.items() for at in (s.instant, s.or_later) if at]
        runs: list[list[tuple[float, VideoFile]]] = []
        for at, part in sorted(places, key=lambda place: place[0]):
            ends = (run for run in runs if abs(run[-1][0] + run[-1][1].length - at) < _TOUCHING)
            if (run := next(ends, None)) is None:
                runs.append(run := [])
            run.append((at, part))
        for run in sorted(runs, key=lambda run: (len(run), -run[0][0])):
            for at, part in run:
                part.start = starts[part] = starts[part]._replace(instant=at)
    parts.sort(key=lambda part: starts[part].instant)

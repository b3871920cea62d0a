"""Pictures from all over a span of a file, for a fraction of the cost of decoding it."""

import bisect
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...imaging import MOMENT_FRAMES, MOMENT_SECONDS, Frame
from ...imaging.images import evenly
from ..ffmpeg.decoder import Picture, decode, pictures_from
from ..ffmpeg.packets import REORDER_FRAMES, Seeker

_BUDGET = 320
"""How many frames are decoded for a sample, where the key frames are too few."""

Group = list[int]
"""The times of the packets from one key frame up to the next, in microseconds."""


class Sample(NamedTuple):
    pictures: Iterator[Picture]
    """Those that were chosen, and their partners."""
    partners: dict[int, int]
    """From each chosen picture's time to its partner's, which is a moment later. A picture that has
    no partner has its own time."""

    def chosen(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Of the frames that the pictures gave, those that were chosen, with their changes."""
        waiting = deque[tuple[Frame, int]]()
        for frame in frames:
            time = _micro(frame.seconds)
            if time in self.partners:
                waiting.append((frame, self.partners[time]))
            while waiting and waiting[0][1] <= time:
                first, partner = waiting.popleft()
                is_pair = partner == time and first is not frame and frame.image.dtype == np.uint8
                yield first.beside(frame.thumbnail) if is_pair else first
        yield from (frame for frame, _ in waiting)


class Sampler:
    """Takes key frames if there are enough, and otherwise also the frames that follow each."""

    def __init__(self, seeker: Seeker) -> None:
        self._seeker = seeker
        self._scout: Iterator[Picture] | None = None
        self._scouted = 0

    def __call__(self, start: float, end: float, span: int, count: int) -> Sample:
        whole, inside = self._survey(start, end, span)
        if max(map(len, whole), default=0) > 2 * _BUDGET:
            partners = _partners(whole, inside, evenly(sorted(inside), count))
            return Sample(self._read_through({*partners, *partners.values()}), partners)
        groups = whole
        if len(inside) > _BUDGET and len(groups) > 2:
            whole = [group for group in whole if group[0] in inside]
            groups = _trimmed(
                whole, len(whole) if len(whole) >= count / 2 else _BUDGET - len(whole)
            )
        wanted = evenly(sorted(inside.intersection(itertools.chain(*groups))), count)
        # One more picture gives the last of a group its partner.
        groups = [all_[: len(some) + 1] for all_, some in zip(whole, groups, strict=True)]
        partners = _partners(groups, inside, wanted)
        return Sample(self._read_groups(start, groups, {*partners, *partners.values()}), partners)

    def close(self) -> None:
        """It can be used again afterwards."""
        self._scout = None

    def _survey(self, start: float, end: float, span: int) -> tuple[list[Group], set[int]]:
        """The times of the span's frames, and the groups that hold them."""
        groups, times, beyond = list[Group](), list[int](), 0
        with closing(self._seeker.packets(start)) as packets:
            for packet, seconds in packets:
                if packet.is_keyframe or not groups:
                    groups.append([])
                groups[-1].append(_micro(seconds))
                if start <= seconds < end and not packet.is_discard:
                    times.append(_micro(seconds))
                beyond += seconds >= end or len(times) > span
                if beyond > REORDER_FRAMES:
                    break
        inside = set(sorted(times)[:span])
        return [group for group in groups if not inside.isdisjoint(group)], inside

    def _read_groups(
        self, start: float, groups: list[Group], wanted: set[int]
    ) -> Iterator[Picture]:
        """Decode the groups that hold a wanted time, afresh wherever packets are left out."""
        needed = {time for group in groups if not wanted.isdisjoint(group) for time in group}
        seeker = self._seeker
        last = max(needed, default=0) + _micro(REORDER_FRAMES * seeker.period)
        with closing(seeker.packets(start)) as packets:
            near = itertools.takewhile(lambda p: _micro(p.seconds) <= last, packets)
            for is_needed, run in itertools.groupby(near, lambda p: _micro(p.seconds) in needed):
                if is_needed:
                    for picture in decode(run, seeker.period, seeker.track.reordered):
                        if _micro(picture.seconds) in wanted and not picture.frame.is_corrupt:
                            yield picture

    def _read_through(self, wanted: set[int]) -> Iterator[Picture]:
        """With hardly a key frame to seek to, one decoder goes on from each sample to the next."""
        first, last = min(wanted), max(wanted)
        if self._scout is None or self._scouted >= first:
            self._scout = pictures_from(self._seeker, first / 1e6)
        for picture in self._scout:
            self._scouted = _micro(picture.seconds)
            if self._scouted in wanted:
                yield picture
            if self._scouted >= last:
                return


def _partners(groups: list[Group], inside: set[int], wanted: list[int]) -> dict[int, int]:
    """As `Sample.partners`. A partner is in the same group, so that it costs little to decode."""
    partners = dict(zip(wanted, wanted, strict=True))
    for group in groups:
        times = sorted(inside.intersection(group))
        for place, time in enumerate(times):
            if time in partners:
                near = times[place : place + 1 + MOMENT_FRAMES]
                partners[time] = next(
                    (t for t in near if t - time >= _micro(MOMENT_SECONDS)), near[-1]
                )
    return partners


def _trimmed(groups: list[Group], budget: int) -> list[Group]:
    """The groups cut to the greatest common length at which they fit the budget."""
    lengths = range(2, max(map(len, groups)) + 1)
    length = 1 + bisect.bisect(lengths, budget, key=lambda n: sum(min(n, len(g)) for g in groups))
    return [group[:length] for group in groups]


def _micro(seconds: float) -> int:
    return round(seconds * 1e6)

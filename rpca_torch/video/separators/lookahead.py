"""Seeing what lies ahead in a recording, while decoding it once.

The frames just ahead wait in memory for their turn. Beyond those, the source is sampled by seeks.
"""

import copy
import itertools
from collections import deque
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from ...background.scenes import SceneWatcher
from ..sources import Frame, Reader


class Lookahead:
    """Hands out a recording in stretches, each of which ends at a cut at the latest."""

    def __init__(self, reader: Reader, frames: Iterable[Frame], room: int) -> None:
        self.reader, self.room, self.watcher = reader, room, SceneWatcher()
        self._source = self._watch(frames)
        self._waiting = deque[tuple[Frame, bool]]()
        self.at_cut = False
        """Whether the next frame begins a new scene."""

    def peek(self, length: int) -> tuple[list[Frame], bool]:
        """The next stretch's first frames, none at the end, and whether they are all of it."""
        frames: list[Frame] = []
        while len(frames) < min(length, self.room):
            if not self._is_next(len(frames)):
                return frames, True
            frames.append(self._waiting[len(frames)][0])
            self.at_cut = self._waiting[0][1]
        return frames, len(frames) == length or not self._is_next(len(frames))

    def take(self, length: int) -> Iterator[Frame]:
        for count in range(length):
            if not self._is_next(0) or (count and self._waiting[0][1]):
                return
            yield self._waiting.popleft()[0]

    def key_frames(self, length: int, count: int) -> list[Tensor]:
        """Up to ``count`` frames from all over the next stretch."""
        near, whole = self.peek(length)
        far = [] if whole else self._sample(near, length - len(near), count)
        if far:  # as far apart as the far ones, or a person who pauses here would count as scenery
            span = min(length, (far[-1].seconds - near[-1].seconds) * self.reader.source.rate)
            even = round(len(near) * len(far) / max(span, len(far)))
            share = max(1, even, min(count // 4, len(near)) - len(far))
            far = _spread(far, round(count * len(far) / (len(far) + share)))
            count = min(share, max(1, count - len(far)))
        return [torch.from_numpy(frame.image) for frame in _spread(near, count) + far]

    def _sample(self, near: list[Frame], span: int, count: int, retry: bool = True) -> list[Frame]:
        """Frames after the ``near`` ones that show the same scene."""
        watcher, after = copy.deepcopy(self.watcher), near[-1].seconds
        samples, votes = list[Frame](), list[int]()
        for frame in self.reader.sample(after, span, max(1, count * span // (span + len(near)))):
            cut, decided = watcher.see(image := torch.from_numpy(frame.image))
            samples.append(frame)
            votes.append(1 if not cut and decided and decided[-1] is image else -1)
            if cut:
                break
        # The scene ends where its lead is greatest, as a frame of another may match by chance.
        leads = list(itertools.accumulate(votes, initial=0))
        end = leads.index(max(leads))
        if retry and 2 * end < len(samples):  # it ends early, so look at it more closely
            span = min(span, round((samples[end].seconds - after) * self.reader.source.rate))
            samples.clear()
            return self._sample(near, max(1, span), count, retry=False)
        return [frame for frame, vote in zip(samples[:end], votes, strict=False) if vote > 0]

    def _is_next(self, place: int) -> bool:
        """Whether there is a frame at this place in the queue, and it begins no later scene."""
        self._waiting.extend(itertools.islice(self._source, max(0, place + 1 - len(self._waiting))))
        return place < len(self._waiting) and not (place and self._waiting[place][1])

    def _watch(self, frames: Iterable[Frame]) -> Iterator[tuple[Frame, bool]]:
        """Each frame, and whether it is the first after a cut."""
        undecided = deque[Frame]()

        def verdicts() -> Iterator[tuple[bool, list[Tensor]]]:
            for frame in frames:
                undecided.append(frame)
                yield self.watcher.see(torch.from_numpy(frame.image))
            yield self.watcher.finish()

        for cut, decided in verdicts():
            for index in range(len(decided)):
                yield undecided.popleft(), cut and not index


def _spread(frames: list[Frame], count: int) -> list[Frame]:
    count = min(count, len(frames))
    return [frames[(2 * index + 1) * len(frames) // (2 * count)] for index in range(count)]

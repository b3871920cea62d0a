"""Seeing what lies ahead in a recording, while decoding it once.

The frames just ahead wait in memory for their turn. Beyond those, the source is sampled by seeks.
"""

import copy
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from ...background import layout
from ...background.layout import Reach, Shot
from ...background.scenes import SceneWatcher
from ..sources import Frame, Reader


class Watched(NamedTuple):
    frame: Frame
    motion: np.ndarray | None
    """The pose from the frame before, if the camera moved."""
    after_cut: bool
    adrift: int
    """As `SceneWatcher.adrift`."""


class Outlook(NamedTuple):
    """What lies ahead. Numbers and poses count from the next frame."""

    near: list[Shot]
    """Each of the frames that wait in memory."""
    far: list[Shot]
    reach: Reach
    """How many of them all one view can serve."""


class Lookahead:
    """Hands out a recording in stretches, each of which ends at a cut at the latest."""

    def __init__(self, reader: Reader, frames: Iterable[Frame], room: int) -> None:
        self.reader, self.room, self._watcher = reader, room, SceneWatcher()
        self._source = watch(frames, self._watcher)
        self._waiting = deque[Watched]()

    @property
    def next(self) -> Watched | None:
        return self._waiting[0] if self._is_next(0) else None

    def count_near(self, length: int) -> tuple[int, bool]:
        """How many of the next stretch's frames are at hand, and whether they are all of it."""
        count = 0
        while count < min(length, self.room) and self._is_next(count):
            count += 1
        return count, count == length or not self._is_next(count)

    def take(self, length: int, goes_on: Callable[[int, Watched], bool]) -> Iterator[Watched]:
        for count in range(length):
            if not (item := self.next) or (count and (item.after_cut or not goes_on(count, item))):
                return
            yield self._waiting.popleft()

    def look(self, length: int, count: int, last: Reach | None) -> Outlook:
        """Over the next ``length`` frames, with about ``count`` samples of those that are far."""
        at_hand, whole = self.count_near(length)
        near, pose = list[Shot](), np.eye(3)
        for number, item in enumerate(itertools.islice(self._waiting, at_hand)):
            pose = layout.after(pose, item.motion if number else None)
            near.append(Shot(torch.from_numpy(item.frame.image), number, pose))
        reach = layout.reach(near, last)
        if whole or at_hand >= layout.horizon(near, reach):
            return Outlook(near, [], reach)
        span = length - at_hand
        while True:
            far, end = self._sample(near, span, count)
            reach = layout.reach(shots := near + far, last)
            wanted = min(end, layout.horizon(shots, reach)) - at_hand
            if not 0 < wanted < span / 2:  # or else it ends early, so look at it more closely
                return Outlook(near, far, reach)
            span = round(wanted) + 1

    def _sample(self, near: list[Shot], span: int, count: int) -> tuple[list[Shot], float]:
        """Shots after the ``near`` ones that show the same scene, and the number where it ends."""
        watcher, rate = copy.deepcopy(self._watcher), float(self.reader.source.rate)
        after, pose = self._waiting[len(near) - 1].frame.seconds, near[-1].pose
        for item in itertools.islice(self._waiting, len(near), None):  # the watcher has seen them
            pose = layout.after(pose, item.motion)
        samples, votes, has_left = list[Shot](), list[int](), False
        for frame in self.reader.sample(after, span, max(1, count * span // (span + len(near)))):
            cut, decided = watcher.see(image := torch.from_numpy(frame.image), apart=True)
            pose = layout.after(pose, watcher.motion)
            samples.append(Shot(image, near[-1].number + (frame.seconds - after) * rate, pose))
            votes.append(1 if not cut and decided and decided[-1] is image else -1)
            if has_left := cut or not layout.shows(samples[-1], near[-1], least=0.01):
                break
        # The scene ends where its lead is greatest, as a frame of another may match by chance.
        leads = list(itertools.accumulate(votes, initial=0))
        end = leads.index(max(leads))
        shots = [shot for shot, vote in zip(samples[:end], votes, strict=False) if vote > 0]
        ends = has_left or end < len(samples)
        return shots, samples[min(end, len(samples) - 1)].number if ends else np.inf

    def _is_next(self, place: int) -> bool:
        """Whether there is a frame at this place in the queue, and it begins no later scene."""
        self._waiting.extend(itertools.islice(self._source, max(0, place + 1 - len(self._waiting))))
        return place < len(self._waiting) and not (place and self._waiting[place].after_cut)


def watch(frames: Iterable[Frame], watcher: SceneWatcher) -> Iterator[Watched]:
    undecided = deque[Watched]()

    def verdicts() -> Iterator[tuple[bool, list[torch.Tensor]]]:
        last, image = None, torch.empty(0)
        for frame in frames:
            if frame.image is not last:
                last, image = frame.image, torch.from_numpy(frame.image)
            verdict = watcher.see(image)
            undecided.append(Watched(frame, watcher.motion, False, watcher.adrift))
            yield verdict
        yield watcher.finish()

    for cut, decided in verdicts():
        for index in range(len(decided)):
            yield undecided.popleft()._replace(after_cut=cut and not index)

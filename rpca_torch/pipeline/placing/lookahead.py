"""Seeing what lies ahead in a recording.

The frames just ahead wait in memory for their turn. Beyond those, the source is sampled by seeks.
"""

import copy
import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...camera import SceneWatcher, trajectory
from ...imaging import Frame
from ..job import Job


class Lookahead:
    """Hands out the frames that ``watcher`` gives, and is the planner's `Ahead` for the latest."""

    def __init__(self, job: Job, frames: Iterator[Frame], watcher: SceneWatcher, room: int) -> None:
        self._job, self._source, self._watcher, self._room = job, frames, watcher, room
        self._waiting = deque[Frame]()

    def __iter__(self) -> Iterator[Frame]:
        while self._is_in_scene(0):
            yield self._waiting[0]
            self._waiting.popleft()

    def near(self, length: float) -> tuple[list[Frame], bool]:
        count = 0
        with self._job.stage("read_ahead", "reading ahead"):
            while count < min(length, self._room) and self._is_in_scene(count):
                count += 1
            whole = count == length or not self._is_in_scene(count)
        return [*itertools.islice(self._waiting, count)], whole

    def far(self, near: Sequence[Frame], length: int, count: int) -> tuple[list[Frame], float]:
        reader, watcher, last = self._job.reader, copy.deepcopy(self._watcher), near[-1]
        pose, samples, votes, has_left = last.pose, list[Frame](), list[int](), False
        for frame in itertools.islice(self._waiting, len(near), None):  # the watcher has seen them
            pose = trajectory.after(pose, frame.motion)
        with self._job.stage("read_ahead", "reading ahead"):
            for frame in reader.sample(last.seconds, length, count):
                decided = watcher.see(frame, apart=True)
                is_cut = any(each.cut is not None for each in decided)
                pose = trajectory.after(pose, watcher.latest.motion)
                number = last.number + (frame.seconds - last.seconds) * float(reader.source.rate)
                samples.append(replace(frame, number=number, pose=pose))
                votes.append(1 if watcher.latest in decided and not is_cut else -1)
                if has_left := is_cut or not trajectory.shows(samples[-1], last, least=0.01):
                    break
        # The scene ends where its lead is greatest, as a frame of another may match by chance.
        leads = list(itertools.accumulate(votes, initial=0))
        end = leads.index(max(leads))
        alike = [frame for frame, vote in zip(samples[:end], votes, strict=False) if vote > 0]
        ends = has_left or end < len(samples)
        return alike, samples[min(end, len(samples) - 1)].number if ends else math.inf

    def _is_in_scene(self, place: int) -> bool:
        """Whether there is a frame at this place in the queue, and it begins no later scene."""
        self._waiting.extend(itertools.islice(self._source, max(0, place + 1 - len(self._waiting))))
        return place < len(self._waiting) and (not place or self._waiting[place].cut is None)

"""The key frames that have gone by."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...camera import trajectory
from ...imaging import Frame
from ...imaging.images import evenly
from .span import Way


class KeyFrames:
    """Frames of the present scene. Their poses are against a place near the latest frame's."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.frames = capacity, list[Frame]()
        self.way: Way | None = None
        """Of the camera, when the last view was planned."""
        self.clean: list[Frame] | None = None
        """While views are too brief to tell who stands still: any background from before them."""
        self.here = np.eye(3)
        """The pose of the latest frame."""
        self.count, self.stride = 0, 1
        """How many frames `offer` has been given, and of how many it takes one."""

    def rebase(self, here: np.ndarray) -> None:
        """Change the common place, so that the latest frame has this pose."""
        back = here @ np.linalg.inv(self.here)
        self.frames, self.here = trajectory.rebased(self.frames, back), back @ self.here
        self.clean = self.clean and trajectory.rebased(self.clean, back)

    def offer(self, frame: Frame, span: float) -> None:
        """Keep evenly spaced frames of a run of unknown length: half to all of the capacity.

        When it is full the spacing doubles, until they reach back over ``span`` frames. From then
        on the oldest goes. A camera that has moved on gets a key frame at once.
        """
        while self.stride > 1 and self.stride * self.capacity >= 2 * span:
            self.stride //= 2  # the span was shortened
        while self.frames and self.frames[0].number <= self.count - span:
            del self.frames[0]
        is_new = bool(self.frames) and not trajectory.is_near(frame, self.frames[-1])
        if len(self.frames) >= self.capacity and (is_new or self.count % self.stride == 0):
            if self.stride * self.capacity < span:
                self.frames, self.stride = self.frames[::2], 2 * self.stride
            else:
                del self.frames[0]
        if is_new or self.count % self.stride == 0:
            self.frames.append(replace(frame, number=self.count))
        self.count += 1

    def spread(self, frames: Sequence[Frame], count: int, span: float) -> None:
        """Hold ``frames`` as if `offer` had taken them from ``count`` frames."""
        self.count, reach = count, min(count, span)
        while self.stride * self.capacity < reach:
            self.stride *= 2
        chosen = evenly(frames, self.capacity)
        numbers = np.linspace(count - reach, count - 1, len(chosen)).round()
        self.frames = [replace(key, number=at) for key, at in zip(chosen, numbers, strict=True)]
        self.here = chosen[-1].pose

    def split_off(self, count: int) -> "KeyFrames":
        """Take out those of the last ``count`` frames on offer, to begin anew with them."""
        later, first = KeyFrames(self.capacity), max(0, self.count - count)
        later.frames = [
            replace(f, number=f.number - first) for f in self.frames if f.number >= first
        ]
        later.here, later.count = self.here, self.count - first
        self.frames = [frame for frame in self.frames if frame.number < first]
        return later

    def keep(self, wanted: Callable[[Frame], bool]) -> None:
        """Forget the others. If few are left, new ones come more often."""
        count, self.frames = len(self.frames), list(filter(wanted, self.frames))
        if len(self.frames) < min(count, self.capacity / 2):
            self.stride = max(1, self.stride // 2)

"""Reading ahead: cutting a video into stretches, and gathering the key frames of each."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from ...background.scenes import KeyFrames, SceneWatcher
from ..sources import Frame


@dataclass
class Stretch:
    """A run of frames that share one background model."""

    start: float
    count: int
    key_frames: list[Tensor]
    new_scene: bool
    unsettled: int
    """How many of its frames showed no steady view."""


def find_stretches(
    frames: Iterable[Frame], length: int, capacity: int, status: Callable[[str], None]
) -> Iterator[Stretch]:
    """End a stretch after ``length`` frames, or at a cut.

    Within a scene every fifth key frame is carried into the next stretch, so that someone who
    stands still through a whole stretch is still told from the background.
    """
    watcher, times = SceneWatcher(), deque[float]()
    keys, carried, start, new_scene = KeyFrames(capacity), list[Tensor](), 0.0, True

    def decisions() -> Iterator[tuple[bool, list[Tensor]]]:
        for frame in frames:
            times.append(frame.seconds)
            yield watcher.see(torch.from_numpy(frame.image))
        yield watcher.finish()

    def close() -> Stretch:
        stretch = Stretch(start, keys.count, carried + keys.frames, new_scene, watcher.unsettled)
        watcher.unsettled = 0
        keys.frames.clear()
        return stretch

    for cut, decided in decisions():
        for image in decided:
            seconds = times.popleft()
            if keys.count and (cut or keys.count == length):
                stretch = close()
                carried, keys = [] if cut else stretch.key_frames[2::5], KeyFrames(capacity)
                yield stretch
                stretch.key_frames.clear()
            if not keys.count:
                start, new_scene = seconds, cut or not carried
            keys.add(image)
            cut = False
            if keys.count % 50 == 0:
                status(f"reading ahead, {keys.count} frames")
    yield close()

"""How well events match a clip's labels: quiet time inside them, and objects' time outside."""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

import numpy as np

from rpca_torch.video.sources import Reader, open_path
from scripts.benchmarks.harness import table
from scripts.benchmarks.labelled import FOREGROUND, SHADOW, Clip

Span = tuple[float, float]

QUIET_DISTANCE = 1.0
"""A labelled frame is quiet if it is more than this many seconds from any labelled object."""


def object_and_quiet_times(labels: Iterable[np.ndarray], rate: float) -> tuple[np.ndarray, ...]:
    """The middles, in seconds, of the frames that hold an object and of those that are quiet."""
    kinds = [((label == FOREGROUND).any(), (label <= SHADOW).any()) for label in labels]
    (objects, labelled), reach = np.transpose(kinds), int(QUIET_DISTANCE * rate)
    near = np.convolve(objects, np.ones(2 * reach + 1))[reach : reach + len(objects)] > 0
    return tuple((np.flatnonzero(frames) + 0.5) / rate for frames in (objects, labelled & ~near))


def count_inside(times: np.ndarray, events: list[Span]) -> int:
    return sum(any(start <= time < end for start, end in events) for time in times)


def compare(clips: list[Clip], scanners: dict[str, Callable[[Path], list[Span]]]) -> None:
    """Print a row for each clip, and one for all of their frames together."""
    counts = {}
    for clip in clips:
        with closing(Reader(open_path(clip.video))) as reader:
            rate = float(reader.source.rate)
        objects, quiet = object_and_quiet_times(clip.labels(), rate)
        found = [scan(clip.video) for scan in scanners.values()]
        counts[clip.name] = [
            [len(quiet), *(count_inside(quiet, events) for events in found)],
            [len(objects), *(len(objects) - count_inside(objects, events) for events in found)],
        ]
    counts["**all**"] = np.sum([*counts.values()], 0).tolist()

    def cells(total, *parts):
        return [total, *(f"{part / total:.0%}" if total else "–" for part in parts)]

    header = ["clip", "quiet frames", *(f"in events: {name}" for name in scanners)]
    header += ["object frames", *(f"outside events: {name}" for name in scanners)]
    table(header, ([name, *cells(*quiet), *cells(*held)] for name, (quiet, held) in counts.items()))

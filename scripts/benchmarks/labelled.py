"""Clips with ground truth, and the two measures of a method on them.

Two layouts are read: NAME.mp4 beside NAME.truth.mkv, and CDnet's folders with input/, groundtruth/
and temporalROI.txt. A label of 255 is foreground, up to 50 background, and the rest is not scored.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rpca_torch.reading.opening import open_path
from rpca_torch.reading.reader import Reader

FOREGROUND, SHADOW, UNSCORED = 255, 50, 128


def pictures(path: Path, gray: bool = False) -> Iterator[np.ndarray]:
    return (f.image[..., 0] if gray else f.image for f in Reader(open_path(path), gray=gray))


class Clip(NamedTuple):
    name: str
    video: Path
    truth: Path
    scored: range = range(2**31)

    def labels(self) -> Iterator[np.ndarray]:
        for index, label in enumerate(pictures(self.truth, gray=True)):
            yield label if index in self.scored else np.full_like(label, UNSCORED)

    def labelled_frames(self, most: int) -> set[int]:
        """The indices of up to ``most`` evenly spaced frames that have labels."""
        labelled = [
            index
            for index, label in enumerate(self.labels())
            if ((label == FOREGROUND) | (label <= SHADOW)).any()
        ]
        return {labelled[round(at)] for at in np.linspace(0, len(labelled) - 1, most)}

    def reference(self) -> np.ndarray:
        """Each pixel's median where it is labelled background; NaN with under five such frames."""
        chosen = self.labelled_frames(100)
        pairs = enumerate(zip(pictures(self.video), self.labels(), strict=True))
        seen = [
            np.where(label[..., None] <= SHADOW, frame, np.float32("nan"))
            for index, (frame, label) in pairs
            if index in chosen
        ]
        ordered = np.sort(seen, 0)  # NaN sorts last
        count = np.isfinite(ordered).sum(0, keepdims=True)
        low, high = (np.take_along_axis(ordered, (count - k) // 2, 0)[0] for k in (1, 0))
        return np.where(count[0] >= 5, (low + high) / 2, np.nan)


def find_clips(folder: Path) -> list[Clip]:
    clips = [
        Clip(name := truth.name.removesuffix(".truth.mkv"), truth.with_name(f"{name}.mp4"), truth)
        for truth in sorted(folder.rglob("*.truth.mkv"))
    ]
    for truth in sorted(folder.rglob("groundtruth")):
        clip = Clip(truth.parent.name, truth.with_name("input"), truth)
        if (span := truth.with_name("temporalROI.txt")).exists():
            clip = clip._replace(scored=_read_span(span))
        clips.append(clip)
    if not clips:
        raise SystemExit(f"{folder}: it holds no NAME.truth.mkv and no groundtruth folder")
    return clips


def _read_span(path: Path) -> range:
    numbers = re.findall(rb"\d+", path.read_bytes().replace(b"\0", b""))  # UTF-16 pads with zeros
    if len(numbers) != 2:
        raise SystemExit(f"{path}: it must hold the first and the last frame to score")
    return range(int(numbers[0]) - 1, int(numbers[1]))


class Score(NamedTuple):
    f_measure: float
    ghost: float
    """The background's mean error under the objects, in 8-bit levels."""


def score(results: Iterable[tuple], labels: Iterable[np.ndarray], reference: np.ndarray) -> Score:
    """``results`` holds each frame's (background, mask)."""
    known = np.isfinite(reference[..., 0])
    hits = claimed = present = error = count = 0
    for (background, mask), label in zip(results, labels, strict=True):
        found, objects = mask > 0, label == FOREGROUND
        hits += np.count_nonzero(found & objects)
        claimed += np.count_nonzero(found & (objects | (label <= SHADOW)))
        present += np.count_nonzero(objects)
        covered = objects & known
        errors = np.abs(background[covered] - reference[covered])
        error, count = error + float(errors.sum()), count + errors.size
    return Score(2 * hits / max(1, claimed + present), error / max(1, count))

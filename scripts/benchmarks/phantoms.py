"""How much of a background shows people who only passed, by a file of their boxes.

python -m scripts.benchmarks.phantoms VIDEO ...

Beside each VIDEO lies NAME.tracks.txt in MOTChallenge's form. A row has the frame, the person, and
the box as x, y, width and height. Frames and pixels count from 1.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from scripts.benchmarks.harness import COMMAND, hardware, run, table
from scripts.benchmarks.labelled import pictures

_FRAMES = 100
_MOST_WIDTH = 640
_SIDE_SHARE = 0.2
"""A box covers this share of its width on each side too."""
_END_PIXELS = 4
"""And so many pixels above and below."""
_LEAST_FREE = 5
"""In how many frames a pixel must be free for its scene to be known."""
_PHANTOM_LEVELS = 40


class FreeScene(NamedTuple):
    picture: np.ndarray
    """Each pixel's median where no box covers it."""
    judged: np.ndarray
    """The pixels that are covered in some frame, and free in enough."""

    @classmethod
    def of(cls, frames: np.ndarray, covered: np.ndarray) -> "FreeScene":
        free = (~covered).sum(0)
        ordered = np.sort(np.where(covered[..., None], np.int16(256), frames), 0)
        middles = ((free[None, ..., None] - odd) // 2 for odd in (1, 0))
        low, high = (np.take_along_axis(ordered, each, 0)[0] for each in middles)
        return cls((low + high) / 2, covered.any(0) & (free >= _LEAST_FREE))

    def phantoms(self, background: np.ndarray) -> np.ndarray:
        background = cv2.resize(background, self.judged.shape[::-1], interpolation=cv2.INTER_AREA)
        error = cv2.blur(np.abs(background - self.picture).max(2), (3, 3))
        return self.judged & (error > _PHANTOM_LEVELS)

    def share(self, background: np.ndarray) -> float:
        return self.phantoms(background).sum() / self.judged.sum()


def sampled(video: Path) -> tuple[np.ndarray, np.ndarray]:
    """Some evenly spaced frames, and what the boxes cover in each."""
    count = sum(1 for _ in pictures(video))
    chosen = set(np.linspace(0, count - 1, _FRAMES).astype(int))
    boxes = np.loadtxt(video.with_suffix(".tracks.txt"), delimiter=",", usecols=range(6), ndmin=2)
    frames, covers = [], []
    for index, frame in enumerate(pictures(video)):
        if index not in chosen:
            continue
        scale = min(1, _MOST_WIDTH / frame.shape[1])
        frames.append(cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA))
        covers.append(np.zeros(frames[-1].shape[:2], bool))
        for x, y, width, height in (boxes[boxes[:, 0] == index + 1, 2:] - (1, 1, 0, 0)) * scale:
            side = _SIDE_SHARE * width
            edges = x - side, x + width + side, y - _END_PIXELS, y + height + _END_PIXELS
            left, right, top, bottom = np.clip(edges, 0, None).astype(int)
            covers[-1][top:bottom, left:right] = True
    return np.stack(frames), np.stack(covers)


def still(video: Path) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        run([*COMMAND, video, "--scan", "--still", "-q", "-o", folder])
        return cv2.imread(str(Path(folder, f"{video.stem}.background.png")))[..., ::-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", type=Path, nargs="+")
    arguments = parser.parse_args()
    print(hardware())
    rows = []
    for video in arguments.videos:
        frames, covered = sampled(video)
        scene = FreeScene.of(frames, covered)
        shares = (scene.share(each) for each in (still(video), np.median(frames, 0)))
        rows.append([video.name, *(f"{share:.1%}" for share in shares)])
    table(["phantom pixels", "ours", "median"], rows)


if __name__ == "__main__":
    main()

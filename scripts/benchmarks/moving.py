"""What a moving camera costs in time and memory, beside a fixed one.

python -m scripts.benchmarks.moving [--only handheld pan] [--keep FOLDER]
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import cv2
import numpy as np

from scripts.benchmarks.harness import COMMAND, hardware, run, table
from scripts.footage import cameras, street
from scripts.footage.scenes import texture

RATE = 25


def walker(look, count):
    """1080p frames of a street that a figure keeps crossing."""
    scene = cv2.convertScaleAbs(street.street(1080, 1920))
    grain = np.random.default_rng(0).normal(0, 2, (1080 + 97, 1920, 3)).astype(np.int8)
    for index in range(count):
        figure = (300 + 9 * index % 1300, 760), (55, 170), 0
        picture = cv2.ellipse(scene.copy(), figure, (150, 40, 45), cv2.FILLED)
        picture = cameras.film(picture, look(index / RATE))
        yield cv2.add(picture, grain[index * 31 % 97 :][:1080], dtype=cv2.CV_8U)


def endless_pan(count):
    """640×360 frames that move on by 4 pixels each, over ground that never repeats."""
    tiles = (texture(360, 640, seed).astype(np.uint8) for seed in itertools.count())
    windows = (
        pair[:, left : left + 640].copy()
        for pair in map(np.hstack, itertools.pairwise(tiles))
        for left in range(0, 640, 4)
    )
    return itertools.islice(windows, count)


def compare(title, footage, folder, flags):
    rows, first = [], None
    for name, frames in footage.items():
        if not (video := folder / f"{name}.mp4").exists():
            cameras.write_video(video, frames, RATE)
        result = run([*COMMAND, video, "-q", "-o", folder / "out", "--overwrite", *flags])
        first = first or result
        ratios = result.seconds / first.seconds, result.peak_bytes / first.peak_bytes
        figures = f"{result.seconds:.1f}", f"{result.peak_bytes / 2**30:.2f}"
        rows.append([name, *figures, *(f"{ratio:.2f}" for ratio in ratios)])
    table([title, "seconds", "GiB", "time over the first", "memory over the first"], rows)


def handheld(folder):
    looks = {"fixed": lambda seconds: cameras.handheld(0), "handheld": cameras.handheld}
    for flags in ([], ["--mask"]):
        footage = {name: walker(look, 500) for name, look in looks.items()}
        compare(" ".join(["500 frames of 1080p", *flags]), footage, folder, flags)


def pan(folder):
    footage = {f"{count} frames": endless_pan(count) for count in (400, 4000)}
    compare("a pan that never returns", footage, folder, [])


def main():
    benchmarks = {function.__name__: function for function in (handheld, pan)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=benchmarks, default=list(benchmarks))
    parser.add_argument("--keep", type=Path, help="a folder that keeps the footage for next time")
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for name in arguments.only:
            benchmarks[name](folder)


if __name__ == "__main__":
    main()

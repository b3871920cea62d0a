"""Score the command, the OpenCV-style adapter, MOG2, KNN and the temporal median on labelled clips.

python -m scripts.benchmarks.score FOLDER [--only METHOD ...] [--no-ghost NAME ...] [--apart ...]
"""

import argparse
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from rpca_torch import OpenCVSubtractor
from scripts.benchmarks.harness import COMMAND, hardware, table
from scripts.benchmarks.labelled import find_clips, pictures, score


def command(video):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*COMMAND, video, "-o", folder, "--mask", "--lossless", "-q"], check=True)
        background, mask = (next(Path(folder).glob(f"*.{k}.mkv")) for k in ("background", "mask"))
        yield from zip(pictures(background), pictures(mask, gray=True), strict=True)


def tidy(mask):
    """The clean-up that the peers get: a 5×5 median filter and a closing."""
    mask = cv2.medianBlur(mask * np.uint8(255), 5)
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))


def streamed(make, finish, video):
    subtractor = make()
    for frame in pictures(video):
        mask = subtractor.apply(cv2.cvtColor(frame, cv2.COLOR_RGB2BGR))
        yield subtractor.getBackgroundImage()[..., ::-1], finish(mask)


def median(video):
    stride = 1 + sum(1 for _ in pictures(video)) // 100
    some = [frame for index, frame in enumerate(pictures(video)) if index % stride == 0]
    background = np.median(some, 0).round().astype(np.uint8)
    for frame in pictures(video):
        yield background, tidy(cv2.absdiff(frame, background).max(2) > 25)


METHODS = {
    "command": command,
    "adapter": partial(streamed, OpenCVSubtractor, lambda mask: mask),
    # Each peer's shadows, marked 127, count whichever way gives it the better mean.
    "MOG2": partial(streamed, cv2.createBackgroundSubtractorMOG2, lambda mask: tidy(mask > 0)),
    "KNN": partial(streamed, cv2.createBackgroundSubtractorKNN, lambda mask: tidy(mask == 255)),
    "median": median,
}


def report(title, rows, methods, digits, apart):
    groups = {"mean": rows.keys()}
    if apart:
        groups |= {"mean of those set apart": apart, "mean of the rest": rows.keys() - apart}
    means = {
        f"**{group}**": np.mean([rows[name] for name in names if name in rows], 0)
        for group, names in groups.items()
        if rows.keys() & names
    }
    lines = ([n, *(f"{v:.{digits}f}" for v in r)] for n, r in (rows | means).items())
    table([title, *methods], lines)


def masks(clips, arguments):
    f_measures, ghosts = {}, {}
    for clip in clips:
        reference = clip.reference()
        scores = [score(METHODS[m](clip.video), clip.labels(), reference) for m in arguments.only]
        f_measures[clip.name] = [result.f_measure for result in scores]
        if clip.name not in arguments.no_ghost:
            ghosts[clip.name] = [result.ghost for result in scores]
    report("F-measure", f_measures, arguments.only, 3, arguments.apart)
    report("ghost error", ghosts, arguments.only, 1, arguments.apart)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--no-ghost", nargs="+", default=[], help="clips whose light changes")
    parser.add_argument("--apart", nargs="+", default=[], help="clips to give a mean of their own")
    arguments = parser.parse_args()
    print(hardware())
    masks(find_clips(arguments.folder), arguments)


if __name__ == "__main__":
    main()

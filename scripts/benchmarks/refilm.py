"""Film labelled clips again through each kind of moving camera, and score what that costs.

python -m scripts.benchmarks.refilm FOLDER NAME [NAME ...] [--frames N] [--keep DIR]
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

from scripts.benchmarks.harness import hardware, table
from scripts.benchmarks.labelled import Clip, find_clips, pictures, score
from scripts.benchmarks.score import command
from scripts.footage.cameras import CAMERAS, film, write_video

RATE = 25
KINDS = {"fixed": lambda seconds: (0, 0, 1, 0), **CAMERAS}


def refilm(clip, kind, folder, most):
    """The last ``most`` frames of the clip, which is where the labels are."""
    first = max(0, sum(1 for _ in clip.labels()) - most)

    def filmed(frames, labels):
        for index, frame in enumerate(itertools.islice(frames, first, None)):
            yield film(frame, KINDS[kind](index / RATE), labels=labels)

    stem = folder / f"{clip.name}-{kind}"
    video = write_video(Path(f"{stem}.mp4"), filmed(pictures(clip.video), False), RATE)
    truth = write_video(Path(f"{stem}.truth.mkv"), filmed(clip.labels(), True), RATE, True)
    return Clip(stem.name, video, truth)


def f_measure(clip):
    nothing = np.full_like(next(pictures(clip.video)), np.nan, np.float32)
    return score(command(clip.video), clip.labels(), nothing).f_measure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--frames", type=int, default=600)
    parser.add_argument("--keep", type=Path, help="a folder to leave the new clips in")
    arguments = parser.parse_args()
    print(hardware())
    clips = [clip for clip in find_clips(arguments.folder) if clip.name in arguments.names]
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        scores = {
            clip.name: [f_measure(refilm(clip, kind, folder, arguments.frames)) for kind in KINDS]
            for clip in clips
        }
    scores["**mean**"] = np.mean([*scores.values()], 0)
    table(
        ["F-measure", *KINDS], ([name, *(f"{f:.3f}" for f in row)] for name, row in scores.items())
    )


if __name__ == "__main__":
    main()

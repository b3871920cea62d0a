"""What each trick for speed gains: the same work with it and without it.

python -m scripts.benchmarks.tricks CLIPS

CLIPS holds ``vtest.avi`` and ``car-detection.mp4``.
"""

import argparse
import itertools
import statistics
from functools import partial
from pathlib import Path
from unittest import mock

import cv2
import numpy as np

from rpca_torch import BackgroundSubtractor, OpenCVSubtractor
from scripts.benchmarks import adapter
from scripts.benchmarks.harness import hardware, table, timed
from scripts.benchmarks.labelled import pictures
from scripts.footage.scenes import to_tensor

PERIOD = 0.1
"""Seconds from frame to frame, which leave a slow machine some time between them too."""


def masking(video):
    """A function that gives the milliseconds for each frame's background and mask."""
    frames = to_tensor(np.stack([*itertools.islice(pictures(video), 0, 200, 4)]))
    subtractor = BackgroundSubtractor().fit(frames)
    subtractor(frames)  # the first use of each size compiles its kernels
    return lambda: 1000 * timed(lambda: [*map(subtractor, frames)])[1] / len(frames)


def paced(video):
    """A function that gives the milliseconds within which 19 frames in 20 return."""
    first = itertools.islice(pictures(video), 100)
    frames = [cv2.resize(frame[..., ::-1], adapter.SMALL) for frame in first]
    return lambda: np.percentile(adapter.milliseconds(OpenCVSubtractor(), frames, PERIOD)[1:], 95)


def compare(trick, work, measure, without):
    rounds = []
    for _ in range(3):
        with without():
            plain = measure()
        rounds.append((measure(), plain))
    tricked, plain = map(statistics.median, zip(*rounds, strict=True))
    return trick, work, f"{tricked:.1f}", f"{plain:.1f}", f"{1 - tricked / plain:.0%}"


def rows(clips):
    whole = partial(mock.patch, "rpca_torch.masks.excerpt._SIZES", 1)
    for name in ("vtest.avi", "car-detection.mp4"):
        yield compare(
            "leaving out calm lines", f"a frame of `{name}`", masking(clips / name), whole
        )
    no_pause = partial(mock.patch, "sys.setprofile", lambda function: None)
    work = "the adapter's 95th percentile, at 10 frames a second"
    yield compare("pausing a refit", work, paced(clips / "vtest.avi"), no_pause)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    clips = parser.parse_args().clips
    print(hardware())
    table(["trick", "median of three", "ms with it", "ms without", "gain"], rows(clips))


if __name__ == "__main__":
    main()

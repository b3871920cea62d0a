"""How long each frame takes in `OpenCVSubtractor` and in MOG2, fed at a camera's pace.

python -m scripts.benchmarks.adapter vtest.avi
"""

import argparse
import time
from pathlib import Path

import cv2
import numpy as np

from rpca_torch import OpenCVSubtractor
from scripts.benchmarks.harness import hardware, table
from scripts.benchmarks.labelled import pictures

SIZE, RATE = (320, 240), 25


def milliseconds(subtractor, frames, period):
    times, started = [], time.perf_counter()
    for index, frame in enumerate(frames):
        time.sleep(max(0, started + index * period - time.perf_counter()))
        before = time.perf_counter()
        subtractor.apply(frame)
        times.append(1000 * (time.perf_counter() - before))
    return np.array(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    frames = [cv2.resize(frame[..., ::-1], SIZE) for frame in pictures(parser.parse_args().video)]
    print(hardware())
    cases = {
        f"`OpenCVSubtractor`, fed {RATE} frames a second": (OpenCVSubtractor, 1 / RATE),
        "`OpenCVSubtractor`, fed flat out": (OpenCVSubtractor, 0),
        "MOG2, fed flat out": (cv2.createBackgroundSubtractorMOG2, 0),
    }
    rows = []
    for name, (make, period) in cases.items():
        times = milliseconds(make(), frames, period)[1:]
        rows.append((name, *(f"{v:.1f}" for v in (times.mean(), np.median(times), times.max()))))
    table(["ms a frame at 320×240, after the first", "mean", "median", "slowest"], rows)


if __name__ == "__main__":
    main()

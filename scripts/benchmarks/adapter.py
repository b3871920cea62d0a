"""How long each frame takes in `OpenCVSubtractor` and in MOG2.

python -m scripts.benchmarks.adapter vtest.avi
"""

import argparse
import itertools
import time
from pathlib import Path

import cv2
import numpy as np

from rpca_torch import OpenCVSubtractor
from scripts.benchmarks.harness import hardware, table
from scripts.benchmarks.labelled import pictures
from scripts.footage.street import street

SIZE, SMALL, RATE = (640, 480), (320, 240), 25


def milliseconds(subtractor, frames, period):
    times, started = [], time.perf_counter()
    for index, frame in enumerate(frames):
        time.sleep(max(0, started + index * period - time.perf_counter()))
        before = time.perf_counter()
        subtractor.apply(frame)
        times.append(1000 * (time.perf_counter() - before))
    return np.array(times)


def flat_out(name, frames):
    makers = OpenCVSubtractor, cv2.createBackgroundSubtractorMOG2
    rounds = [[milliseconds(make(), frames, 0).mean() for make in makers] for _ in range(3)]
    ours, theirs = np.median(rounds, 0)
    return name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"


def empty_street(count):
    """With noise of two levels."""
    random, scene = np.random.default_rng(0), street(*SIZE[::-1])
    noises = (2 * random.standard_normal(scene.shape, np.float32) for _ in range(count))
    return [cv2.convertScaleAbs(scene + noise) for noise in noises]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    video = parser.parse_args().video
    frames = [cv2.resize(frame[..., ::-1], SIZE) for frame in pictures(video)]
    print(hardware())
    clips = {f"`{video.name}`": frames, "an empty street with noise": empty_street(len(frames))}
    header = ["ms a frame at 640×480, median of three", "`OpenCVSubtractor`", "MOG2", "ratio"]
    table(header, itertools.starmap(flat_out, clips.items()))
    small = [cv2.resize(frame, SMALL) for frame in frames]
    times = milliseconds(OpenCVSubtractor(), small, 1 / RATE)[1:]
    row = "`OpenCVSubtractor`", *(f"{v:.1f}" for v in (times.mean(), np.median(times), times.max()))
    table([f"ms a frame at 320×240, fed {RATE} a second", "mean", "median", "slowest"], [row])


if __name__ == "__main__":
    main()

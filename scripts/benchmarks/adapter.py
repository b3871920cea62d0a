"""How long each frame takes in `OpenCVSubtractor`, in `step`, in the mask alone, and in MOG2.

python -m scripts.benchmarks.adapter vtest.avi [--baseline CHECKOUT]
"""

import argparse
import copy
import json
import time
from pathlib import Path

import cv2
import numpy as np
import torch

from rpca_torch import BackgroundSubtractor, OpenCVSubtractor
from scripts.benchmarks.harness import add_baseline, hardware, python_with, run, table, timed
from scripts.footage.street import street

SIZE, SMALL, RATE = (640, 480), (320, 240), 25


def read(video, size=SIZE):
    capture, frames = cv2.VideoCapture(str(video)), []
    while (frame := capture.read()[1]) is not None:
        frames.append(cv2.resize(frame, size))
    return frames


def milliseconds(subtractor, frames, period=0):
    times, started = [], time.perf_counter()
    for index, frame in enumerate(frames):
        time.sleep(max(0, started + index * period - time.perf_counter()))
        before = time.perf_counter()
        subtractor.apply(frame)
        times.append(1000 * (time.perf_counter() - before))
    return np.array(times)


def step_over_adapter(frames):
    """The time of `BackgroundSubtractor.step` with all its outputs, over that of the adapter."""
    video = torch.from_numpy(np.stack(frames)[..., ::-1].copy()).permute(0, 3, 1, 2).contiguous()
    subtractor, started = BackgroundSubtractor(), time.perf_counter()
    for frame in video:
        subtractor.step(frame)
    seconds = time.perf_counter() - started
    copy.deepcopy(subtractor)  # its last refit ends before the adapter begins
    return 1000 * seconds / milliseconds(OpenCVSubtractor(), frames).sum()


def empty_street(count):
    """With noise of two levels."""
    random, scene = np.random.default_rng(0), street(*SIZE[::-1])
    noises = (2 * random.standard_normal(scene.shape, np.float32) for _ in range(count))
    return [cv2.convertScaleAbs(scene + noise) for noise in noises]


@torch.no_grad()
def mask_alone(frames):
    """What the mask adds to a `BackgroundSubtractor`'s milliseconds for a frame."""
    video = torch.from_numpy(np.stack(frames)[..., ::-1].copy()).permute(0, 3, 1, 2)
    masked, plain = BackgroundSubtractor().fit(video), BackgroundSubtractor(output="foreground")
    plain.load_state_dict(masked.state_dict())
    added = [timed(lambda f=f: masked(f), 2)[1] - timed(lambda f=f: plain(f), 2)[1] for f in video]
    return 1000 * np.mean(added)


def measure(video):
    """Print our milliseconds and MOG2's, for each row."""
    frames, makers = read(video), (OpenCVSubtractor, cv2.createBackgroundSubtractorMOG2)
    clips = frames, empty_street(len(frames))
    rows = [[milliseconds(make(), clip).mean() for make in makers] for clip in clips]
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    print(json.dumps([*rows, [mask_alone(frames[::8]), milliseconds(makers[1](), frames).mean()]]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    add_baseline(parser)
    arguments = parser.parse_args()
    print(hardware())
    video, checkouts = arguments.video, [None, *filter(None, [arguments.baseline])]
    code = f"from scripts.benchmarks.adapter import measure; measure({str(video)!r})"
    rounds = [[json.loads(run(python_with(c, code)).output) for c in checkouts] for _ in range(3)]
    own, *baseline = np.median(rounds, 0)
    names = f"the adapter, `{video.name}`", "the adapter, an empty street with noise"
    rows = [
        [name, f"{ours:.1f}", *(f"{each:.1f} ({ours / each:.2f})" for each in others)]
        for name, (ours, *others) in zip(
            [*names, f"the mask alone on one core, `{video.name}`"],
            np.column_stack([own, *(each[:, 0] for each in baseline)]),
            strict=True,
        )
    ]
    title = "ms a frame at 640×480 (ours over them), median of three"
    table([title, "ours", "MOG2", *["baseline"] * len(baseline)], rows)
    ratio = np.median([step_over_adapter(read(video)) for _ in range(3)])
    print(f"\n`step` takes {ratio:.2f} times as long as the adapter.")
    times = milliseconds(OpenCVSubtractor(), read(video, SMALL), 1 / RATE)[1:]
    row = "`OpenCVSubtractor`", *(f"{v:.1f}" for v in (times.mean(), np.median(times), times.max()))
    table([f"ms a frame at 320×240, fed {RATE} a second", "mean", "median", "slowest"], [row])


if __name__ == "__main__":
    main()

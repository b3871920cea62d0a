"""Feed the command an hour of live input as fast as it takes it, and watch its memory.

python -m scripts.benchmarks.live_memory [--minutes 60] [--traffic]

The camera gives 320×240 at 10 frames a second. Something passes every 10 s, and the view changes
every 2 minutes, so that events, clips, boxes, fits and cuts all pile up. With ``--traffic``
it is a scan of one endless event instead, in which something passes every 2 s.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np
import psutil

from scripts.benchmarks.harness import COMMAND, hardware, table
from scripts.footage.scenes import render

RATE, PASS_FRAMES, PASSES_IN_A_VIEW = 10, 100, 12
FLAGS = ["--fps", str(RATE), "--events", "--boxes", "--clips", "--report", "--mask", "--still"]


def view(seed: int) -> list[bytes]:
    def where(t):
        return (100, 10 * (t - 50)) if 50 <= t < 78 else None

    return _as_y4m(render(PASS_FRAMES, (240, 320), seed=seed, where=where, side=36).frames)


def traffic() -> list[bytes]:
    def where(t):
        return 40 + 100 * (t // 20 % 2), 14 * (t % 20)

    return _as_y4m(render(PASS_FRAMES, (240, 320), where=where, side=36).frames)


def _as_y4m(frames) -> list[bytes]:
    return [b"FRAME\n" + cv2.cvtColor(frame, cv2.COLOR_RGB2YUV_I420).tobytes() for frame in frames]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--traffic", action="store_true")
    arguments = parser.parse_args()
    minutes, sizes = arguments.minutes, []
    views = [traffic()] * 2 if arguments.traffic else [view(seed) for seed in range(2)]
    flags = ["--fps", str(RATE), "--scan", "--clips", "--report"] if arguments.traffic else FLAGS
    with tempfile.TemporaryDirectory() as folder:
        line = [*COMMAND, "--live", "-", *flags, "-q", "-o", folder]
        with subprocess.Popen(line, stdin=subprocess.PIPE) as command:
            command.stdin.write(f"YUV4MPEG2 W320 H240 F{RATE}:1 Ip A1:1 C420jpeg\n".encode())
            for index in range(minutes * 60 * RATE):
                passes, place = divmod(index, PASS_FRAMES)
                command.stdin.write(views[passes // PASSES_IN_A_VIEW % 2][place])
                if index % RATE == 0:
                    sizes.append(psutil.Process(command.pid).memory_info().rss / 2**20)
        summary = json.loads(Path(folder, "stdin.json").read_text())

    # Memory rises and falls with each refit and each view, so a figure is the median of 2 minutes.
    marks = sorted({5, *np.linspace(0, minutes, 5)[1:].astype(int).clip(5)})
    medians = [statistics.median(sizes[60 * (mark - 2) : 60 * mark]) for mark in marks]
    rows = [(m, f"{s:.0f}", f"{s / medians[0]:.3f}") for m, s in zip(marks, medians, strict=True)]
    print(hardware())
    table(["minutes of input", "resident MiB", "over that at 5 minutes"], rows)
    counts = f"{summary['events']} events and {len(summary['cuts_seconds'])} cuts"
    print(f"\n{summary['frames']} frames with {counts} in {summary['timings']['total']:.0f} s")


if __name__ == "__main__":
    main()

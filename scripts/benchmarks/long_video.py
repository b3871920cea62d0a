"""An hour through `separate_video`, beside five minutes and beside the command with ``--mask``.

python -m scripts.benchmarks.long_video [--minutes 60]

The video is 160×120 at 10 frames a second, and something passes every 30 s.
"""

import argparse
import resource
import sys
import tempfile
from pathlib import Path

import av

from scripts.benchmarks.harness import COMMAND, hardware, run, table
from scripts.footage.recorder import looped, record

LOOP = """import sys, rpca_torch
for result in rpca_torch.separate_video(sys.argv[1], end=sys.argv[2]): pass"""


def measure(name, line):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, peak, _ = run(line)
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return name, f"{seconds:.0f}", f"{used:.0f}", f"{peak / 2**20:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as folder:
        piece, video = record(Path(folder, "piece.mp4"), 30, (120, 160)), Path(folder, "long.mp4")
        with av.open(str(video), "w") as output:
            for packet in looped(piece, output, 60 * minutes):
                output.mux(packet)
        lines = {
            f"`separate_video`, {n} minutes": [sys.executable, "-c", LOOP, video, 60 * n]
            for n in (5, minutes)
        }
        lines[f"`--mask`, {minutes} minutes"] = [*COMMAND, video, "--mask", "-q", "-o", folder]
        print(hardware())
        table(["run", "seconds", "CPU seconds", "peak MiB"], (measure(*x) for x in lines.items()))


if __name__ == "__main__":
    main()

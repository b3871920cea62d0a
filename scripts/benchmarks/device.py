"""Check a device's results against the CPU's, and print the speed of both.

python -m scripts.benchmarks.device --device cuda [--video FILE]

It exits with status 1 if a result differs by more than its limit. Each piece of work is first done
on a few frames, so that the times leave out loading; the command's includes its start-up.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import torch
from torch.nn.functional import interpolate

from rpca_torch import BackgroundSubtractor, RobustPCA, pcp, read_video
from scripts.benchmarks.harness import COMMAND, hardware, table

SAMPLE = Path(__file__).parents[2] / "sample_data" / "street.mp4"


def relative(found, expected):
    return float((found - expected).norm() / expected.norm())


def levels(found, expected):
    return 255 * float((found - expected).abs().mean())


def disagreement(found, expected):
    """One minus the F-measure."""
    return int((found != expected).sum()) / max(1, int(found.sum() + expected.sum()))


CHECKS = {
    "objective": (relative, 5e-4),
    "L": (relative, 1e-2),
    "gradient": (relative, 5e-2),
    "background": (levels, 0.5),
    "mask": (disagreement, 0.05),
}
"""How each result is compared. The limits allow for rounding that changes a solve's path."""


def solver(frames):
    grey = interpolate(frames.float().mean(1, keepdim=True) / 255, (240, 320), mode="area")
    result = pcp(grey.flatten(1).T)
    return {"objective": torch.tensor(result.objective), "L": result.low_rank}


def layer(frames):
    clip = interpolate(frames[:16] / 255, (112, 112), mode="area").requires_grad_()
    background, foreground = RobustPCA()(clip)
    foreground.square().sum().backward()
    return {"background": background.detach(), "gradient": clip.grad}


def subtractor(frames):
    model = BackgroundSubtractor().fit(frames)
    batches = [model(batch) for batch in frames.split(16)]
    return {
        "background": torch.stack([batch.background[0] for batch in batches]),
        "mask": torch.cat([batch.mask for batch in batches]),
    }


def in_process(work, frames, device):
    """The results, on the CPU, and the seconds."""
    frames, synchronize = frames.to(device), getattr(torch, torch.device(device).type).synchronize
    work(frames[:8])
    synchronize()
    started = time.perf_counter()
    results = work(frames)
    synchronize()
    seconds = time.perf_counter() - started
    return {name: result.cpu() for name, result in results.items()}, seconds


def command(video, end, device):
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--device", device, "--end", str(end), "--mask", "--lossless", "-o", folder]
        started = time.perf_counter()
        subprocess.run([*COMMAND, video, *flags], check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - started
        background, mask = (
            read_video(Path(folder) / f"{video.stem}.{name}.mkv", gray=True)
            for name in ("background", "mask")
        )
    return {"background": background[::16] / 255, "mask": mask > 127}, seconds


def compare(name, run, device):
    """A row for each result of ``run(device)``. The last cell says whether it is the CPU's."""
    (expected, cpu_seconds), (found, seconds) = run("cpu"), run(device)
    for result in expected:
        measure, limit = CHECKS[result]
        difference = measure(found[result], expected[result])
        figures = f"{cpu_seconds:.2f}", f"{seconds:.2f}", f"{difference:.1e}", f"{limit:g}"
        yield name, result, *figures, "yes" if difference <= limit else "NO"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", help="cuda (default), cuda:N, mps or cpu")
    parser.add_argument("--video", type=Path, default=SAMPLE)
    parser.add_argument("--end", type=float, default=8, help="how many seconds of it to use")
    arguments = parser.parse_args()
    device = arguments.device
    if not getattr(torch, torch.device(device).type).is_available():
        parser.error(f"torch finds no {device} device here; --device cpu tries the script itself")
    frames = read_video(arguments.video, end=arguments.end)
    print(f"{hardware(device)}; {len(frames)} frames of {frames.shape[3]}×{frames.shape[2]}")
    runs = {
        "`pcp`": partial(in_process, solver, frames),
        "`RobustPCA`": partial(in_process, layer, frames),
        "`BackgroundSubtractor`": partial(in_process, subtractor, frames),
        "`rpca-video --mask --lossless`": partial(command, arguments.video, arguments.end),
    }
    rows = [row for name, run in runs.items() for row in compare(name, run, device)]
    header = ["work", "result", "CPU seconds", f"{device} seconds", "difference", "limit", "agrees"]
    table(header, rows)
    sys.exit(any(row[-1] != "yes" for row in rows))


if __name__ == "__main__":
    main()

"""What a step of `pcp` costs beside the machine's limits, how it grows, and what it sends.

python -m scripts.benchmarks.scaling vtest.avi [--device cuda]
"""

from unittest import mock

import torch

from rpca_torch import pcp
from rpca_torch.falc.shards import Shards
from scripts.benchmarks.harness import hardware, table, timed, video_parser
from scripts.benchmarks.instances import frame_matrix

# Assumed for the projection, and not measured: one GPU's rates, the network, a call's latency.
GPU_FLOPS, GPU_BYTES, LINK_BYTES, CALL_SECONDS, EIGH_SECONDS = 15e12, 1.2e12, 10e9, 50e-6, 20e-3
TRANSFERS = 14
"""Matrices that a step reads or writes: 4 to form Z, 1 for ZᵀZ, 5 to shrink, 4 to update θ."""


def limits(device):
    """Floating-point operations and bytes per second."""
    square, long = torch.rand(2048, 2048, device=device), torch.rand(2**26, device=device)
    other = torch.empty_like(long)
    flops = 2 * 2048**3 / timed(lambda: square @ square, 5)[1]
    return flops, 3 * long.nbytes / timed(lambda: other.add_(long), 5)[1]


def step_flops(rows, columns, rank):
    """The Gram matrix, by its symmetry, and the two thin products."""
    return rows * columns * (columns + 4 * rank)


def steps(video, device):
    flops, bandwidth = limits(device)
    print(f"\nmatmul {flops / 1e9:.0f} GFLOP/s, memory {bandwidth / 1e9:.0f} GB/s")

    def rows():
        base = None
        for count, size in [(200, (320, 240)), (200, (1012, 759)), (2000, (320, 240))]:
            data, progress = frame_matrix(video, count, size).to(device), []
            result, seconds = timed(lambda: pcp(data, callback=progress.append))  # noqa: B023
            base, rank = base or seconds, sum(at.rank for at in progress) / len(progress)
            floors = step_flops(*data.shape, rank) / flops, TRANSFERS * data.nbytes / bandwidth
            times = (f"{1000 * part:.0f}" for part in (seconds / result.svd_count, *floors))
            growth = f"{seconds:.1f}", f"{seconds / base:.1f}"
            yield f"{len(data)}×{count}", *growth, result.svd_count, *times

    header = ["matrix", "seconds", "over the first", "steps", "ms a step"]
    table([*header, "ms at the matmul rate", "ms at the bandwidth"], rows())


def traffic(data):
    """The bytes and the calls that each process gives to collectives, for each step."""
    sizes = []

    def counted(method):
        return lambda shards, local: sizes.append(local.nbytes) or method(shards, local)

    names = ("sum", "max", "stack", "agree")
    with mock.patch.multiple(Shards, **{name: counted(getattr(Shards, name)) for name in names}):
        count = pcp(data).svd_count
    return sum(sizes) / count, len(sizes) / count


def sharing(video):
    cases = [(200, (160, 120)), (200, (320, 240)), (1000, (160, 120))]
    sent = {(count, size): traffic(frame_matrix(video, count, size)) for count, size in cases}
    rows = [(f"{w * h}×{n}", f"{b / 1e6:.2f}", f"{c:.0f}") for (n, (w, h)), (b, c) in sent.items()]
    table(["matrix", "MB a step", "calls a step"], rows)

    pixels, frames = 1920 * 1080 * 3, 1000
    work = step_flops(pixels, frames, 100) / GPU_FLOPS + TRANSFERS * 4 * pixels * frames / GPU_BYTES
    volume, calls = sent[cases[-1]]
    fixed = 2 * volume / LINK_BYTES + calls * CALL_SECONDS + EIGH_SECONDS
    rows = [
        (n, f"{5 * 4 * pixels * frames / n / 2**30:.1f}", f"{1000 * (work / n + fixed):.0f}")
        for n in (8, 64)
    ]
    table(["GPUs (projected: 1000 colour frames of 1080p)", "GiB each", "ms a step"], rows)


def main():
    arguments = video_parser(__doc__).parse_args()
    print(hardware(arguments.device))
    steps(arguments.video, arguments.device)
    sharing(arguments.video)


if __name__ == "__main__":
    main()

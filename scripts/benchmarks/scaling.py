"""How the time of `pcp` grows with the pixels and with the frames, and what it sends.

python -m scripts.benchmarks.scaling vtest.avi [--only pixels frames sharing] [--device cuda]
"""

from unittest import mock

from rpca_torch import pcp
from rpca_torch.falc.shards import Shards
from scripts.benchmarks.harness import hardware, table, timed, video_parser
from scripts.benchmarks.instances import frame_matrix

LARGER = {"pixels": (200, (1012, 759)), "frames": (2000, (320, 240))}

# Assumed for the projection, and not measured: one GPU's rates, the network, a call's latency.
GPU_FLOPS, GPU_BYTES, LINK_BYTES, CALL_SECONDS, EIGH_SECONDS = 15e12, 1.2e12, 10e9, 50e-6, 20e-3
TRANSFERS = 14
"""Matrices that a true step reads or writes: 4 to form Z, 1 for ZᵀZ, 5 to shrink, 4 to update θ."""


def step_flops(rows, columns, rank):
    """The Gram matrix, by its symmetry, and the two thin products."""
    return rows * columns * (columns + 4 * rank)


def growth(video, device, kinds):
    def rows():
        base = None
        for count, size in [(200, (320, 240)), *(LARGER[kind] for kind in kinds)]:
            data = frame_matrix(video, count, size).to(device)
            result, seconds = timed(lambda: pcp(data), 1 if base else 3)  # noqa: B023
            base = base or seconds
            times = f"{seconds:.1f}", f"{seconds / base:.1f}"
            yield f"{len(data)}×{count}", *times, result.svd_count, result.rank, f"{result.gap:.1e}"

    table(["matrix", "seconds", "over the first", "steps", "rank", "`gap`"], rows())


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
    parser, parts = video_parser(__doc__), [*LARGER, "sharing"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    print(hardware(arguments.device))
    if kinds := [kind for kind in LARGER if kind in arguments.only]:
        growth(arguments.video, arguments.device, kinds)
    if "sharing" in arguments.only:
        sharing(arguments.video)


if __name__ == "__main__":
    main()

"""Time `pcp` with ``max_rank=3`` on frames, beside AccAltProj and on ten times the frames.

python -m scripts.benchmarks.capped vtest.avi

AccAltProj is the package ``rpca``. A pixel is far if L is over 0.1 from its median over time.
"""

from functools import partial

import torch

from rpca_torch import pcp
from scripts.benchmarks import peers
from scripts.benchmarks.harness import hardware, table, timed, video_parser
from scripts.benchmarks.instances import frame_matrix

RANK = 3
FAR = 0.1


def capped(data):
    return pcp(data, max_rank=RANK).low_rank


def measure(solve, data, repeats):
    solve(data[:400, :100].contiguous())  # the libraries' first calls
    low_rank, seconds = timed(partial(solve, data), repeats)
    misfit = torch.as_tensor(low_rank).to(data) - data.median(1, keepdim=True).values
    return seconds, float((misfit.abs_() > FAR).float().mean())


def main():
    arguments = video_parser(__doc__).parse_args()
    print(hardware(arguments.device))
    short = frame_matrix(arguments.video)
    results = {
        "`max_rank=3`, 200 frames": measure(capped, short.to(arguments.device), 3),
        "AccAltProj at rank 3, 200 frames": measure(
            partial(peers.nonconvex, tol=None, rank=RANK), short.double(), 2
        ),
        "`max_rank=3`, 2000 frames": measure(
            capped, frame_matrix(arguments.video, 2000).to(arguments.device), 2
        ),
    }
    least = next(iter(results.values()))[0]
    table(
        ["grey 320×240 frames", "seconds", "over the first", "far pixels"],
        (
            [name, f"{t:.2f}", f"{t / least:.1f}", f"{far:.2%}"]
            for name, (t, far) in results.items()
        ),
    )


if __name__ == "__main__":
    main()

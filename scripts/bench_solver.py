"""Time `pcp` beside other robust PCA solvers, and chart the result in docs/solver.png.

python scripts/bench_solver.py vtest.avi [--only frames square tall] [--device cuda] [--chart]

On frames each solver runs at its defaults. On planted matrices each is timed at the loosest
tolerance, of those tried, that recovers L to 1e-5. Every run has a process to itself.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import peers
import torch
from harness import DOCS, apart, hardware, table, with_peak
from instances import frame_matrix, planted, relative_error

TARGET = 1e-5
TOLERANCES = [1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7]
TITLES = {
    "frames": "200 grey 320×240 frames",
    "square": "planted 2000×2000, rank 100",
    "tall": "planted 20000×200, rank 10",
}
PLANTED = {"square": (2000, 2000, 100), "tall": (20_000, 200, 10)}
NONCONVEX = "rpca (non-convex, told the rank)"


class Result(NamedTuple):
    seconds: float
    peak: float
    """Extra memory, over the size of the matrix in float32."""
    objective: float
    error: float
    tol: float | None


def solvers(rank, device):
    """Each name's function, dtype and device."""
    single, double = torch.float32, torch.float64
    return {
        "rpca_torch, float32": (peers.ours, single, device),
        "rpca_torch, float64": (peers.ours, double, device),
        "torch IALM, float32": (peers.ialm, single, device),
        "torch IALM, float64": (peers.ialm, double, device),
        "pyrpca": (peers.pyrpca, double, "cpu"),
        "skpcp": (peers.skpcp, double, "cpu"),
        "sporco": (peers.sporco, double, "cpu"),
        NONCONVEX: (partial(peers.nonconvex, rank=rank), double, "cpu"),
    }


def measure(make, solve, dtype, device, tol):
    data, truth = make()
    given = data.to(device, dtype)
    solve(given[:200, :120].contiguous(), 1e-2)  # imports, and the libraries' first calls
    low_rank, seconds, peak = with_peak(lambda: solve(given, tol), device)
    data, low_rank = data.double(), torch.as_tensor(low_rank).cpu().double()
    # The objective of the exactly feasible pair (L, D − L), so that none gains by stopping early.
    objective = torch.linalg.svdvals(low_rank).sum()
    objective += peers.weight(data) * (data - low_rank).abs().sum()
    error = float("nan") if truth is None else relative_error(low_rank, truth)
    return Result(seconds, peak / (4 * data.numel()), float(objective), error, tol)


def at_target(*arguments):
    """Tighten the tolerance, by as much as the error asks for, until L is recovered."""
    result = apart(measure, *arguments, 1e-5)
    while result.error > TARGET and result.tol > TOLERANCES[-1]:
        needed = result.tol * TARGET / result.error
        tol = next((tol for tol in TOLERANCES if tol <= needed), TOLERANCES[-1])
        result = apart(measure, *arguments, tol)
    while looser := [t for t in TOLERANCES if result.tol < t <= result.tol * TARGET / result.error]:
        if (attempt := apart(measure, *arguments, looser[0])).error > TARGET:
            break
        result = attempt
    return result


def frames(video):
    return frame_matrix(video), None


def matrix(rows, columns, rank):
    return planted(rows, columns, rank, 0.05)[:2]


def compare(case, video, device):
    if case == "frames":
        entries, make = solvers(1, device).items(), partial(frames, video)
        return {name: apart(measure, make, *entry, None) for name, entry in entries}
    entries = solvers(PLANTED[case][2], device).items()
    return {name: at_target(partial(matrix, *PLANTED[case]), *entry) for name, entry in entries}


def show(case, results):
    fastest, reference = results["rpca_torch, float32"].seconds, results["pyrpca"].objective
    header = [TITLES[case], "seconds", "over ours", "extra memory", "objective over pyrpca's"]
    rows = [
        [
            name,
            f"{result.seconds:.2f}",
            f"{result.seconds / fastest:.1f}",
            f"{result.peak:.1f}×",
            f"{result.objective / reference - 1:+.1e}",
            *([f"{result.error:.1e}"] if case in PLANTED else []),
        ]
        for name, result in results.items()
    ]
    table(header + ["error in L"] * (case in PLANTED), rows)


def chart(cases, device):
    figure, axes = plt.subplots(1, len(cases), figsize=(12, 3), sharey=True, squeeze=False)
    for axis, (case, results) in zip(axes[0], cases.items(), strict=True):
        seconds = {name: result.seconds for name, result in results.items() if name != NONCONVEX}
        colours = ["#d9480f" if name.startswith("rpca_torch") else "#8d99a6" for name in seconds]
        axis.bar_label(axis.barh(list(seconds), seconds.values(), color=colours), fmt=" %.3g s")
        axis.set(title=TITLES[case], xticks=[], xlim=(0, 1.25 * max(seconds.values())))
        axis.spines[["top", "right", "bottom"]].set_visible(False)
    axes[0, 0].invert_yaxis()
    figure.supxlabel(f"Time to solve PCP; shorter is better. {hardware(device)}", fontsize=9)
    figure.tight_layout()
    figure.savefig(DOCS / "solver.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    parser.add_argument("--only", nargs="+", choices=TITLES, default=list(TITLES))
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--chart", action="store_true", help="replace docs/solver.png")
    arguments = parser.parse_args()
    print(hardware(arguments.device))
    cases = {}
    for case in arguments.only:
        cases[case] = compare(case, arguments.video, arguments.device)
        show(case, cases[case])
    if arguments.chart:
        chart(cases, arguments.device)


if __name__ == "__main__":
    main()

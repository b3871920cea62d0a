"""Time `pcp` beside other robust PCA solvers, and chart the result in docs/solver.png.

python -m scripts.benchmarks.solver vtest.avi [--only frames parts square tall] [--quick] [--chart]

On frames each solver runs at its defaults. On planted matrices each is timed at the loosest
tolerance, of those tried, that recovers L to 1e-5. Every run has a process to itself, and one
of under five seconds counts the best of three. ``parts`` times no peer: it sets the solve on frames
beside its own matrix products, and beside the cost of reading ``gap``.
"""

from functools import partial
from statistics import median
from typing import NamedTuple

import matplotlib.pyplot as plt
import torch

from rpca_torch import pcp
from scripts.benchmarks import peers
from scripts.benchmarks.harness import DOCS, apart, hardware, table, timed, video_parser, with_peak
from scripts.benchmarks.instances import frame_matrix, planted, relative_error

TARGET = 1e-5
START_UP = 10
"""Seconds that a process is allowed, beyond the limit, to load its libraries and its matrix."""
TOLERANCES = [1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7]
TITLES = {
    "frames": "200 grey 320×240 frames",
    "square": "planted 2000×2000, rank 100",
    "tall": "planted 20000×200, rank 10",
}
PLANTED = {"square": (2000, 2000, 100), "tall": (20_000, 200, 10)}
PRODUCTS = {f"aten::{name}" for name in ("mm", "mv", "addmm_", "addmv_")}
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
    if seconds < 5:  # one short run is at the mercy of whatever else the machine does
        seconds = min(seconds, timed(lambda: solve(given, tol), 2)[1])
    error = float("nan") if truth is None else relative_error(low_rank, truth)
    return Result(seconds, peak / (4 * data.numel()), peers.objective(data, low_rank), error, tol)


def attempt(limit, *arguments):
    try:
        return apart(measure, *arguments, limit=limit + START_UP)
    except TimeoutError:
        return None


def at_target(run):
    """Move the tolerance, by as much as the error asks for, to the loosest that recovers L."""
    result = run(1e-5)
    while result and result.error > TARGET and result.tol > TOLERANCES[-1]:
        needed = result.tol * TARGET / result.error
        result = run(next((tol for tol in TOLERANCES if tol <= needed), TOLERANCES[-1]))
    if result and (
        looser := [t for t in TOLERANCES if 1 < t / result.tol <= TARGET / result.error]
    ):
        other = run(looser[0])
        return other if other and other.error <= TARGET else result
    return result


def frames(video):
    return frame_matrix(video), None


def matrix(rows, columns, rank):
    return planted(rows, columns, rank, 0.05)[:2]


def compare(case, video, device, limit, quick):
    """Each solver's result, or None if it ran out of time."""
    make = partial(matrix, *PLANTED[case]) if case in PLANTED else partial(frames, video)
    results = {}
    for name, entry in solvers(PLANTED[case][2] if case in PLANTED else 1, device).items():
        if quick and name != "pyrpca" and entry[0] is not peers.ours:
            continue
        run = partial(attempt, limit, make, *entry)
        results[name] = at_target(run) if case in PLANTED else run(None)
    return results


def show(case, results, limit):
    fastest, reference = results["rpca_torch, float32"], results["pyrpca"]
    header = [TITLES[case], "seconds", "over ours", "extra memory", "objective over pyrpca's"]
    header += ["error in L"] * (case in PLANTED)

    def cells(result):
        if result is None:
            return [f"over {limit:.0f}", *[""] * 4]
        return [
            f"{result.seconds:.2f}",
            f"{result.seconds / fastest.seconds:.1f}",
            f"{result.peak:.1f}×",
            f"{result.objective / reference.objective - 1:+.1e}" if reference else "",
            f"{result.error:.1e}",
        ]

    table(header, ([name, *cells(result)][: len(header)] for name, result in results.items()))


def parts(video, device):
    data = frame_matrix(video).to(device)

    def products():
        with torch.profiler.profile() as profile:
            pcp(data)
        events = [event for event in profile.key_averages() if event.key in PRODUCTS]
        return sum(event.device_time_total or event.cpu_time_total for event in events) / 1e6

    measures = {
        "`pcp`": lambda: timed(lambda: pcp(data))[1],
        "floor: its matrix products alone": products,
        "`pcp`, and reading `gap`": lambda: timed(lambda: pcp(data).gap)[1],
    }
    rounds = [[measure() for measure in measures.values()] for _ in range(3)]
    times = [median(each) for each in zip(*rounds, strict=True)]
    rows = [(n, f"{t:.2f}", f"{t / times[0]:.2f}") for n, t in zip(measures, times, strict=True)]
    table(["median of three", "seconds", "over `pcp`"], rows)


def chart(cases, device, limit):
    figure, axes = plt.subplots(1, len(cases), figsize=(12, 3), sharey=True, squeeze=False)
    for axis, (case, results) in zip(axes[0], cases.items(), strict=True):
        convex = {name: result for name, result in results.items() if name != NONCONVEX}
        seconds = [result.seconds if result else limit for result in convex.values()]
        labels = [f" {r.seconds:.3g} s" if r else f" over {limit:.0f} s" for r in convex.values()]
        colours = ["#d9480f" if name.startswith("rpca_torch") else "#8d99a6" for name in convex]
        axis.bar_label(axis.barh(list(convex), seconds, color=colours), labels)
        axis.set(title=TITLES[case], xticks=[], xlim=(0, 1.3 * max(seconds)))
        axis.spines[["top", "right", "bottom"]].set_visible(False)
    axes[0, 0].invert_yaxis()
    figure.supxlabel(f"Time to solve PCP; shorter is better. {hardware(device)}", fontsize=9)
    figure.tight_layout()
    figure.savefig(DOCS / "solver.png", dpi=100)


def main():
    parser = video_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*TITLES, "parts"], default=list(TITLES))
    parser.add_argument("--limit", type=float, default=120, help="seconds for one solve")
    parser.add_argument("--quick", action="store_true", help="time no peer but pyrpca")
    parser.add_argument("--chart", action="store_true", help="write docs/solver.png")
    arguments = parser.parse_args()
    print(hardware(arguments.device))
    cases = {}
    for case in arguments.only:
        if case == "parts":
            parts(arguments.video, arguments.device)
            continue
        cases[case] = compare(
            case, arguments.video, arguments.device, arguments.limit, arguments.quick
        )
        show(case, cases[case], arguments.limit)
    if arguments.chart:
        chart(cases, arguments.device, arguments.limit)


if __name__ == "__main__":
    main()

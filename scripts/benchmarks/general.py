"""Time basis pursuit beside spgl1, and matrix completion beside CVXPY with SCS.

python -m scripts.benchmarks.general [--device cuda]

Each solver is timed at the loosest tolerance, in powers of ten, that recovers the answer to 1e-5.
"""

import argparse
import time

import cvxpy as cp
import torch
from spgl1 import spgl1

from rpca_torch import basis_pursuit, complete_matrix
from scripts.benchmarks.harness import hardware, table, timed
from scripts.benchmarks.instances import relative_error, sampled, sparse_signal


def at_target(solve, truth, repeats):
    time.sleep(0.5)  # so that the last library's threads have stopped spinning
    for tol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
        if (error := relative_error(solve(tol), truth)) <= 1e-5:
            break
    return f"{tol:.0e}", f"{error:.1e}", f"{timed(lambda: solve(tol), repeats)[1]:.3f}"


def pursuit(device):
    matrix, signal, measured = sparse_signal(4096, 50, 1024)
    given = [torch.from_numpy(part).to(device) for part in (matrix, measured)]
    solvers = {
        "`basis_pursuit`": lambda tol: basis_pursuit(*given, tol=tol).x,
        "spgl1": lambda tol: spgl1(matrix, measured, opt_tol=tol, bp_tol=tol)[0],
    }
    for name, solve in solvers.items():
        yield "50-sparse of 4096, 1024 measurements", name, *at_target(solve, signal, 9)


def completion(size, rank, share, device, with_peer):
    truth, observed = sampled(size, rank, share)

    def scs(tol):
        x, known = cp.Variable(truth.shape), observed.numpy().nonzero()
        problem = cp.Problem(cp.Minimize(cp.normNuc(x)), [x[known] == truth.numpy()[known]])
        problem.solve(cp.SCS, eps=tol)
        return x.value

    def ours(tol):
        return complete_matrix(truth.to(device), observed.to(device), tol=tol).x

    title = f"{size}×{size} of rank {rank}, {share:.0%} seen"
    yield title, "`complete_matrix`", *at_target(ours, truth, 2)
    if with_peer:
        yield title, "CVXPY with SCS", *at_target(scs, truth, 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    device = parser.parse_args().device
    print(hardware(device))
    rows = [
        *pursuit(device),
        *completion(200, 5, 0.3, device, with_peer=True),
        *completion(1000, 10, 0.15, device, with_peer=False),
    ]
    table(["problem", "solver", "tolerance", "error", "seconds"], rows)


if __name__ == "__main__":
    main()

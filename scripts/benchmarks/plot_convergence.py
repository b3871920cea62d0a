"""Plot the error against the count of shrinkages, in docs/convergence.png.

python -m scripts.benchmarks.plot_convergence

The paper finds that the count grows like log(1/ε), which on these axes is a straight line.
"""

import matplotlib.pyplot as plt
import torch

from rpca_torch import basis_pursuit, complete_matrix, pcp
from scripts.benchmarks.harness import DOCS
from scripts.benchmarks.instances import planted, relative_error, sampled, sparse_signal


def principal_components(tol):
    data, low_rank, _ = planted(500, 500, 25, 0.05)
    result = pcp(data, tol=tol)
    return result.svd_count, relative_error(result.low_rank, low_rank)


def pursuit(tol):
    matrix, signal, measured = map(torch.from_numpy, sparse_signal(4096, 50, 1024))
    solution = basis_pursuit(matrix, measured, tol=tol)
    return solution.shrinkage_count, relative_error(solution.x, signal)


def completion(tol):
    truth, observed = sampled(300, 5, 0.3)
    solution = complete_matrix(truth, observed, tol=tol)
    return solution.shrinkage_count, relative_error(solution.x, truth)


def main():
    problems = {
        "PCP, 500×500 of rank 25": principal_components,
        "basis pursuit, 50-sparse of 4096": pursuit,
        "completion, 300×300 of rank 5": completion,
    }
    figure, axis = plt.subplots(figsize=(7, 3.8), layout="tight")
    for name, solve in problems.items():
        counts, errors = zip(*(solve(10.0**-digits) for digits in range(2, 12)), strict=True)
        axis.semilogy(counts, errors, "o-", markersize=4, label=name)
    axis.set(xlabel="shrinkages", ylabel="relative error from the planted answer", xlim=(0, None))
    axis.grid(alpha=0.3)
    axis.legend(frameon=False)
    figure.savefig(DOCS / "convergence.png", dpi=100)


if __name__ == "__main__":
    main()

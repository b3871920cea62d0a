"""Reproduce Tables 5.1 and 5.2 of the paper: n = 500, ten seeds, float64.

python -m scripts.benchmarks.paper_tables
"""

import numpy as np
import torch

from rpca_torch import stable_pcp
from scripts.benchmarks.harness import hardware, table
from scripts.benchmarks.instances import planted, relative_error

# FALC's averages as the paper prints them, for PCP and for stable PCP. It gives no ℓ∞ residual.
PAPER = {
    "SVDs": ("40", "59.3"),
    "relative error in L": ("3.5e-09", "1.7e-05"),
    "relative error in S": ("1.3e-07", "3.7e-04"),
    "relative error in ‖L‖\\*": ("1.6e-10", "1.6e-05"),
    "relative error in ‖S‖₁": ("1.4e-08", "2.3e-04"),
    "largest error in a singular value": ("2.1e-07", "9.9e-03"),
    "largest error in S on the support": ("8.0e-07", "3.9e-03"),
    "largest entry of S off the support": ("0", "6.4e-05"),
    "rank": ("25", "25"),
    "‖L + S − D‖_F / ‖D‖_F": ("3.5e-09", "2.1e-05"),
    "‖L + S − D‖∞": ("", ""),
}


def measure(seed, delta, **options):
    data, low_rank, sparse = planted(500, 500, 25, 0.05, noise=delta, seed=seed)
    result = stable_pcp(data, delta, **options)
    values, true_values = torch.linalg.svdvals(torch.stack([result.low_rank, low_rank]))
    errors = (result.sparse - sparse).abs()
    return [
        result.svd_count,
        relative_error(result.low_rank, low_rank),
        relative_error(result.sparse, sparse),
        relative_error(values.sum(), true_values.sum()),
        relative_error(result.sparse.abs().sum(), sparse.abs().sum()),
        (values - true_values).abs().max(),
        errors[sparse != 0].max(),
        errors[sparse == 0].max(),
        result.rank,
        relative_error(result.low_rank + result.sparse, data),
        (result.low_rank + result.sparse - data).abs().max(),
    ]


def show(value):
    return f"{value:.3g}" if value >= 1 or not value else f"{value:.1e}"


def main():
    print(hardware())
    cases = [("PCP, `tol=5e-9`", 0.0, {"tol": 5e-9}), ("stable PCP, δ = 1e-4", 1e-4, {})]
    for column, (title, delta, options) in enumerate(cases):
        figures = np.array([measure(seed, delta, **options) for seed in range(10)]).T
        rows = [
            (name, paper[column], *map(show, (ours.mean(), ours.min(), ours.max())))
            for (name, paper), ours in zip(PAPER.items(), figures, strict=True)
        ]
        table([title, "paper's mean", "our mean", "min", "max"], rows)


if __name__ == "__main__":
    main()

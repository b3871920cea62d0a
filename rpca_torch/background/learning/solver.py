"""PCP on frames: the settings that apply, and the figures that a solve leaves for the record."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
import torch.distributed as dist
from torch import Tensor

from ...falc.rules import Progress
from ...falc.shards import Shards
from ...falc.svd import Method, gram
from ...falc.tensors import widest_float
from ...problems.noise import FrobeniusBound
from ...problems.pcp import Decomposition, Norm, stable_pcp

Figures = dict[str, Any]
"""The size of D, and the rank, residual, gap, singular values and convergence of its solve."""


class Solved(NamedTuple):
    result: Decomposition
    figures: Figures


@dataclass(frozen=True)
class Solver:
    """``delta`` is per pixel in both norms: a bound on each entry, or on their root mean square."""

    delta: float = 0.0
    norm: Norm = "inf"
    sparse_weight: float | None = None
    svd: Method = "auto"
    max_rank: int | None = None

    def solve(
        self,
        data: Tensor,
        tol: float,
        *,
        observed: Tensor | None = None,
        group: "dist.ProcessGroup | None" = None,
        on_progress: Callable[[Progress], object] = lambda progress: None,
    ) -> Solved:
        """Decompose ``data``, which holds one frame in each column."""
        shards, convergence = Shards(group), []
        rows = int(shards.sum(torch.tensor(len(data), device=data.device)))

        def record(progress: Progress) -> None:
            convergence.append((progress.steps, progress.residual))
            on_progress(progress)

        result = stable_pcp(
            data,
            self.delta * (math.sqrt(rows * data.shape[1]) if self.norm == "fro" else 1),
            self.norm,
            sparse_weight=self.sparse_weight,
            max_rank=self.max_rank,
            tol=tol,
            svd=self.svd,
            observed=observed,
            callback=record,
            group=group,
        )
        if self.max_rank:  # a Gram matrix would cost more than the solve
            values = result.singular_values
        else:
            values = gram(result.low_rank, shards, widest_float(data.device)).values
        figures = {
            "rows": rows,
            "columns": data.shape[1],
            "rank": result.rank,
            "objective": result.objective,
            "residual": result.residual,
            "gap": result.gap if math.isfinite(result.gap) else None,
            "svd_count": result.svd_count,
            "converged": result.converged,
            "singular_values": values[: result.rank].tolist(),
            "convergence": convergence,
        }
        return Solved(result, figures)

    def threshold(self, residuals: Callable[[], Tensor]) -> float:
        """The τ in S = softshrink(frame − L, τ). ``residuals`` gives a sample of frame − L."""
        if self.norm == "inf" or not self.delta:
            return self.delta
        sample = residuals()
        bound = FrobeniusBound(self.delta * math.sqrt(sample.numel()), Shards())
        return min(1.0, bound.split(lambda: [sample.clone()], 0.0).threshold)

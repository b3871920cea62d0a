"""Principal component pursuit (PCP) and its stable form."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypedDict, Unpack

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn.functional import pad

from ..falc import tensors
from ..falc.rules import ConvergenceWarning, Progress
from ..falc.shards import Shards
from ..falc.svd import Method
from ..falc.tensors import Array, check_number
from .pursuit import Norm, Settings, Start, pursue
from .standard_form import Matrix


@dataclass(frozen=True, repr=False, eq=False)
class Decomposition:
    """A matrix split into a low-rank part L and a sparse part S. It unpacks as ``L, S``.

    For a batch, each number is a tensor with the batch's shape.
    """

    low_rank: Tensor
    sparse: Tensor
    """Zero at missing entries."""
    rank: int
    objective: float
    """‖L‖* + μ‖S‖₁."""
    residual: float
    """‖L + S + y − D‖_F / ‖D‖_F, where y is the solver's noise term (zero for PCP)."""
    gap: float
    """A certified upper bound on (objective − optimum) / optimum."""
    svd_count: int
    converged: bool
    _multiplier: Tensor = field(kw_only=True)
    _penalty: float = field(kw_only=True)
    # Pickles of version 0.1 lack the fields below, and take these defaults.
    _problem: tuple[float, float, str] | None = field(kw_only=True, default=None)
    """μ, δ and the norm."""
    _observed: Tensor | None = field(kw_only=True, default=None)
    _vectors: Tensor | None = field(kw_only=True, default=None)
    """L's singular vectors on the short side, or on the side that processes share."""
    _shared_values: Tensor | None = field(kw_only=True, default=None)
    """The singular values, where they depend on other processes' rows."""
    _members: tuple["Decomposition", ...] = field(kw_only=True, default=())
    """A batch's decompositions, in row order."""

    @property
    def U(self) -> Tensor:
        """(m, rank), with ``low_rank = U @ diag(singular_values) @ V.mT``."""
        return self._factors[0]

    @property
    def singular_values(self) -> Tensor:
        """(rank,), largest first. A batch has its largest rank, and pads the rest with zeros."""
        return self._factors[1]

    @property
    def V(self) -> Tensor:
        """(n, rank)."""
        return self._factors[2]

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.low_rank, self.sparse))

    @cached_property
    def _factors(self) -> tuple[Tensor, ...]:
        *batch, rows, columns = self.low_rank.shape
        if batch:
            rank = max((member.rank for member in self._members), default=0)
            shapes = (*batch, rows, rank), (*batch, rank), (*batch, columns, rank)
            parts = [[pad(f, (0, rank - m.rank)) for f in m._factors] for m in self._members]
            return tuple(
                _stacked([factors[index] for factors in parts], shape, self.low_rank)
                for index, shape in enumerate(shapes)
            )
        transposed = self._shared_values is None and rows < columns
        tall = tensors.widen(self.low_rank.T if transposed else self.low_rank)
        right = torch.eye(tall.shape[1]) if self._vectors is None else self._vectors
        right = right.to(tall)
        if self._shared_values is None:
            left, values, turn = torch.linalg.svd(tall @ right, full_matrices=False)
            right = right @ turn.T
        else:
            values, order = self._shared_values.to(tall).sort(descending=True)
            right = right[:, order]
            left = tall @ right / values
        factors = (right, values, left) if transposed else (left, values, right)
        return tuple(factor[..., : self.rank].to(self.low_rank) for factor in factors)

    def __repr__(self) -> str:
        head = f"Decomposition(shape={tuple(self.low_rank.shape)}, dtype={self.low_rank.dtype}, "
        if self.low_rank.ndim > 2:
            count = sum(member.converged for member in self._members)
            return f"{head}converged={count} of {len(self._members)})"
        return head + (
            f"rank={self.rank}, objective={self.objective:.7g}, residual={self.residual:.2g}, "
            f"gap={self.gap:.2g}, svd_count={self.svd_count}, converged={self.converged})"
        )


class Options(TypedDict, total=False):
    """The keyword options of `pcp` and `stable_pcp`."""

    sparse_weight: float | None
    tol: float | None
    gap_tol: float | None
    max_iter: int | None
    svd: Method
    observed: Array | None
    warm_start: Decomposition | None
    callback: Callable[[Progress], object] | None
    group: "dist.ProcessGroup | None"


def pcp(data: Array, **options: Unpack[Options]) -> Decomposition:
    """Split a matrix D by solving (1.6) of Aybat and Iyengar with FALC:

        minimise ‖L‖* + μ‖S‖₁   subject to   L + S = D.

    This is `stable_pcp` with ``delta=0``, and takes the same options.

    >>> data = torch.outer(torch.arange(1.0, 41), torch.ones(30))
    >>> data[3, 4] += 100
    >>> low_rank, sparse = pcp(data)
    >>> sparse.nonzero().tolist()
    [[3, 4]]
    """
    return stable_pcp(data, 0.0, **options)


def stable_pcp(
    data: Array,
    delta: float,
    norm: Norm = "inf",
    *,
    sparse_weight: float | None = None,
    tol: float | None = None,
    gap_tol: float | None = None,
    max_iter: int | None = None,
    svd: Method = "auto",
    observed: Array | None = None,
    warm_start: Decomposition | None = None,
    callback: Callable[[Progress], object] | None = None,
    group: "dist.ProcessGroup | None" = None,
) -> Decomposition:
    """Split a noisy matrix D by solving (5.3) or (1.7) of Aybat and Iyengar with FALC:

        minimise ‖L‖* + μ‖S‖₁   subject to   ‖L + S − D‖ ≤ δ.

    Args:
        data: D, of shape (..., m, n), float or integer. It is not changed, and no gradient flows.
            Each matrix of a batch is solved alone. A masked array's masked entries are missing.
        delta: δ, in the units of ``data``.
        norm: ``"inf"`` bounds each entry of the noise, ``"fro"`` its Frobenius norm.
        sparse_weight: μ. By default 1/√(p · max(m, n)), where a share p of D is observed.
        tol: The relative residual to reach. By default 1e-5 in float32; in float64 1e-7, or up
            to 1e-6 where that is still far below the noise.
        gap_tol: Go on until the certified gap is this small.
        max_iter: The most APG steps, one SVD each. By default 1000; 50000 with ``gap_tol``, and
            10000 for a matrix of up to 4096 entries, whose gap the default takes to 1e-4.
        svd: ``"exact"``, ``"randomized"``, ``"gram"``, or ``"auto"`` for the fastest that is
            accurate enough at each step.
        observed: A mask of the entries that are known, as booleans or 0s and 1s. The others may
            hold anything, and are filled in ``low_rank``.
        warm_start: The result for a similar matrix of the same shape. It is ignored if μ, δ or
            the mask has changed.
        callback: Receives a `Progress` after each outer iteration.
        group: A process group over which the rows of D are spread. Each process passes its own
            rows and gets back its own rows of L and S.

    >>> data = torch.ones(40, 30) + 0.01 * torch.arange(1200.0).view(40, 30).square().sin()
    >>> result = stable_pcp(data, delta=0.02)
    >>> bool((result.low_rank + result.sparse - data).abs().max() <= 0.02)
    True
    """
    delta = check_number("delta", delta)
    if norm not in ("inf", "fro"):
        raise ValueError(f"norm must be 'inf' or 'fro', got {norm!r}")
    for name, value in (("sparse_weight", sparse_weight), ("tol", tol), ("gap_tol", gap_tol)):
        if value is not None:
            check_number(name, value, positive=True)
    values, known = tensors.with_mask(data, observed)
    if values.ndim < 2 or values.layout != torch.strided:
        raise ValueError(
            f"data must be a dense matrix or a batch of them, got shape {tuple(values.shape)}"
        )
    count = math.prod(values.shape[:-2])
    starts = _starts(warm_start, values.shape, count)
    settings = Settings(delta, norm, sparse_weight or 0.0, tol, gap_tol, max_iter, svd, callback)

    members = []
    with torch.no_grad(), tensors.no_autocast(values.device):
        for index, start in zip(np.ndindex(values.shape[:-2]), starts, strict=True):
            matrix = Matrix(values[index], None if known is None else known[index], Shards(group))
            member, unmet = _decompose(matrix, settings, start)
            members.append(member)
            if unmet:
                which = f" on matrix {list(index)}" if index else ""
                message = (
                    f"PCP stopped{which} after {member.svd_count} steps with {unmet}, "
                    "or raise max_iter"
                )
                warnings.warn(message, ConvergenceWarning, stacklevel=2 if delta else 3)
    return members[0] if values.ndim == 2 else _batched(members, values)


def _decompose(
    matrix: Matrix, settings: Settings, previous: Decomposition | None
) -> tuple[Decomposition, str]:
    if not settings.sparse_weight:
        share = matrix.known / math.prod(matrix.shape) or 1.0
        settings = replace(settings, sparse_weight=1 / math.sqrt(share * max(matrix.shape)))
    problem = (settings.sparse_weight, settings.delta, settings.norm if settings.delta else "inf")
    start = None
    if previous is not None and _is_same_problem(previous, problem, matrix):
        start = Start(previous.low_rank, previous.sparse, previous._multiplier, previous._penalty)
    answer = pursue(matrix, settings, start)
    decomposition = Decomposition(
        low_rank=answer.end.low_rank,
        sparse=answer.end.sparse,
        rank=len(answer.spectrum.values),
        objective=answer.objective,
        residual=answer.residual,
        gap=answer.gap,
        svd_count=answer.steps,
        converged=not answer.unmet,
        _multiplier=answer.end.multiplier,
        _penalty=answer.end.penalty,
        _problem=problem,
        _observed=matrix.observed,
        _vectors=answer.spectrum.vectors.clone(),
        _shared_values=None if matrix.shards.group is None else answer.spectrum.values,
    )
    return decomposition, answer.unmet


def _is_same_problem(previous: Decomposition, problem: tuple, matrix: Matrix) -> bool:
    """A solve ends at a small penalty, from which the iterates cannot reach another optimum."""
    old, new = previous._observed, matrix.observed
    if old is None or new is None:
        same_mask = all(mask is None or bool(mask.all()) for mask in (old, new))
    else:
        same_mask = torch.equal(old.to(new.device), new)
    differs = previous._problem != problem or not same_mask
    return not matrix.shards.sum(torch.tensor(int(differs), device=matrix.values.device))


def _starts(
    warm_start: Decomposition | None, shape: torch.Size, count: int
) -> Sequence[Decomposition | None]:
    if warm_start is None:
        return [None] * count
    if not isinstance(warm_start, Decomposition):
        raise TypeError(f"warm_start must be a Decomposition, got {type(warm_start).__name__}")
    if warm_start.low_rank.shape != shape:
        raise ValueError(
            f"warm_start has shape {tuple(warm_start.low_rank.shape)}, "
            f"but the data has {tuple(shape)}"
        )
    return warm_start._members if len(shape) > 2 else [warm_start]


def _batched(members: list[Decomposition], data: Tensor) -> Decomposition:
    like, batch = data.new_empty(0, dtype=tensors.result_dtype(data)), data.shape[:-2]
    wide = tensors.widest_float(data.device)
    numbers = dict.fromkeys(("objective", "residual", "gap", "_penalty"), wide)
    numbers |= {"rank": torch.long, "svd_count": torch.long, "converged": torch.bool}
    fields: dict[str, Any] = {
        name: data.new_tensor([getattr(m, name) for m in members], dtype=dtype).view(batch)
        for name, dtype in numbers.items()
    }
    matrices = {
        name: _stacked([getattr(member, name) for member in members], data.shape, like)
        for name in ("low_rank", "sparse", "_multiplier")
    }
    fields |= matrices
    views: list[dict[str, Any]] = [  # so that no matrix is held twice
        {name: stack[index] for name, stack in matrices.items()} for index in np.ndindex(batch)
    ]
    shared = tuple(replace(member, **view) for member, view in zip(members, views, strict=True))
    return Decomposition(**fields, _members=shared)


def _stacked(parts: list[Tensor], shape: Sequence[int], like: Tensor) -> Tensor:
    return torch.stack(parts).view(shape) if parts else like.new_empty(shape)

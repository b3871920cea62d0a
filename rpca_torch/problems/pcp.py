"""Principal component pursuit (PCP) and its stable form."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, TypedDict, Unpack

import torch
import torch.distributed as dist
from torch import Tensor

from ..falc import tensors
from ..falc.loop import Step, falc
from ..falc.rules import Balanced, Budget, Continuation, ConvergenceWarning, Progress
from ..falc.shards import Shards
from ..falc.svd import SVD, Method
from ..falc.tensors import Array, check_number
from .noise import EntryBound, FrobeniusBound, softshrink_
from .pcp_subproblem import Certificate, PCPSubproblem

Norm = Literal["inf", "fro"]


@dataclass(frozen=True, repr=False, eq=False)
class Decomposition:
    """A matrix split into a low-rank part L and a sparse part S."""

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

    def __repr__(self) -> str:
        return (
            f"Decomposition(shape={tuple(self.low_rank.shape)}, dtype={self.low_rank.dtype}, "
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
    >>> result = pcp(data)
    >>> result.rank, result.sparse.nonzero().tolist()
    (1, [[3, 4]])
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
        data: D, of shape (m, n), float or integer. It is not changed, and no gradient flows.
        delta: δ, in the units of ``data``.
        norm: ``"inf"`` bounds each entry of the noise, ``"fro"`` its Frobenius norm.
        sparse_weight: μ. By default 1/√max(m, n).
        tol: The relative residual to reach. By default 1e-5 in float32; in float64 1e-7, or up
            to 1e-6 where that is still far below the noise.
        gap_tol: Go on until the certified gap is this small.
        max_iter: The most APG steps, one SVD each. By default 1000, or 50000 with ``gap_tol``.
        svd: ``"exact"``, ``"randomized"``, ``"gram"``, or ``"auto"`` for the fastest that is
            accurate enough at each step.
        observed: A boolean mask of the entries that are known. The others may hold anything,
            and are filled in ``low_rank``.
        warm_start: The result for a similar matrix of the same shape.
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
    if max_iter is None:
        max_iter = 1000 if gap_tol is None else 50_000
    budget, shards = Budget(max_iter, callback), Shards(group)
    decomposer = SVD(svd, shards)
    original = tensors.as_tensor(data, "data")

    with torch.no_grad(), tensors.no_autocast(original.device):
        form = _StandardForm(original, observed, shards)
        bound = delta / form.scale
        noise = FrobeniusBound(bound, shards) if norm == "fro" and delta else EntryBound(bound)
        weight = sparse_weight or 1 / math.sqrt(max(form.shape))
        subproblem = PCPSubproblem(form.data, form.observed, weight, noise, decomposer)
        stop = _Stop(subproblem, math.prod(form.shape), tol, gap_tol, budget)

        spectral_norm = decomposer.estimate_norm(form.data) or 1.0
        floor = decomposer.resolution(form.data) * spectral_norm
        penalty = spectral_norm / 2
        if warm_start is not None:
            penalty = min(penalty, max(floor, _resume(subproblem, form, warm_start)))
        rules = Continuation if gap_tol is None else Balanced
        step = falc(subproblem, rules(penalty, floor, stop, budget))

    if stop.unmet:
        message = f"PCP stopped after {budget.steps} steps with {stop.unmet}, or raise max_iter"
        warnings.warn(message, ConvergenceWarning, stacklevel=2 if delta else 3)
    return Decomposition(
        low_rank=form.restore(subproblem.low_rank.mul_(form.scale)),
        sparse=form.restore(subproblem.spare.mul_(form.scale)),
        rank=step.rank,
        objective=stop.certificate.objective * form.scale,
        residual=stop.certificate.residual,
        gap=stop.certificate.gap,
        svd_count=decomposer.count,
        converged=not stop.unmet,
        _multiplier=form.restore(subproblem.multiplier),
        _penalty=subproblem.penalty * form.scale,
    )


class _StandardForm:
    """A checked copy of the data: tall, contiguous, and scaled by a power of two to at most 1."""

    def __init__(self, data: Tensor, observed: Array | None, shards: Shards) -> None:
        if data.ndim != 2 or data.layout != torch.strided:
            raise ValueError(f"data must be a dense matrix, got shape {tuple(data.shape)}")
        sizes = shards.stack(torch.tensor(data.shape, device=data.device)).tolist()
        if len(widths := {columns for _, columns in sizes}) > 1:
            raise ValueError(f"all processes must hold rows of one length, got {sorted(widths)}")
        self.shape = (sum(rows for rows, _ in sizes), data.shape[1])
        if not math.prod(self.shape):
            raise ValueError(f"data is empty: its shape is {self.shape}")

        self.transposed = shards.group is None and data.shape[0] < data.shape[1]
        self.dtype = tensors.result_dtype(data)
        self.data = self.orient(data).to(
            tensors.working_dtype(self.dtype, data.device),
            memory_format=torch.contiguous_format,
            copy=True,
        )
        self.observed = None
        if observed is not None:
            self.observed = self.orient(tensors.as_mask(observed, data)).contiguous()
            self.data.masked_fill_(~self.observed, 0)

        peak = float(shards.max(tensors.largest_entry(self.data)))
        if math.isinf(peak):
            raise ValueError(
                "data holds NaN or infinity; to treat such entries as missing, leave them out of "
                "a boolean mask and pass it as observed="
            )
        largest_exponent = math.frexp(torch.finfo(self.data.dtype).max)[1] - 2
        self.scale = 2.0 ** max(-largest_exponent, min(largest_exponent, math.frexp(peak)[1]))
        self.data.div_(self.scale)

    def orient(self, matrix: Tensor) -> Tensor:
        return matrix.T if self.transposed else matrix

    def restore(self, matrix: Tensor) -> Tensor:
        return (
            self.orient(matrix).to(self.dtype, memory_format=torch.contiguous_format).contiguous()
        )


class _Stop:
    """FALCSTOP: the residual is small, the iterates have not frozen, and the gap is certified."""

    certificate: Certificate
    unmet: str

    def __init__(
        self,
        subproblem: PCPSubproblem,
        entries: int,
        tol: float | None,
        gap_tol: float | None,
        budget: Budget,
    ) -> None:
        self.subproblem, self.gap_tol, self.budget = subproblem, gap_tol, budget
        typical = (subproblem.data_norm or 1.0) / math.sqrt(entries)
        if tol is None:
            noise = subproblem.noise
            spread = noise.delta if isinstance(noise, EntryBound) else noise.delta / entries**0.5
            single = subproblem.data.dtype == torch.float32
            tol = 1e-5 if single else min(1e-6, max(1e-7, 0.1 * spread / typical))
            # With a gap to reach, the residual must not be what holds it back or hurries it.
            tol = tol if gap_tol is None else max(tol, gap_tol / 10)
        self.tol, self.negligible = tol, 100 * tol * typical

    def __call__(self, step: Step) -> bool:
        # Huge outliers must not hide an error in L, so the residual is held to L's size too.
        data_norm, low_rank_norm = self.subproblem.data_norm, self.subproblem.spectrum.values.norm()
        size = min(data_norm, max(data_norm / 100, float(low_rank_norm)))
        settled = step.violation <= self.tol * size and step.dual_residual <= Continuation.LOOSE
        if not settled and not self.budget.spent:
            return False
        objective, residual, gap = self.subproblem.certify(self.negligible, self.tol)
        if self.subproblem.noise.delta:
            residual = step.residual
        self.certificate, self.unmet = Certificate(objective, residual, gap), ""
        if residual > self.tol or not settled:
            self.unmet = f"residual {residual:.1e}, not settled at tol={self.tol:.1e}: loosen tol"
        elif self.gap_tol is not None and gap > self.gap_tol:
            self.unmet = f"gap {gap:.1e}, above gap_tol={self.gap_tol:.1e}: loosen gap_tol"
        return not self.unmet


def _resume(subproblem: PCPSubproblem, form: _StandardForm, previous: Decomposition) -> float:
    """Start from ``previous``, and return a penalty large enough to follow the data's change."""
    if not isinstance(previous, Decomposition):
        raise TypeError(f"warm_start must be a Decomposition, got {type(previous).__name__}")
    if form.orient(previous.low_rank).shape != form.data.shape:
        raise ValueError(
            f"warm_start has shape {tuple(previous.low_rank.shape)}, "
            f"but the data has {tuple(form.orient(form.data).shape)}"
        )
    subproblem.low_rank.copy_(form.orient(previous.low_rank)).div_(form.scale)
    subproblem.multiplier.copy_(form.orient(previous._multiplier))
    change = subproblem.spare.copy_(form.orient(previous.sparse)).div_(form.scale)
    change.add_(subproblem.low_rank).sub_(form.data)
    if form.observed is not None:
        change.mul_(form.observed)
        subproblem.multiplier.mul_(form.observed)
    if isinstance(subproblem.noise, EntryBound):
        softshrink_(change, subproblem.noise.delta)
    distance = math.sqrt(subproblem.svd.shards.sum(change.square_().sum()))
    if isinstance(subproblem.noise, FrobeniusBound):
        distance -= subproblem.noise.delta
    return max(previous._penalty / form.scale, distance)

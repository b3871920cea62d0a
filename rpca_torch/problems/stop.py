"""FALCSTOP for PCP: the iterates have settled, and the pair as it will be returned holds up."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from ..falc.loop import Step
from ..falc.rules import Continuation
from ..falc.svd import Method
from .dual import Dual, gap_between
from .pcp_subproblem import PCPSubproblem
from .standard_form import ObjectiveValue, StandardForm

Norm = Literal["inf", "fro"]

_PROMISED_GAP, _SMALL_GAP = 3e-2, 1e-4
"""What ``converged`` means by default, and for a small matrix."""
_TIGHT_GAP = 1e-3
"""If the solve's own multipliers certify this gap, they need no steps of their own."""
_LOOSE_TOL = 1e-4
"""Above this tolerance the caller wants speed, and no gap is promised."""


class PCPSettings(NamedTuple):
    """What the caller asked for."""

    sparse_weight: float
    delta: float
    norm: Norm
    tol: float | None
    gap_tol: float | None
    svd: Method
    defers: bool
    """Whether work on the gap that ``converged`` does not need may wait until the gap is read."""
    max_rank: int | None = None


class Goal(NamedTuple):
    """What a solve must reach. Residuals are relative to ``size``, and ``eps`` is the result's."""

    tol: float
    gap: float
    aim: float
    """The residual at which the iterates have settled: ``tol``, or less if the gap needs it."""
    size: float
    eps: float
    bound: Literal["plain", "sharp", "deferred"]
    piloted: bool = False

    @staticmethod
    def of(settings: PCPSettings, form: StandardForm, data_norm: float, small: bool) -> "Goal":
        matrix, tol, gap = form.matrix, settings.tol, settings.gap_tol
        size, root = data_norm or 1.0, math.sqrt(math.prod(matrix.shape))
        if form.clipped or form.clip.absorbing:  # far entries must not loosen the tolerance
            size = min(size, matrix.bulk_norm / form.scale)
        precision = torch.promote_types(matrix.dtype.to_real(), torch.float32)
        if tol is None:
            noise = settings.delta / form.scale * (1 if settings.norm == "fro" else root) / size
            tol = 1e-5 if precision == torch.float32 else min(1e-6, max(1e-7, noise / 10))
            # With a gap to reach, the residual must not be what holds it back or hurries it.
            tol = tol if gap is None else max(tol, gap / 10)
        eps = torch.finfo(precision).eps
        if gap is not None or tol > _LOOSE_TOL:
            return Goal(tol, gap or math.inf, tol, size, eps, "plain")
        defers = settings.defers and not small and not form.clip.absorbing
        gap = _SMALL_GAP if small else _PROMISED_GAP
        return Goal(tol, gap, tol, size, eps, "deferred" if defers else "sharp")


class Verdict(NamedTuple):
    """The measures of the iterates, whose S is then in the subproblem's spare matrix."""

    singular_values: Tensor
    objective: float
    residual: float
    unsettled: bool
    upper: ObjectiveValue
    lower: ObjectiveValue
    sharpen: Callable[[ObjectiveValue, ObjectiveValue], float] | None
    """From ``upper`` and ``lower``, the gap by a better bound, if that work has been deferred."""
    capped: bool = False
    """Whether ``max_rank`` binds. The problem is then not convex, and no gap is proven."""

    @property
    def gap(self) -> float:
        return gap_between(self.upper, self.lower)

    def misses(self, gap: float) -> bool:
        return not self.capped and self.gap > gap

    def unmet(self, goal: Goal) -> str:
        """Why the solve has not converged, if so."""
        if self.unsettled:
            return f"residual {self.residual:.1e}, not settled at tol={goal.tol:.1e}: loosen tol"
        if self.misses(goal.gap):
            return f"gap {self.gap:.1e}, above gap_tol={goal.gap:.1e}: loosen gap_tol"
        return ""


def is_settled(
    subproblem: PCPSubproblem, goal: Goal, step: Step, ending: bool, factor: float = 1.0
) -> bool:
    """Whether the residual is small, and unless ``ending``, the iterates have not frozen.

    A pilot's norms are ``factor`` times those of the whole matrix.
    """
    # Large outliers must not hide an error in L, so the residual is held to L's size too.
    size, low_rank_norm = goal.size * factor, float(subproblem.spectrum.values.norm())
    allowed = goal.aim * min(size, max(size / 100, low_rank_norm))
    if goal.size < subproblem.data_norm:  # far entries in L leave their rounding in the rest
        allowed = max(allowed, 30 * torch.finfo(subproblem.data.dtype).eps * low_rank_norm)
    return step.violation <= allowed and (ending or step.dual_residual <= Continuation.LOOSE)


def judge(
    subproblem: PCPSubproblem,
    form: StandardForm,
    goal: Goal,
    step: Step,
    settled: bool,
    steps: int,
    last: Verdict | None,
) -> Verdict:
    """Bound the optimum and form S, after so many ``steps``. The ``last`` bound still holds."""
    dual, lower, sharpen = Dual(subproblem, form), ObjectiveValue(-math.inf, -math.inf), None
    if last is not None and not step.capped:
        lower, sharpen = last.lower, last.sharpen
    refines = goal.bound != "plain" and settled and last is None and not step.capped
    # Before a refinement, the solve's own θ is worth measuring only if it is near.
    if not step.capped and (not refines or step.dual_residual < Continuation.TIGHT):
        lower = dual.plain(lower)
    if refines and dual.gap(lower) > _TIGHT_GAP:
        # The bound's steps, which are in float32, take a fraction of the solve's own time.
        count = 4 if goal.piloted else min(10, max(5, steps // 5))
        count += count // 2 if form.data.dtype == torch.float64 else 0
        if goal.bound == "deferred" and dual.gap(lower) > goal.gap:
            lower = dual.quick(lower)
        if goal.bound == "deferred" and dual.gap(lower) <= goal.gap:
            sharpen = dual.defer(count)
        else:
            lower = dual.sharp(count, lower)

    typical = goal.size / math.sqrt(math.prod(form.matrix.shape))
    negligible = 0.0 if goal.piloted else 100 * goal.tol * typical  # in noise, S has no strays
    values, sparse_norm, misfit = subproblem.separate(negligible, goal.tol, goal.eps)
    nuclear_norm, weight = float(values.sum()), subproblem.sparse_weight
    objective = form.objective(nuclear_norm + weight * sparse_norm, weight).whole
    # The gap is of a pair that is exactly feasible, and allows for the result's rounding.
    feasible = nuclear_norm + weight * max(sparse_norm, dual.sparse_norm)
    upper = form.objective(feasible * (1 + 4 * goal.eps), weight)
    residual = step.residual if subproblem.noise.delta else misfit / (subproblem.data_norm or 1.0)
    unsettled = residual > goal.tol or not settled
    return Verdict(values, objective, residual, unsettled, upper, lower, sharpen, step.capped)

"""FALCSTOP for PCP: the iterates have settled, and the pair as it will be returned holds up."""

import math

import torch

from ..falc.loop import Step
from ..falc.rules import Budget, Continuation
from .dual import Bound, plain_bound, refined_bound
from .noise import FrobeniusBound
from .pcp_subproblem import Pair, PCPSubproblem
from .standard_form import StandardForm

TIGHT_GAP = 1e-3
"""A gap that needs no better bound."""
FAIR_GAP = 1e-2
"""The same after steps on a thin subspace, beside which a better bound would double the time."""
LOOSE_TOL = 1e-4
"""Above this tolerance the caller wants speed, and the bound is not refined."""


class Stop:
    """Once it has ended a solve, S is in the spare matrix, and its attributes give the verdict."""

    pair: Pair
    residual: float
    gap: float
    unmet: str
    """Why the solve has not converged, if so."""

    def __init__(
        self,
        subproblem: PCPSubproblem,
        form: StandardForm,
        tol: float | None,
        gap_tol: float | None,
        budget: Budget,
    ) -> None:
        self.subproblem, self.form, self.gap_tol, self.budget = subproblem, form, gap_tol, budget
        matrix, noise = form.matrix, subproblem.noise
        # The norm that tolerances are relative to. Far entries must not lift it.
        self.size, root = subproblem.data_norm or 1.0, math.sqrt(math.prod(matrix.shape))
        if form.clipped or form.clip.absorbing:
            self.size = min(self.size, matrix.bulk_norm / form.scale)
        typical = self.size / root
        precision = torch.promote_types(matrix.dtype, torch.float32)  # of the result
        if tol is None:
            spread = noise.delta / root if isinstance(noise, FrobeniusBound) else noise.delta
            single = precision == torch.float32
            tol = 1e-5 if single else min(1e-6, max(1e-7, 0.1 * spread / typical))
            # With a gap to reach, the residual must not be what holds it back or hurries it.
            tol = tol if gap_tol is None else max(tol, gap_tol / 10)
        self.tol, self.negligible = tol, 100 * tol * typical
        self.aim = tol  # what the residual is taken to, which a gap may need lower
        self.eps = torch.finfo(precision).eps
        self.bounds: list[Bound] = []
        self.beyond = 0.0  # the part of the objective that was clipped off
        self.piloted = self.leaning = False

    def __call__(self, step: Step, ending: bool = False) -> bool:
        subproblem, form = self.subproblem, self.form
        self.settled = self.is_settled(step, subproblem, ending)
        if not form.clip.absorbing and not self.budget.spent:
            noise = subproblem.split.threshold if self.settled and subproblem.noise.delta else 0.0
            self.leaning = form.leans(subproblem.low_rank, noise)
        if self.leaning or not (self.settled or self.budget.spent):
            return self.leaning
        self._bound(step)
        self.separate()
        self.residual = step.residual if subproblem.noise.delta else self.pair.residual
        return not self.judge()

    def is_settled(
        self, step: Step, subproblem: PCPSubproblem, ending: bool, factor: float = 1.0
    ) -> bool:
        """Whether the residual is small, and unless ``ending``, the iterates have not frozen.

        A pilot's norms are ``factor`` times the whole's.
        """
        # Large outliers must not hide an error in L, so the residual is held to L's size too.
        size, low_rank_norm = self.size * factor, float(subproblem.spectrum.values.norm())
        allowed = self.aim * min(size, max(size / 100, low_rank_norm))
        if self.size < self.subproblem.data_norm:
            allowed = max(allowed, 30 * torch.finfo(subproblem.data.dtype).eps * low_rank_norm)
        return step.violation <= allowed and (ending or step.dual_residual <= Continuation.LOOSE)

    def separate(self) -> None:
        # A pilot means noise, in which S's small entries are no strays.
        negligible = 0.0 if self.piloted else self.negligible
        self.pair = self.subproblem.separate(negligible, self.tol, self.eps)

    def judge(self) -> str:
        """Set ``gap`` by the best bound so far, and return ``unmet``."""
        form, upper = self.form, self.pair.upper * self.form.scale * (1 + 4 * self.eps)
        self.gap = _gap(upper, max(bound.clipped for bound in self.bounds))
        if form.clipped and not form.clip.absorbing:
            weighted = (self.subproblem.sparse_weight * form.excess()).abs().sum()
            self.beyond = float(form.matrix.shards.sum(weighted))
            self.gap = max(self.gap, self.whole_gap(upper + self.beyond))
        self.unmet = ""
        if self.residual > self.tol or not self.settled:
            residual = f"residual {self.residual:.1e}"
            self.unmet = f"{residual}, not settled at tol={self.tol:.1e}: loosen tol"
        elif self.gap_tol is not None and self.gap > self.gap_tol:
            self.unmet = f"gap {self.gap:.1e}, above gap_tol={self.gap_tol:.1e}: loosen gap_tol"
        return self.unmet

    def whole_gap(self, objective: float) -> float:
        """Of a feasible pair for the unclipped data."""
        return _gap(objective, max(bound.whole for bound in self.bounds))

    def rough_gap(self) -> float:
        """Of the clipped problem, with the bound at the current θ too, and without forming S."""
        subproblem = self.subproblem
        self.bounds.append(plain_bound(subproblem, self.form))
        upper = float(subproblem.spectrum.values.sum())
        upper += subproblem.sparse_weight * subproblem.least_sparse_norm()
        return _gap(upper * self.form.scale, max(bound.clipped for bound in self.bounds))

    def _bound(self, step: Step) -> None:
        subproblem, form = self.subproblem, self.form
        good_enough = FAIR_GAP if subproblem.svd.partial else TIGHT_GAP
        if self.gap_tol is not None or self.bounds or not self.settled or self.tol > LOOSE_TOL:
            self.bounds.append(plain_bound(subproblem, form))
        elif step.dual_residual >= Continuation.TIGHT or self.rough_gap() > good_enough:
            # In proportion to the solve's own time. These steps are never in float64.
            steps = 4 if self.piloted else min(10, max(5, self.budget.steps // 5))
            if subproblem.data.dtype == torch.float64:
                steps += steps // 2
            self.bounds.append(refined_bound(subproblem, form, steps))


def _gap(upper: float, lower: float) -> float:
    return max(0.0, upper / lower - 1) if lower > 0 else math.inf if upper else 0.0

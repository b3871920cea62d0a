"""PCP on one matrix: where FALC starts, when it stops, and what is tried if the answer fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from ..falc.loop import Step, falc
from ..falc.rules import FALL, Adaptive, Balanced, Budget, Continuation, Progress
from ..falc.svd import SVD, Method, Spectrum, exact
from .dual import Bound, dual_penalty, plain_bound, refined_bound
from .noise import EntryBound, FrobeniusBound, softshrink_
from .pcp_subproblem import PCPSubproblem
from .pilot import Pilot
from .standard_form import Clip, Matrix, StandardForm

Norm = Literal["inf", "fro"]

SMALL = 4096
"""Up to this many entries, steps are so cheap that the default certifies ``SMALL_GAP``."""
SMALL_GAP = 1e-4
TIGHT_GAP = 1e-3
"""A gap that needs no better bound."""
DOUBTFUL_GAP = 1e-2
"""Above this gap a shortcut has failed: a pilot's start, or clipping that L took in."""
WRONG_GAP = 3e-2
"""Above this gap the iterates have frozen."""
LOOSE_TOL = 1e-4
"""Above this tolerance the caller wants speed, and the bound is not refined."""


@dataclass(frozen=True)
class Settings:
    delta: float
    norm: Norm
    sparse_weight: float
    tol: float | None
    gap_tol: float | None
    max_iter: int | None
    svd: Method
    callback: Callable[[Progress], object] | None


class Start(NamedTuple):
    """Where a solve of the same problem on other data ended, in the data's layout and units."""

    low_rank: Tensor
    sparse: Tensor
    multiplier: Tensor
    penalty: float


class Answer(NamedTuple):
    end: Start
    spectrum: Spectrum
    """Of L, tall."""
    objective: float
    residual: float
    gap: float
    steps: int
    unmet: str
    """Why it has not converged, if so."""


def pursue(matrix: Matrix, settings: Settings, start: Start | None) -> Answer:
    small = math.prod(matrix.shape) <= SMALL and settings.tol is None
    limit = 50_000 if settings.gap_tol is not None else 10_000 if small else 1000
    budget = Budget(limit if settings.max_iter is None else settings.max_iter, settings.callback)
    for clip in matrix.clips():
        answer = _Attempt(matrix, clip, settings, budget, small).run(start)
        if answer is not None:
            return answer
    raise AssertionError("the last level clips nothing, and cannot be turned down")


class _Attempt:
    """A solve at one level of clipping."""

    def __init__(
        self, matrix: Matrix, clip: Clip, settings: Settings, budget: Budget, small: bool
    ) -> None:
        self.form = form = StandardForm(matrix, clip, wide=small or clip.absorbing)
        self.settings, self.budget, self.small = settings, budget, small
        delta, frobenius = settings.delta / form.scale, settings.norm == "fro" and settings.delta
        noise = FrobeniusBound(delta, matrix.shards) if frobenius else EntryBound(delta)
        svd = SVD(settings.svd, matrix.shards)
        self.subproblem = PCPSubproblem(
            form.data, matrix.observed, settings.sparse_weight, noise, svd
        )

        # The norm that tolerances are relative to. Far entries must not lift it.
        self.size, root = self.subproblem.data_norm or 1.0, math.sqrt(math.prod(matrix.shape))
        if form.clipped or clip.absorbing:
            self.size = min(self.size, matrix.bulk_norm / form.scale)
        typical, spread = self.size / root, delta / root if frobenius else delta
        self.eps = torch.finfo(matrix.working_dtype).eps
        single = matrix.working_dtype == torch.float32
        tol = 1e-5 if single else min(1e-6, max(1e-7, 0.1 * spread / typical))
        # With a gap to reach, the residual must not be what holds it back or hurries it.
        self.tol = settings.tol or max(tol, (settings.gap_tol or 0.0) / 10)
        self.aim = self.tol  # what the residual is taken to, which a gap may need lower
        self.negligible = 100 * self.tol * typical
        self.gap_tol = settings.gap_tol
        self.bounds: list[Bound] = []
        self.piloted = self.leaning = False

    def run(self, start: Start | None) -> Answer | None:
        """None if the clipped entries turn out to matter."""
        subproblem, budget, svd = self.subproblem, self.budget, self.subproblem.svd
        spectral_norm = svd.estimate_norm(subproblem.data) or 1.0
        self.floor, penalty = svd.resolution(subproblem.data) * spectral_norm, spectral_norm / 2
        if start is not None:
            penalty = min(penalty, max(self.floor, self._resume(start)))
        if self.gap_tol is not None:
            self._solve(Balanced(penalty, self.floor, self._stop, budget))
        elif start is not None or not self._solve_by_pilot(penalty):
            self._solve(Continuation(penalty, self.floor, self._stop, budget))

        if self.gap_tol is None and self.tol <= LOOSE_TOL and not self.leaning:
            self._hold_to(SMALL_GAP if self.small else WRONG_GAP)
        return None if self.leaning else self._answer()

    def _hold_to(self, gap: float) -> None:
        """While the gap is larger, thaw the iterates until they are within it, and settle again."""
        subproblem, budget = self.subproblem, self.budget

        def within(step: Step) -> bool:
            self.bounds.append(plain_bound(subproblem, self.form))
            return self._rough_gap() <= gap / 2

        while self.gap > gap and not (budget.spent or self.leaning):
            self.aim = max(min(self.aim, gap / 10) / 10, min(self.tol, gap / 1e4))
            # One step is kept back, so that the last iterates are always measured.
            budget.max_iter -= 1
            thaw = Balanced(dual_penalty(subproblem, self.form), self.floor, within, budget)
            if not budget.spent:
                falc(subproblem, thaw)
            budget.max_iter += 1
            self._solve(Continuation(thaw.penalty, self.floor, self._stop, budget))
        self.gap_tol = gap
        self._judge()

    def _solve(self, rules: Adaptive) -> None:
        self.rules = rules
        falc(self.subproblem, rules)

    def _solve_by_pilot(self, penalty: float) -> bool:
        """Whether that led to an answer. If not, the iterates are left at zero."""
        whole, budget = self.subproblem, self.budget
        stride = Pilot.stride(max(self.form.matrix.shape), whole.data.shape[1])
        if not stride or self.form.clip.absorbing:
            return False
        pilot, seen = Pilot(whole, stride), list[Progress]()
        pilot.svd.estimate_norm(pilot.data)
        trial = Budget(max(1, budget.max_iter - budget.steps), seen.append)
        rules: Continuation = Continuation(
            penalty * pilot.factor,
            self.floor * pilot.factor,
            lambda step: self._settled(step, pilot, rules, pilot.factor),
            trial,
        )
        falc(pilot, rules)
        # An exactly low-rank L is worth each row's last digit, and its true steps are cheap.
        if trial.spent or not rules.dense:
            return False
        step = pilot.replay()
        for at, moves in zip(seen, pilot.moves, strict=True):
            budget.steps += len(moves)
            budget.report(at.penalty / pilot.factor, Step(residual=at.residual, rank=at.rank))
        self.rules = last = Continuation(whole.penalty * FALL, self.floor, self._stop, budget)
        self.piloted = last.ending = True
        if not self._stop(step):
            self._solve(last)
        if self.leaning or budget.spent or self.gap <= max(DOUBTFUL_GAP, 30 * self.tol):
            return True
        whole.low_rank.zero_()
        whole.multiplier.zero_()
        self.piloted, self.bounds = False, []
        return False

    def _settled(
        self, step: Step, subproblem: PCPSubproblem, rules: Adaptive, factor: float = 1.0
    ) -> bool:
        """Whether the residual is small, and the iterates have not frozen."""
        # Large outliers must not hide an error in L, so the residual is held to L's size too.
        size, low_rank_norm = self.size * factor, float(subproblem.spectrum.values.norm())
        allowed = self.aim * min(size, max(size / 100, low_rank_norm))
        if self.size < self.subproblem.data_norm:
            allowed = max(allowed, 30 * torch.finfo(subproblem.data.dtype).eps * low_rank_norm)
        ending = isinstance(rules, Continuation) and rules.ending
        return step.violation <= allowed and (ending or step.dual_residual <= Continuation.LOOSE)

    def _stop(self, step: Step) -> bool:
        """FALCSTOP: the iterates have settled, and the pair as it will be returned holds up."""
        subproblem, form = self.subproblem, self.form
        self.settled = self._settled(step, subproblem, self.rules)
        ended = self.settled or self.budget.spent
        if not form.clip.absorbing and not self.budget.spent:
            noise = subproblem.split.threshold if ended and subproblem.noise.delta else 0.0
            if form.leans(subproblem.low_rank, noise):
                self.leaning = True
                return True
        if not ended:
            return False
        self._bound(step)
        self.pair = subproblem.separate(self.negligible, self.tol, self.eps)
        self.residual = step.residual if subproblem.noise.delta else self.pair.residual
        return not self._judge()

    def _bound(self, step: Step) -> None:
        subproblem, form = self.subproblem, self.form
        refine = self.gap_tol is None and not self.bounds and self.settled
        refine = refine and (self.piloted or self.tol <= LOOSE_TOL)
        if not refine or step.dual_residual < Continuation.TIGHT:
            self.bounds.append(plain_bound(subproblem, form))
            refine = refine and self._rough_gap() > TIGHT_GAP
        if refine:
            # In proportion to the solve's own time. These steps are in float32.
            steps = 4 if self.piloted else min(10, max(5, self.budget.steps // 5))
            steps *= subproblem.data.element_size() // 4
            self.bounds.append(refined_bound(subproblem, form, steps))

    def _rough_gap(self) -> float:
        """Of the clipped problem, without forming S."""
        subproblem = self.subproblem
        upper = float(subproblem.spectrum.values.sum())
        upper += subproblem.sparse_weight * subproblem.least_sparse_norm()
        return _gap(upper * self.form.scale, max(bound.clipped for bound in self.bounds))

    def _judge(self) -> str:
        """Set the gap, and what is unmet."""
        form, upper = self.form, self.pair.upper * self.form.scale * (1 + 4 * self.eps)
        self.gap = _gap(upper, max(bound.clipped for bound in self.bounds))
        self.lower, self.beyond = max(bound.whole for bound in self.bounds), 0.0
        if form.clipped and not form.clip.absorbing:
            weighted = (self.settings.sparse_weight * form.excess()).abs().sum()
            self.beyond = float(form.matrix.shards.sum(weighted))
            self.gap = max(self.gap, _gap(upper + self.beyond, self.lower))
        self.unmet = ""
        if self.residual > self.tol or not self.settled:
            self.unmet = (
                f"residual {self.residual:.1e}, not settled at tol={self.tol:.1e}: loosen tol"
            )
        elif self.gap_tol is not None and self.gap > self.gap_tol:
            self.unmet = f"gap {self.gap:.1e}, above gap_tol={self.gap_tol:.1e}: loosen gap_tol"
        return self.unmet

    def _answer(self) -> Answer | None:
        subproblem, form, matrix = self.subproblem, self.form, self.form.matrix
        low_rank, sparse = subproblem.low_rank.mul_(form.scale), subproblem.spare.mul_(form.scale)
        objective, gap = self.pair.objective * form.scale + self.beyond, self.gap
        spectrum = Spectrum(self.pair.values * form.scale, subproblem.spectrum.vectors)
        form.unclip_(low_rank, sparse)
        if form.clipped and form.clip.absorbing:  # L has changed, and is measured again
            values = exact(low_rank / matrix.peak, matrix.shards).values * matrix.peak
            weighted = (self.settings.sparse_weight * sparse).abs().sum()
            objective = float(values.sum()) + float(matrix.shards.sum(weighted))
            spectrum = spectrum._replace(values=values[: len(spectrum.values)])
            gap = max(gap, _gap(objective, self.lower))
            if gap > min(self.gap_tol or math.inf, DOUBTFUL_GAP):
                if not self.budget.spent:
                    return None
                self.unmet = self.unmet or f"gap {gap:.1e}: mask the fill values with observed="
        low_rank, sparse, theta = map(matrix.restore, (low_rank, sparse, subproblem.multiplier))
        end = Start(low_rank, sparse, theta, subproblem.penalty * form.scale)
        return Answer(end, spectrum, objective, self.residual, gap, self.budget.steps, self.unmet)

    def _resume(self, start: Start) -> float:
        """Start from there, and return a penalty large enough to follow the data's change."""
        subproblem, form, matrix = self.subproblem, self.form, self.form.matrix
        level = min(form.clip.level, torch.finfo(form.data.dtype).max)
        low_rank = subproblem.low_rank.copy_(matrix.orient(start.low_rank))
        change = subproblem.spare.copy_(matrix.orient(start.sparse)).add_(low_rank)
        change.clamp_(-level, level).div_(form.scale).sub_(form.data)
        low_rank.div_(form.scale)
        subproblem.multiplier.copy_(matrix.orient(start.multiplier))
        if matrix.observed is not None:
            change.mul_(matrix.observed)
        if isinstance(subproblem.noise, EntryBound):
            softshrink_(change, subproblem.noise.delta)
        distance = math.sqrt(matrix.shards.sum(change.square_().sum()))
        if isinstance(subproblem.noise, FrobeniusBound):
            distance -= subproblem.noise.delta
        if not distance < (subproblem.data_norm or 1.0):  # no nearer than zero is
            low_rank.zero_()
            subproblem.multiplier.zero_()
            return math.inf
        return max(start.penalty / form.scale, distance)


def _gap(upper: float, lower: float) -> float:
    return max(0.0, upper / lower - 1) if lower > 0 else math.inf if upper else 0.0

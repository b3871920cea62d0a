"""PCP on one matrix: where FALC starts, and what is tried if the answer fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from ..falc.loop import Step, falc
from ..falc.rules import FALL, Balanced, Budget, Continuation, Progress
from ..falc.svd import SVD, Method, Spectrum, exact
from .dual import dual_penalty, refined_bound
from .noise import EntryBound, FrobeniusBound, softshrink_
from .pcp_subproblem import PCPSubproblem
from .pilot import Pilot
from .standard_form import Clip, Matrix, StandardForm
from .stop import LOOSE_TOL, Stop

Norm = Literal["inf", "fro"]

SMALL = 4096
"""Up to this many entries, steps are so cheap that the default certifies ``SMALL_GAP``."""
SMALL_GAP = 1e-4
DOUBTFUL_GAP = 1e-2
"""Above this gap a shortcut has failed: a pilot's start, or clipping that L took in."""
WRONG_GAP = 3e-2
"""Above this gap the iterates have frozen."""
PILOT_SETTLED = 1.5e-4
"""The residual at which a pilot's errors, from its sample, outweigh those of a fast fall."""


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
        self.budget, self.gap_limit = budget, SMALL_GAP if small else WRONG_GAP
        delta, frobenius = settings.delta / form.scale, settings.norm == "fro" and settings.delta
        noise = FrobeniusBound(delta, matrix.shards) if frobenius else EntryBound(delta)
        svd, weight = SVD(settings.svd, matrix.shards), settings.sparse_weight
        self.subproblem = PCPSubproblem(form.data, matrix.observed, weight, noise, svd)
        self.stop = Stop(self.subproblem, form, settings.tol, settings.gap_tol, budget)
        spectral_norm = svd.estimate_norm(form.data) or 1.0
        self.first_penalty = spectral_norm / 2
        self.floor = svd.resolution(form.data) * spectral_norm

    def run(self, start: Start | None) -> Answer | None:
        """None if the clipped entries turn out to matter."""
        stop, penalty = self.stop, self.first_penalty
        if start is not None:
            penalty = min(penalty, max(self.floor, self._resume(start)))
        if stop.gap_tol is not None:
            falc(self.subproblem, Balanced(penalty, self.floor, stop, self.budget))
        elif stop.tol > LOOSE_TOL:
            self._descend(penalty)
        else:
            if start is not None or not self._solve_by_pilot():
                self._descend(penalty)
            self._hold_to(self.gap_limit)
        return None if stop.leaning else self._answer()

    def _descend(self, penalty: float, ending: bool = False) -> None:
        rules: Continuation = Continuation(
            penalty, self.floor, lambda step: self.stop(step, rules.ending), self.budget
        )
        rules.ending = ending
        falc(self.subproblem, rules)

    def _hold_to(self, gap: float) -> None:
        """While the gap is larger, thaw the iterates until they are within it, and settle again."""
        stop, budget = self.stop, self.budget
        while not stop.leaning and stop.gap > gap and not budget.spent:
            stop.aim = max(min(stop.aim, gap / 10) / 10, min(stop.tol, gap / 1e4))
            penalty = dual_penalty(self.subproblem, self.form)
            thaw = Balanced(penalty, self.floor, lambda _: stop.rough_gap() <= gap / 2, budget)
            budget.max_iter -= 1  # a step is kept back, so that the last iterates are measured
            if not budget.spent:
                falc(self.subproblem, thaw)
            budget.max_iter += 1
            self._descend(thaw.penalty)
        if not stop.leaning:
            stop.gap_tol = gap
            stop.judge()

    def _solve_by_pilot(self) -> bool:
        """Whether that led to an answer. If not, the iterates are left at zero."""
        whole, stop, budget = self.subproblem, self.stop, self.budget
        stride = Pilot.stride(max(self.form.matrix.shape), whole.data.shape[1])
        if not stride or self.form.clip.absorbing:
            return False
        pilot, seen = Pilot(whole, stride), list[Progress]()
        rules: Continuation = Continuation(
            self.first_penalty * pilot.factor,
            self.floor * pilot.factor,
            lambda step: stop.is_settled(step, pilot, rules.ending, pilot.factor),
            Budget(budget.max_iter - budget.steps, seen.append),
        )
        rules.settled = PILOT_SETTLED
        falc(pilot, rules)
        # An exactly low-rank L is worth each row's last digit, and its true steps are cheap.
        early_rank = next((at.rank for at in seen if at.residual <= 1e-2), seen[-1].rank)
        if rules.budget.spent or seen[-1].rank < early_rank + 4:
            return False

        step, stop.piloted = pilot.replay(), True
        for at, moves in zip(seen, pilot.moves, strict=True):
            budget.steps += len(moves)
            budget.report(at.penalty / pilot.factor, Step(residual=at.residual, rank=at.rank))
        if not stop(step, ending=True):
            self._descend(whole.penalty * FALL, ending=True)
        if not stop.leaning and stop.gap > DOUBTFUL_GAP:  # perhaps only the bound is at fault
            stop.bounds.append(refined_bound(whole, self.form, 8))
            stop.separate()
            stop.judge()
        if stop.leaning or budget.spent or stop.gap <= DOUBTFUL_GAP:
            return True
        whole.low_rank.zero_()
        whole.multiplier.zero_()
        stop.piloted, stop.bounds = False, []
        return False

    def _answer(self) -> Answer | None:
        subproblem, form, stop, matrix = self.subproblem, self.form, self.stop, self.form.matrix
        low_rank, sparse = subproblem.low_rank.mul_(form.scale), subproblem.spare.mul_(form.scale)
        objective, gap, unmet = stop.pair.objective * form.scale + stop.beyond, stop.gap, stop.unmet
        spectrum = Spectrum(stop.pair.values * form.scale, subproblem.spectrum.vectors)
        form.unclip_(low_rank, sparse)
        if form.clipped and form.clip.absorbing:  # L has changed, and is measured again
            values = exact(low_rank / matrix.peak, matrix.shards).values * matrix.peak
            weighted = (subproblem.sparse_weight * sparse).abs().sum()
            objective = float(values.sum()) + float(matrix.shards.sum(weighted))
            spectrum = spectrum._replace(values=values[: len(spectrum.values)])
            gap = max(gap, stop.whole_gap(objective))
            if gap > min(stop.gap_tol or math.inf, DOUBTFUL_GAP):
                if not self.budget.spent:
                    return None
                unmet = unmet or f"gap {gap:.1e}: mask the fill values with observed="
        low_rank, sparse, theta = map(matrix.restore, (low_rank, sparse, subproblem.multiplier))
        end = Start(low_rank, sparse, theta, subproblem.penalty * form.scale)
        return Answer(end, spectrum, objective, stop.residual, gap, self.budget.steps, unmet)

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

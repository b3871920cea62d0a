"""PCP on one matrix: where FALC starts, and what is tried if its answer fails.

`decompose` is the whole strategy. Each stage below it moves the iterates and returns what it found.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import torch

from ..falc.loop import Step, falc
from ..falc.rules import FALL, Adaptive, Balanced, Budget, Continuation, Progress
from ..falc.svd import SVD, exact
from .decomposition import Decomposition
from .dual import DOUBTFUL_GAP, Dual
from .entries import clamp, softshrink_, squared_norm
from .noise import EntryBound, FrobeniusBound
from .pcp_subproblem import PCPSubproblem
from .pilot import Pilot
from .standard_form import ClipTooLow, Matrix, StandardForm
from .stop import Goal, PCPSettings, Verdict, is_settled, judge

_SMALL = 4096
"""Up to this many entries, steps are so cheap that the default works in float64, to a tight gap."""


def decompose(
    matrix: Matrix,
    settings: PCPSettings,
    start: Decomposition | None,
    max_iter: int | None,
    callback: Callable[[Progress], object] | None,
) -> tuple[Decomposition, str]:
    """The result, and why it has not converged, if so."""
    small = math.prod(matrix.shape) <= _SMALL and settings.tol is None
    limit = 50_000 if settings.gap_tol is not None else 10_000 if small else 1000
    budget = Budget(limit if max_iter is None else max_iter, callback)

    for clip in matrix.clips():  # from the lowest level up
        with suppress(ClipTooLow):
            stages = _Stages(StandardForm(matrix, clip, small), settings, budget)
            goal = Goal.of(settings, stages.form, stages.subproblem.data_norm, small)
            resumed = None if start is None else stages.resume(start)

            verdict = None
            if resumed is None and goal.bound != "plain" and not clip.absorbing:
                verdict = stages.follow_pilot(goal)
            if verdict is None:
                rules = Continuation if settings.gap_tol is None else Balanced
                verdict = stages.iterate(rules, goal, resumed or stages.first_penalty)

            while verdict.misses(goal.gap) and not budget.spent:  # the iterates have frozen
                step, verdict = stages.thaw(verdict, goal.gap / 2)
                # Each round settles ten times closer, between 1e-2 and 1e-4 of the gap.
                aim = max(min(goal.aim / 10, goal.gap / 100), min(goal.tol, goal.gap / 1e4))
                goal, penalty = goal._replace(aim=aim), stages.subproblem.penalty
                verdict = stages.iterate(Continuation, goal, penalty, step, verdict)
            return stages.finish(verdict, goal)
        del stages  # its matrices make room for the next level's
    raise AssertionError("the last level clips nothing, and cannot be too low")


class _Stages:
    """The stages share the iterates, which are in ``subproblem``, and the count of steps."""

    def __init__(self, form: StandardForm, settings: PCPSettings, budget: Budget) -> None:
        self.form, self.budget, shards = form, budget, form.matrix.shards
        self.problem, delta = settings[:3], settings.delta / form.scale  # μ, δ and the norm
        noise = FrobeniusBound(delta, shards) if settings.norm == "fro" else EntryBound(delta)
        svd, weight = SVD(settings.svd, shards, settings.max_rank), settings.sparse_weight
        self.subproblem = PCPSubproblem(form.data, form.matrix.observed, weight, noise, svd)
        spectral_norm = svd.estimate_norm(form.data) or 1.0
        self.first_penalty = spectral_norm / 2
        self.floor = svd.resolution(form.data) * spectral_norm

    def resume(self, start: Decomposition) -> float | None:
        """Start from there, and return a penalty large enough to follow the data's change.

        None for another problem, whose optimum cannot be reached from so small a penalty.
        """
        subproblem, form, matrix = self.subproblem, self.form, self.form.matrix
        is_other = (start._problem, start._max_rank) != (self.problem, subproblem.svd.max_rank)
        if matrix.differs(start._observed, is_other):
            return None
        level = min(form.clip.level, torch.finfo(form.data.dtype).max)
        low_rank = subproblem.low_rank.copy_(matrix.orient(start.low_rank))
        change = subproblem.spare.copy_(matrix.orient(start.sparse)).add_(low_rank)
        clamp(change, level, change).div_(form.scale).sub_(form.data)
        if matrix.observed is not None:
            change.mul_(matrix.observed)
        if isinstance(subproblem.noise, EntryBound):
            softshrink_(change, subproblem.noise.delta)
        distance = math.sqrt(matrix.shards.sum(squared_norm(change)))
        if isinstance(subproblem.noise, FrobeniusBound):
            distance -= subproblem.noise.delta
        if not distance < (subproblem.data_norm or 1.0):  # no nearer than zero is
            low_rank.zero_()
            return self.first_penalty
        low_rank.div_(form.scale)
        subproblem.multiplier.copy_(matrix.orient(start._multiplier))
        return min(self.first_penalty, max(self.floor, start._penalty / form.scale, distance))

    def iterate(
        self,
        kind: type[Adaptive],
        goal: Goal,
        penalty: float,
        after: Step | None = None,
        last: Verdict | None = None,
    ) -> Verdict:
        """Run FALC until the residual is met, and under `Balanced` rules the gap too.

        No step is taken if the one that this comes ``after`` has met them.
        """
        subproblem, budget = self.subproblem, self.budget

        def solved(step: Step, ending: bool) -> bool:
            nonlocal last
            settled = is_settled(subproblem, goal, step, ending)
            if not budget.spent:
                noise = subproblem.split.threshold if settled and subproblem.noise.delta else 0.0
                self.form.check_clip(subproblem.low_rank, noise)
                if not settled:
                    return False
            last = judge(subproblem, self.form, goal, step, settled, budget.steps, last)
            return not (last.unmet(goal) if kind is Balanced else last.unsettled)

        if after is None or not (solved(after, goal.piloted) or budget.spent):
            falc(subproblem, kind(penalty, self.floor, solved, budget, ending=goal.piloted))
        assert last is not None
        return last

    def thaw(self, verdict: Verdict, gap: float) -> tuple[Step, Verdict]:
        """Raise the penalty until the iterates are within ``gap``. The verdict gets their bound."""
        subproblem, lower = self.subproblem, verdict.lower

        def solved(step: Step, ending: bool) -> bool:
            nonlocal lower
            dual = Dual(subproblem, self.form)
            return step.capped or dual.gap(lower := dual.plain(lower)) <= gap

        penalty = Dual(subproblem, self.form).penalty
        step = falc(subproblem, Balanced(penalty, self.floor, solved, self.budget))
        return step, verdict._replace(lower=lower)

    def follow_pilot(self, goal: Goal) -> Verdict | None:
        """Repeat the steps that solve a sample of the rows. None leaves the iterates at zero."""
        whole, budget = self.subproblem, self.budget
        width = min(whole.data.shape[1], 20 * (whole.svd.max_rank or whole.data.shape[1]))
        if not (stride := Pilot.stride(max(self.form.matrix.shape), width)):
            return None
        pilot, seen = Pilot(whole, stride), list[Progress]()
        rules = Continuation(
            self.first_penalty * pilot.factor,
            self.floor * pilot.factor,
            lambda step, ending: is_settled(pilot, goal, step, ending, pilot.factor),
            Budget(budget.max_iter - budget.steps, seen.append),
            ending_residual=Pilot.ENDING_RESIDUAL,
        )
        is_noisy = falc(pilot, rules).capped or Pilot.is_noisy(seen)
        if rules.budget.spent or not is_noisy:
            return None

        step = pilot.replay()
        for at, moves in zip(seen, pilot.moves, strict=True):
            budget.steps += len(moves)
            budget.report(at.penalty / pilot.factor, Step(residual=at.residual, rank=at.rank))
        # A bound that is still to be sharpened is allowed as much again, for its own error.
        goal = goal._replace(gap=2 * DOUBTFUL_GAP, piloted=True)
        verdict = self.iterate(Continuation, goal, whole.penalty * FALL, step)
        if verdict.sharpen or not verdict.misses(DOUBTFUL_GAP) or budget.spent:
            return verdict
        whole.low_rank.zero_()
        whole.multiplier.zero_()
        return None

    def finish(self, verdict: Verdict, goal: Goal) -> tuple[Decomposition, str]:
        """Take the iterates back to the data's layout and units, with nothing clipped."""
        subproblem, form, matrix = self.subproblem, self.form, self.form.matrix
        low_rank, sparse = subproblem.low_rank.mul_(form.scale), subproblem.spare.mul_(form.scale)
        values, unmet = verdict.singular_values * form.scale, verdict.unmet(goal)
        form.unclip_(low_rank, sparse)
        if form.clipped and form.clip.absorbing:  # L has changed, and is measured again
            every = exact(low_rank / matrix.peak, matrix.shards).values * matrix.peak
            weighted = matrix.shards.sum((subproblem.sparse_weight * sparse).abs().sum())
            objective, values = float(every.sum()) + float(weighted), every[: len(values)]
            upper = verdict.upper._replace(whole=objective)
            verdict = verdict._replace(objective=objective, upper=upper)
            if verdict.misses(min(goal.gap, DOUBTFUL_GAP)):
                if not self.budget.spent:
                    raise ClipTooLow
                unmet = unmet or f"gap {verdict.gap:.1e}: mask the fill values with observed="
        gap: Any = verdict.sharpen and partial(verdict.sharpen, verdict.upper, verdict.lower)
        return Decomposition(
            low_rank=matrix.restore(low_rank),
            sparse=matrix.restore(sparse),
            rank=len(values),
            objective=verdict.objective,
            residual=verdict.residual,
            gap=gap or verdict.gap,
            svd_count=self.budget.steps,
            converged=not unmet,
            _multiplier=matrix.orient(subproblem.multiplier).to(matrix.dtype),
            _penalty=subproblem.penalty * form.scale,
            _problem=self.problem,
            _max_rank=subproblem.svd.max_rank,
            _observed=matrix.observed,
            _vectors=subproblem.spectrum.vectors.clone(),
            _shared_values=None if matrix.shards.group is None else values,
        ), unmet

"""Penalty sequences and stopping tests for the loop in `loop.py`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple

from .loop import Penalty, Step

FALL = 0.4
"""The paper's c_λ and c_τ: the factor on the penalty and the inner tolerance per outer step."""


class ConvergenceWarning(UserWarning):
    """A solve ended before it met its tolerance."""


class Progress(NamedTuple):
    """What a ``callback`` receives after each outer iteration."""

    iteration: int
    steps: int
    """APG steps so far, the count that ``max_iter`` limits."""
    penalty: float
    residual: float
    rank: int


@dataclass
class Budget:
    """Counts steps against ``max_iter`` and reports progress."""

    max_iter: int
    callback: Callable[[Progress], object] | None = None
    steps: int = 0
    iterations: int = 0

    def __post_init__(self) -> None:
        if not self.max_iter >= 1:
            raise ValueError(f"max_iter must be at least 1, got {self.max_iter}")

    @property
    def spent(self) -> bool:
        return self.steps >= self.max_iter

    def report(self, penalty: float, step: Step) -> None:
        """Count an outer iteration."""
        self.iterations += 1
        if self.callback is not None:
            self.callback(Progress(self.iterations, self.steps, penalty, step.residual, step.rank))


@dataclass
class Adaptive:
    """Rules that watch the iterates. Subclasses choose the inner stop and the penalty's fall.

    ``solved(step, ending)`` is the problem's own FALCSTOP. ``floor`` is the least penalty that its
    arithmetic resolves; the multipliers still converge at a fixed penalty. An inner solve always
    ends once both relative residuals are within ``tol``.
    """

    penalty: float
    floor: float
    solved: Callable[[Step, bool], bool]
    budget: Budget
    tol: float = 0.0
    ending: bool = False
    previous: Step | None = None
    count: int = 0

    def first_penalty(self) -> float:
        return self.penalty

    def next_penalty(self, penalty: float, step: Step) -> float:
        self.penalty = max(self.floor, penalty * self.fall(step))
        self.previous = step
        return self.penalty

    def apg_stop(self, step: Step, count: int) -> bool:
        self.count = count
        self.budget.steps += 1
        optimal = max(step.residual, step.dual_residual) <= self.tol
        return self.inner_stop(step) or optimal or self.budget.spent

    def falc_stop(self, step: Step) -> bool:
        self.budget.report(self.penalty, step)
        return self.solved(step, self.ending) or self.budget.spent

    def inner_stop(self, step: Step) -> bool:
        raise NotImplementedError

    def fall(self, step: Step) -> float:
        raise NotImplementedError


@dataclass
class Continuation(Adaptive):
    """PCP's rules: lower the penalty as fast as the iterates can follow.

    If it falls faster they freeze, feasible and wrong. While the rank still grows, the next
    subproblem will move the solution anyway and a loose inner solve is enough. Once the rank
    settles, the inner error must be small beside the multiplier step that follows.

    On noisy data the rank never settles. Once the residual is too small to move the objective,
    the solve is ``ending``: the penalty falls fast, and it is for the gap to vouch for the answer.

    While a cap on the rank binds, a subproblem is not convex, and its steps may cycle. It gets one
    step, and the penalty always falls.
    """

    LOOSE, TIGHT, TIGHTEST = 0.12, 0.05, 0.01
    """Errors of an inner solve: its subgradient relative to the multipliers."""
    MAX_INNER, SLOW_FALL = 10, 0.6
    STALL, PATIENCE = 0.75, 7
    """After so many inner steps, one that keeps this share of the error has stalled."""
    GROWTH, STREAK = 1.03, 3
    """The rank grows if it rises by this factor, and keeps growing after so many rises in a row."""
    NOISY, LATE = 1e-2, 1e-4
    """Residuals: below the first a rank that still grows means noise."""

    ending_residual: float = 1e-5
    """The residual below which a solve whose rank still grows is ending."""
    growths = 0
    noisy = False
    last_error = math.inf

    def next_penalty(self, penalty: float, step: Step) -> float:
        grew = step.capped or (self.previous is not None and step.rank > self.previous.rank)
        self.growths = self.growths + 1 if grew else 0
        if self.growths >= self.STREAK:
            self.noisy |= step.residual <= self.NOISY
            self.ending |= step.residual <= self.ending_residual
        return super().next_penalty(penalty, step)

    def inner_stop(self, step: Step) -> bool:
        if self.ending or step.capped:
            return True
        if self.previous is None:
            growing = True
        else:  # one more singular value at a small error is a stray, not growth
            growing = step.rank > self.GROWTH * self.previous.rank + (
                step.dual_residual < self.TIGHT
            )
        loose = growing and step.dual_residual <= self.LOOSE
        stalled, self.last_error = self._is_stalled(step), step.dual_residual
        return loose or stalled or self._is_tight(step) or self.count >= self.MAX_INNER

    def fall(self, step: Step) -> float:
        if self.ending:
            return FALL
        if step.capped:
            return FALL if step.residual <= self.NOISY else self.SLOW_FALL
        if step.dual_residual > self.LOOSE:
            return 1.0
        return FALL if self._is_tight(step) and self.count <= 2 else self.SLOW_FALL

    def _is_stalled(self, step: Step) -> bool:
        """Late in a solve on noisy data, inner steps that gain little are not worth their time."""
        late = self.noisy and step.residual <= self.LATE and self.count >= self.PATIENCE
        return late and self.STALL * self.last_error < step.dual_residual <= self.LOOSE

    def _is_tight(self, step: Step) -> bool:
        small = step.subgradient <= Balanced.INNER * step.violation
        return step.dual_residual <= (self.TIGHT if small else self.TIGHTEST)


class Balanced(Adaptive):
    """Rules that drive both optimality conditions to zero, for answers that must be certified.

    A subproblem is solved until its error is small beside the multiplier step that follows. The
    penalty falls only while feasibility is what lags.
    """

    INNER = 0.1
    MAX_INNER = 1000

    def inner_stop(self, step: Step) -> bool:
        return step.subgradient <= self.INNER * step.violation or self.count >= self.MAX_INNER

    def fall(self, step: Step) -> float:
        return FALL if step.residual > step.dual_residual else 1.0


@dataclass(kw_only=True)
class Paper(Adaptive):
    """Section 4.3: the penalty λ, the tolerance τ and the accuracy ε all fall geometrically.

    ``step_limit`` gives the ITERSTOP bound (3.12) for an accuracy ε, which starts at ``accuracy``.
    """

    accuracy: float
    step_limit: Callable[[float], float]
    tolerance = limit = math.inf

    def inner_stop(self, step: Step) -> bool:
        if self.count == 1:
            self.tolerance = min(FALL * self.tolerance, 0.999 * step.subgradient)
            self.limit = self.step_limit(self.accuracy)
        small = step.subgradient <= self.tolerance or step.dual_residual <= self.tol
        return small or self.count >= self.limit

    def fall(self, step: Step) -> float:
        self.accuracy *= FALL**2
        return FALL


class Fixed(Generic[Penalty]):
    """So many APG steps for each penalty, by default one, whatever the iterates do."""

    def __init__(self, penalties: Sequence[Penalty], counts: Sequence[int] | None = None) -> None:
        self.penalties, self.counts, self.index = penalties, counts, 0

    def first_penalty(self) -> Penalty:
        return self.penalties[0]

    def next_penalty(self, penalty: Penalty, step: Step) -> Penalty:
        self.index += 1
        return self.penalties[self.index]

    def apg_stop(self, step: Step, count: int) -> bool:
        return self.counts is None or count == self.counts[self.index]

    def falc_stop(self, step: Step) -> bool:
        return self.index == len(self.penalties) - 1

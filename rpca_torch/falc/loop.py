"""FALC's outer loop and its inner APG: Figures 3.1 and 2.1 of the paper.

Aybat and Iyengar, "A Unified Approach for Minimizing Composite Norms".

Every solve in the package runs through these two functions. A `Subproblem` owns the iterates and
does the arithmetic; `Rules` choose the penalties and say when to stop.
"""

import math
from typing import NamedTuple, Protocol, TypeVar

Penalty = TypeVar("Penalty")
"""The paper's λ: a float, or a tensor where gradients flow through it."""

_Penalty = TypeVar("_Penalty", contravariant=True)


class Step(NamedTuple):
    """What one APG step found out. A subproblem that never branches on its data leaves zeros."""

    subgradient: float = 0.0
    """‖G‖, for a subgradient G of the subproblem at the new iterate."""
    violation: float = 0.0
    """How far the new iterate is from its constraints, in the units of ``subgradient``."""
    residual: float = 0.0
    """``violation`` relative to the data."""
    dual_residual: float = 0.0
    """‖G‖/λ relative to the multipliers."""
    rank: int = 0
    overshot: bool = False
    """Whether the momentum pointed uphill."""
    capped: bool = False
    """Whether a limit on the rank has left out a singular value above the threshold."""


class Subproblem(Protocol[_Penalty]):
    """The augmented Lagrangian at the current multipliers θ."""

    def set_penalty(self, penalty: _Penalty) -> None: ...

    def step(self, momentum: float) -> Step:
        """Take a proximal gradient step from ``x + momentum * (x - previous x)``.

        The first two steps at each penalty have no momentum.
        """

    def update_multipliers(self) -> None: ...


class Rules(Protocol[Penalty]):
    """The parameter sequences and the stopping tests."""

    def first_penalty(self) -> Penalty: ...

    def next_penalty(self, penalty: Penalty, step: Step) -> Penalty: ...

    def apg_stop(self, step: Step, count: int) -> bool:
        """ITERSTOP or GRADSTOP, after ``count`` steps on this subproblem."""

    def falc_stop(self, step: Step) -> bool: ...


def falc(subproblem: Subproblem[Penalty], rules: Rules[Penalty]) -> Step:
    """Run FALC, leaving the solution in ``subproblem``. Comments give the lines of Figure 3.1."""
    penalty = rules.first_penalty()
    while True:
        subproblem.set_penalty(penalty)  # 6-9
        step = apg(subproblem, rules)  # 10-14
        subproblem.update_multipliers()  # 15-16
        if rules.falc_stop(step):  # 4
            return step
        penalty = rules.next_penalty(penalty, step)  # 5


def apg(subproblem: Subproblem[Penalty], rules: Rules[Penalty]) -> Step:
    """Minimise the subproblem inexactly. Comments give the lines of Figure 2.1."""
    t, momentum, count = 1.0, 0.0, 0  # 1
    while True:
        count += 1  # 3
        step = subproblem.step(momentum)  # 4
        if rules.apg_stop(step, count):  # 2
            return step
        if step.overshot:  # adaptive restart, which the paper does not have
            t = 1.0
        t_next = (1 + math.sqrt(1 + 4 * t * t)) / 2  # 5
        t, momentum = t_next, (t - 1) / t_next  # 6

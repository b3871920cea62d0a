"""`solve`: FALC for the general problem."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import torch
from torch import Tensor

from .composite import CompositeSubproblem
from .conditioning import Form
from .loop import Step, falc
from .paper import BoundedSubproblem
from .problem import Problem
from .rules import Adaptive, Balanced, Budget, ConvergenceWarning, Paper, Progress
from .svd import Method
from .tensors import as_finite, check_number, no_autocast


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    x: Tensor
    objective: float
    residual: float
    """The distance of A(X) − b from Q, relative to the size of b or of A(X)."""
    shrinkage_count: int
    converged: bool

    def __repr__(self) -> str:
        return (
            f"Solution(shape={tuple(self.x.shape)}, objective={self.objective:.7g}, "
            f"residual={self.residual:.2g}, shrinkage_count={self.shrinkage_count}, "
            f"converged={self.converged})"
        )


class Options(TypedDict, total=False):
    """The keyword options of `solve`."""

    tol: float | None
    max_iter: int
    rules: Literal["balanced", "paper"]
    svd: Method
    start: Any
    callback: Callable[[Progress], object] | None


def solve(
    problem: Problem,
    *,
    tol: float | None = None,
    max_iter: int = 50_000,
    rules: Literal["balanced", "paper"] = "balanced",
    svd: Method = "auto",
    start: Any = None,
    callback: Callable[[Progress], object] | None = None,
) -> Solution:
    """Solve (1.1) or (1.2) of Aybat and Iyengar:

        minimise μ₁‖σ(F(X) − G)‖_α + μ₂‖C(X) − d‖_β + μ₃H(X)   subject to   A(X) − b ∈ Q.

    Args:
        problem: The objective and the constraint.
        tol: The relative error to reach in both optimality conditions. By default 1e-6 in
            float64 and 1e-4 in float32.
        max_iter: The most APG steps.
        rules: ``"paper"`` takes the parameters of section 4.3, the bounding set and a fixed step.
        svd: The back end for singular values, as in `rpca_torch.stable_pcp`.
        start: The first X. By default zero.
        callback: Receives a `Progress` after each outer iteration.

    >>> from rpca_torch import falc
    >>> x = falc.Variable(2)
    >>> line = (torch.tensor([[1.0, 2.0]]) @ x - 4).within(falc.Point())
    >>> falc.solve(falc.Problem(falc.vector_norm(x, 1), line)).x.round(decimals=4).tolist()
    [0.0, 2.0]
    """
    if rules not in ("balanced", "paper"):
        raise ValueError(f"rules must be 'balanced' or 'paper', got {rules!r}")
    zero = problem._zero
    if tol is None:
        tol = 1e-6 if zero.dtype == torch.float64 else 1e-4
    tol, budget = check_number("tol", tol, positive=True), Budget(max_iter, callback)
    x = zero.clone() if start is None else as_finite(start, "start", zero).clone()
    if x.shape != zero.shape:
        raise ValueError(f"start has shape {tuple(x.shape)}, the variable {tuple(zero.shape)}")

    with torch.no_grad(), no_autocast(x.device):
        subproblem: CompositeSubproblem
        if rules == "paper":
            if problem._constraint is not None:  # the bounding set needs a feasible start
                search = Problem(subject_to=problem._constraint)
                subproblem = CompositeSubproblem(Form(search, x, svd).condition(), adaptive=True)
                _run(subproblem, tol / 100, Budget(max_iter))
                x = subproblem.solution()
            subproblem = BoundedSubproblem(problem, x, svd)
        else:
            subproblem = CompositeSubproblem(Form(problem, x, svd).condition(), adaptive=True)
        failure = _run(subproblem, tol, budget)
        x = subproblem.solution()
        objective, residual = problem._value(x), _residual(problem, subproblem, x)

    if failure:
        warnings.warn(failure, ConvergenceWarning, stacklevel=2)
    return Solution(x, objective, residual, subproblem.shrinkages, not failure)


def _residual(problem: Problem, subproblem: CompositeSubproblem, x: Tensor) -> float:
    """In the units that the constraint was written in."""
    if (constraint := problem._constraint) is None:
        return 0.0
    value, offset = constraint.expression._at(x), constraint.expression._offset
    gain = float(torch.as_tensor(subproblem.all_blocks[0].gain).abs().min())
    size = max(float(offset.norm()), float((value + offset).norm()), gain * subproblem.least_size)
    return float((value - constraint.projection(value)).norm()) / size


def _run(subproblem: CompositeSubproblem, tol: float, budget: Budget) -> str:
    """Run FALC, and return why it failed, if it did."""

    def optimal(step: Step) -> bool:
        return max(step.residual, step.dual_residual) <= tol

    def infeasible() -> bool:
        residual, stuck = subproblem.infeasibility()
        return stuck and residual > tol

    def solved(step: Step, ending: bool) -> bool:
        return optimal(step) or (budget.iterations % 5 == 0 and infeasible())

    penalty = subproblem.length / subproblem.slope
    floor = penalty * torch.finfo(subproblem.x.dtype).eps * 10 / tol
    rules: Adaptive = Balanced(penalty / 10, min(floor, penalty / 100), solved, budget, tol)
    if isinstance(subproblem, BoundedSubproblem):
        penalty = subproblem.first_penalty()
        accuracy = 0.99 * penalty * (subproblem.start_value + subproblem.headroom)
        floor, limit = penalty / 1e3, subproblem.step_limit
        rules = Paper(penalty, floor, solved, budget, tol, accuracy=accuracy, step_limit=limit)
    try:
        step = falc(subproblem, rules)
    except OverflowError as error:
        return f"FALC stopped after {budget.steps} steps, as {error}"
    if optimal(step):
        return ""
    if infeasible():
        return "the problem is infeasible: the residual of its constraint has stopped falling"
    return (
        f"FALC stopped after {budget.steps} steps with residuals {step.residual:.1e} (constraints) "
        f"and {step.dual_residual:.1e} (optimality), above tol={tol:.1e}: raise max_iter, loosen "
        "tol or bring the data to like units, and check that the problem is not infeasible or "
        "unbounded"
    )

"""The terms of a composite norm objective, and the problem that they make."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from .expressions import Affine, Constraint, Variable, inexpressible, refusal
from .tensors import as_finite, check_number, off_mps


@dataclass(frozen=True)
class NormTerm:
    expression: Affine
    order: float
    spectral: bool
    """Whether the norm is of the singular values, and not of the entries."""
    weight: float = 1.0

    def norm(self, value: Tensor) -> float:
        if self.spectral and self.order != 2:
            value = torch.linalg.svdvals(off_mps(value))
        return float(torch.linalg.vector_norm(value, self.order))


@dataclass(frozen=True)
class SmoothTerm:
    expression: Variable
    function: Callable[[Tensor], Tensor]
    convexity: float
    weight: float = 1.0


@dataclass(frozen=True)
class Objective:
    """A sum of terms. Add objectives together, and multiply them by weights."""

    terms: tuple[NormTerm | SmoothTerm, ...]

    __array_ufunc__ = None

    def __add__(self, other: "Objective") -> "Objective":
        if isinstance(other, int) and other == 0:  # as ``sum`` starts
            return self
        if not isinstance(other, Objective):
            raise inexpressible(f"the sum of an objective and a {type(other).__name__}")
        return Objective(self.terms + other.terms)

    def __mul__(self, weight: float) -> "Objective":
        if isinstance(weight, Objective | Affine):
            raise inexpressible("a product of terms")
        weight = check_number("a weight", weight)
        return Objective(tuple(replace(t, weight=t.weight * weight) for t in self.terms))

    def __truediv__(self, divisor: float) -> "Objective":
        if isinstance(divisor, Objective | Affine):
            raise inexpressible("a ratio of terms")
        return self * (1 / check_number("a divisor", divisor, positive=True))

    __radd__, __rmul__ = __add__, __mul__
    __neg__ = __sub__ = __rsub__ = refusal("a negated term, which is not convex")
    __pow__ = refusal("a power of a norm")
    __le__ = __ge__ = __lt__ = __gt__ = refusal("a bound on an objective")


def matrix_norm(expression: Affine, order: float) -> Objective:
    """‖σ(expression)‖: the nuclear norm for ``order`` 1, Frobenius for 2, spectral for ``inf``."""
    if len(_affine(expression).shape) != 2:
        raise ValueError(f"matrix_norm needs a matrix, got shape {expression.shape}")
    return Objective((NormTerm(expression, _checked(order), spectral=True),))


def vector_norm(expression: Affine, order: float) -> Objective:
    """The ℓ₁, ℓ₂ or ℓ∞ norm of all the entries of ``expression``."""
    return Objective((NormTerm(_affine(expression), _checked(order), spectral=False),))


def smooth(
    function: Callable[[Tensor], Tensor], variable: Variable, *, convexity: float = 0.0
) -> Objective:
    """H(X), for a smooth convex ``function`` written in torch.

    ``convexity`` is its strong convexity ς, if known. Only the paper's bounding set needs it.
    """
    value = function(_bare(variable)._zero)
    if not isinstance(value, Tensor) or value.numel() != 1:
        raise ValueError("a smooth term must return a tensor that holds one number")
    return Objective((SmoothTerm(variable, function, check_number("convexity", convexity)),))


def inner(coefficients: Any, variable: Variable) -> Objective:
    """The linear term ⟨R, X⟩."""
    constant = as_finite(coefficients, "the linear term", _bare(variable)._zero)
    if constant.shape != variable.shape:
        raise ValueError(
            f"a linear term of shape {tuple(constant.shape)} does not match a variable of shape "
            f"{variable.shape}"
        )
    with torch.inference_mode(False):
        constant = constant.clone()
    return smooth(lambda x: (constant * x).sum(), variable)


class Problem:
    """Minimise ``objective`` subject to a constraint. Either may be absent."""

    def __init__(self, objective: Objective | None = None, subject_to: Constraint | None = None):
        if not isinstance(objective, Objective | None):
            raise inexpressible(f"an objective of type {type(objective).__name__}")
        if not isinstance(subject_to, Constraint | None):
            raise inexpressible(f"a constraint of type {type(subject_to).__name__}")
        terms = objective.terms if objective else ()
        parts = [*terms, subject_to] if subject_to else [*terms]
        variables = {part.expression._variable for part in parts}
        if len(variables) != 1:
            raise ValueError(f"a problem needs exactly one variable, got {len(variables)}")
        self._zero = variables.pop()._zero
        self._norms = [t for t in terms if isinstance(t, NormTerm) and t.weight]
        self._smooth = [t for t in terms if isinstance(t, SmoothTerm) and t.weight]
        self._constraint = subject_to

    def _norms_value(self, x: Tensor) -> float:
        return sum(term.weight * term.norm(term.expression._at(x)) for term in self._norms)

    def _value(self, x: Tensor) -> float:
        return self._norms_value(x) + sum(t.weight * float(t.function(x)) for t in self._smooth)


def _affine(expression: Affine) -> Affine:
    if not isinstance(expression, Affine):
        raise inexpressible(f"a norm of a {type(expression).__name__}")
    return expression


def _bare(variable: Variable) -> Variable:
    if not isinstance(variable, Variable):
        raise inexpressible("a smooth or linear term in anything but the variable itself")
    return variable


def _checked(order: float) -> float:
    if order not in (1, 2, math.inf):
        raise ValueError(f"a norm's order must be 1, 2 or math.inf, got {order!r}")
    return order

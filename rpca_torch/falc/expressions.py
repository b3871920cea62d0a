"""The unknown X and affine expressions in it, such as ``A @ X - b``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import torch
from torch import Tensor

from . import maps
from .sets import Projection
from .tensors import as_finite


def inexpressible(what: str) -> TypeError:
    return TypeError(
        f"FALC cannot express {what}. It minimises a sum, with weights of at least 0, of "
        "matrix_norm and vector_norm of expressions, smooth(function, X) and inner(R, X), subject "
        "to one expression.within(Q). An expression is affine in one Variable X, such as "
        "b - 2 * (A @ X), or X.apply(function) for any linear function"
    )


def refusal(what: str) -> Callable[..., NoReturn]:
    """An operator that says why it is not one."""

    def refuse(*operands: object) -> NoReturn:
        raise inexpressible(what)

    return refuse


class Affine:
    """``factor · map(X) − offset``. Shapes are checked as it is written."""

    __array_ufunc__ = None  # so that NumPy leaves ``A @ X`` to us
    _factor = 1.0

    def __init__(
        self, variable: "Variable", map: maps.LinearMap, offset: Tensor | None, factor: float = 1.0
    ) -> None:
        self._variable, self._map, self._factor = variable, map, factor
        self._offset = torch.zeros_like(map.forward(variable._zero)) if offset is None else offset

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._offset.shape)

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            offset = self._offset - self._constant(other)
            return Affine(self._variable, self._map, offset, self._factor)
        if other._variable is not self._variable:
            raise inexpressible("two variables: stack them in one")
        offset = self._offset + self._constant(other._offset)
        return Affine(self._variable, maps.add(self._linear(), other._linear()), offset)

    def __neg__(self) -> "Affine":
        return self * -1

    def __sub__(self, other: Any) -> "Affine":
        return self + -(other if isinstance(other, Affine) else self._constant(other))

    def __rsub__(self, constant: Any) -> "Affine":
        return -self + constant

    def __mul__(self, constant: Any) -> "Affine":
        """By a number, or entry by entry."""
        factors = self._constant(constant)
        if factors.ndim or not factors:
            return self._then(maps.diagonal(factors))
        factor = self._factor * float(factors)
        return Affine(self._variable, self._map, factors * self._offset, factor)

    def __truediv__(self, constant: Any) -> "Affine":
        if not (divisors := self._constant(constant)).all():
            raise ZeroDivisionError("an expression is divided by zero")
        return self * (1 / divisors)

    def __rmatmul__(self, matrix: Any) -> "Affine":
        return self._then(maps.matrix(matrix, self._offset))

    __radd__, __rmul__ = __add__, __mul__
    __matmul__ = refusal("X @ A: write X.apply(lambda X: X @ A)")
    __pow__ = __abs__ = __rtruediv__ = refusal("a function that is not linear inside an expression")
    __le__ = __ge__ = __lt__ = __gt__ = refusal("a >= b: write (a - b).within(NonNegative())")

    def within(self, projection: Projection) -> "Constraint":
        """The constraint that this lies in a set: one of ours, or a function that projects."""
        projected = projection(self._offset.clone())
        if projected.shape != self.shape:
            raise ValueError(
                f"the projection returns shape {tuple(projected.shape)} for shape {self.shape}"
            )
        return Constraint(self, projection)

    def _at(self, x: Tensor) -> Tensor:
        return self._factor * self._map.forward(x) - self._offset

    def _linear(self) -> maps.LinearMap:
        return maps.compose(maps.diagonal(self._factor), self._map)

    def _then(self, outer: maps.LinearMap) -> "Affine":
        inner = maps.compose(outer, self._map)
        return Affine(self._variable, inner, outer.forward(self._offset), self._factor)

    def _constant(self, values: Any) -> Tensor:
        if isinstance(values, Affine):
            raise inexpressible("a product or a ratio of expressions")
        constant = as_finite(values, "the constant", self._offset)
        if constant.ndim and constant.shape != self.shape:
            raise ValueError(
                f"a constant of shape {tuple(constant.shape)} does not match an expression of "
                f"shape {self.shape}"
            )
        return constant


class Variable(Affine):
    """The unknown X. The problem's constants are converted to its dtype and device.

    ``A @ X`` applies a dense or sparse matrix to the entries of X in row order.
    """

    def __init__(
        self, *shape: int, dtype: torch.dtype = torch.float64, device: torch.device | str = "cpu"
    ) -> None:
        if not shape or min(shape) < 1:
            raise ValueError(f"a variable needs sizes of at least 1, got {shape}")
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(f"a variable is float32 or float64, got {dtype}")
        self._zero = torch.zeros(shape, dtype=dtype, device=device)
        super().__init__(self, maps.IDENTITY, None)

    def sample(self, observed: Any) -> Affine:
        """The vector of entries where the boolean mask ``observed`` is true."""
        return Affine(self, maps.sampling(observed, self._zero), None)

    def hankel(self) -> Affine:
        """The n×n Hankel matrix of a vector of length 2n − 1."""
        return Affine(self, maps.hankel(self._zero), None)

    def apply(self, function: maps.Function, adjoint: maps.Function | None = None) -> Affine:
        """Any linear function of X, written in torch, or an operator such as SciPy's.

        Autograd supplies a function's missing adjoint.
        """
        if hasattr(function, "rmatvec"):
            return Affine(self, maps.operator(function, self._zero), None)
        return Affine(self, maps.function(function, adjoint, self._zero), None)


@dataclass(frozen=True)
class Constraint:
    expression: Affine
    projection: Projection

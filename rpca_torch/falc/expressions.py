"""The unknown X and affine expressions in it, such as ``A @ X - b``."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from . import maps
from .sets import Projection
from .tensors import as_finite


class Affine:
    """``map(X) − offset``. Shapes are checked as it is written."""

    __array_ufunc__ = None  # so that NumPy leaves ``A @ X`` to us

    def __init__(self, variable: "Variable", map: maps.LinearMap, offset: Tensor | None) -> None:
        self._variable, self._map = variable, map
        self._offset = torch.zeros_like(map.forward(variable._zero)) if offset is None else offset

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._offset.shape)

    def __sub__(self, constant: Any) -> "Affine":
        return Affine(self._variable, self._map, self._offset + self._constant(constant))

    def __add__(self, constant: Any) -> "Affine":
        return Affine(self._variable, self._map, self._offset - self._constant(constant))

    def within(self, projection: Projection) -> "Constraint":
        """The constraint that this lies in a set: one of ours, or a function that projects."""
        projected = projection(self._offset.clone())
        if projected.shape != self.shape:
            raise ValueError(
                f"the projection returns shape {tuple(projected.shape)} for shape {self.shape}"
            )
        return Constraint(self, projection)

    def _constant(self, values: Any) -> Tensor:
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

    def __rmatmul__(self, matrix: Any) -> Affine:
        return Affine(self, maps.matrix(matrix, self._zero), None)

    def sample(self, observed: Any) -> Affine:
        """The vector of entries where the boolean mask ``observed`` is true."""
        return Affine(self, maps.sampling(observed, self._zero), None)

    def hankel(self) -> Affine:
        """The n×n Hankel matrix of a vector of length 2n − 1."""
        return Affine(self, maps.hankel(self._zero), None)

    def apply(self, function: maps.Function, adjoint: maps.Function | None = None) -> Affine:
        """Any linear function of X, written in torch. Autograd supplies a missing adjoint."""
        return Affine(self, maps.function(function, adjoint, self._zero), None)


@dataclass(frozen=True)
class Constraint:
    expression: Affine
    projection: Projection

"""Closed convex sets Q. A set is its Euclidean projection, so any such function will do too."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from .tensors import check_number, product, widen

Projection = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Point:
    """The origin, which makes the constraint an equation."""

    def __call__(self, y: Tensor) -> Tensor:
        return torch.zeros_like(y)


@dataclass(frozen=True)
class _Bounded:
    radius: float

    def __post_init__(self) -> None:
        check_number("radius", self.radius)


class Ball(_Bounded):
    """‖y‖₂ ≤ radius, over all the entries."""

    def __call__(self, y: Tensor) -> Tensor:
        length = float(y.norm())
        return y if length <= self.radius else y * (self.radius / length)


class Box(_Bounded):
    """‖y‖∞ ≤ radius."""

    def __call__(self, y: Tensor) -> Tensor:
        return y.clamp(-self.radius, self.radius)


@dataclass(frozen=True)
class NonNegative:
    """y ≥ 0 in every entry."""

    def __call__(self, y: Tensor) -> Tensor:
        return y.clamp(min=0)


@dataclass(frozen=True)
class PSDCone:
    """The symmetric positive semidefinite matrices."""

    def __call__(self, y: Tensor) -> Tensor:
        if y.ndim != 2 or y.shape[0] != y.shape[1]:
            raise ValueError(f"the PSD cone holds square matrices, got shape {tuple(y.shape)}")
        values, vectors = torch.linalg.eigh(widen(y + y.T) / 2)
        root = (vectors * values.clamp(min=0).sqrt()).to(y)
        return product(root, root.T)

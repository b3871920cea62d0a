"""Linear maps, each with its adjoint and a bound on its norm."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from .tensors import as_finite, as_mask, as_tensor, is_cpu, off_mps, product, seeded_normal

Function = Callable[[Tensor], Tensor]

_LARGE, _SPARSE = 2**18, 1 / 40
"""The entries of a matrix that outgrows a cache, and the share of nonzeros in a sparse vector."""


@dataclass(frozen=True)
class LinearMap:
    forward: Function
    adjoint: Function
    known_norm: float | None = None
    entries: Tensor | None = None
    """The dense matrix, where the map is held as one."""

    def dense(self, like: Tensor) -> Tensor:
        """The matrix that multiplies the entries of X in row order."""
        if self.entries is not None:
            return self.entries
        smaller = min(self.forward(like), like, key=Tensor.numel)
        units = torch.eye(smaller.numel(), dtype=like.dtype, device=like.device)
        if smaller.numel() < like.numel():
            return torch.stack([self.adjoint(unit.view_as(smaller)).flatten() for unit in units])
        return torch.stack([self.forward(unit.view_as(like)).flatten() for unit in units], 1)

    def norm_bound(self, like: Tensor, steps: int = 16) -> float:
        """An upper bound on the operator norm, for inputs such as ``like``.

        Lanczos' estimate is from below. By Kuczyński and Woźniakowski's bound, 16 steps from a
        random start miss a third of the top eigenvalue with a probability under 3e-8·√size.
        Fewer ``steps`` give only the norm's scale.
        """
        if self.known_norm is not None:
            return self.known_norm
        vector = seeded_normal(like.numel()).to(like)
        basis, images = [vector / vector.norm()], []
        for _ in range(min(steps, like.numel())):
            images.append(self.forward(basis[-1].view(like.shape)))
            vector, known = self.adjoint(images[-1]).flatten(), torch.stack(basis)
            length = vector.norm()
            for _ in range(2):
                vector = vector - product(known.T, product(known, vector))
            if vector.norm() <= 100 * torch.finfo(like.dtype).eps * length:
                break
            basis.append(vector / vector.norm())
        stacked = torch.stack(images).reshape(len(images), images[0].numel())
        return math.sqrt(1.5) * float(torch.linalg.matrix_norm(stacked.cpu(), 2))


IDENTITY = LinearMap(lambda x: x, lambda y: y, 1.0)


def matrix(values: Any, like: Tensor) -> LinearMap:
    """A dense, torch-sparse or SciPy-sparse matrix, applied to the entries of X in row order.

    MPS has no compressed sparse matrices, so beside it a sparse one stays on the CPU.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse", UserWarning)  # torch calls CSR a beta feature
        if hasattr(values, "tocoo"):
            entries = values.tocoo()
            indices = torch.stack([torch.from_numpy(axis) for axis in (entries.row, entries.col)])
            values = torch.sparse_coo_tensor(
                indices, entries.data, entries.shape, device="cpu", check_invariants=True
            )
        operator = as_finite(values, "the matrix", off_mps(like))
        _check_columns(tuple(operator.shape), like)
        if not operator.is_sparse:
            return dense(operator.to(like), like)
        operator, transposed = operator.to_sparse_csr(), operator.t().to_sparse_csr()
    return LinearMap(
        lambda x: (operator @ off_mps(x).flatten()).to(x),
        lambda y: (transposed @ off_mps(y)).to(y).view(like.shape),
    )


def sampling(observed: Any, like: Tensor) -> LinearMap:
    """The entries where a boolean mask is true, in row order."""
    index = as_mask(observed, like).flatten().nonzero().flatten()
    return _gather(index, like, 1.0)


def hankel(like: Tensor) -> LinearMap:
    """The n×n matrix with ``H[i, j] = x[i + j]``, for a vector of length 2n − 1."""
    if like.ndim != 1 or len(like) % 2 == 0:
        raise ValueError(f"a Hankel matrix needs a vector of odd length, got {tuple(like.shape)}")
    steps = torch.arange((len(like) + 1) // 2, device=like.device)
    return _gather(steps[:, None] + steps, like, math.sqrt(len(steps)))


def function(forward: Function, adjoint: Function | None, like: Tensor) -> LinearMap:
    """Any linear function. Without ``adjoint``, autograd supplies one."""
    x = seeded_normal(*like.shape).to(like)
    image = forward(x)
    if adjoint is None:

        def adjoint(y: Tensor) -> Tensor:
            return pullback(forward, torch.zeros_like(like), y)

    y = seeded_normal(*image.shape, seed=1).to(image)
    back = adjoint(y)
    if back.shape != like.shape:
        raise ValueError(f"the adjoint returns shape {tuple(back.shape)}, not {tuple(like.shape)}")
    mismatch = float(((image * y).sum() - (x * back).sum()).abs())
    if not mismatch <= torch.finfo(like.dtype).eps ** 0.5 * float(image.norm() * y.norm()):
        raise ValueError(
            "⟨f(x), y⟩ ≠ ⟨x, fᵀ(y)⟩: the function is not linear, or its adjoint is wrong"
        )
    return LinearMap(forward, adjoint)


def operator(linear: Any, like: Tensor) -> LinearMap:
    """An object with ``shape``, ``matvec`` and ``rmatvec`` on NumPy vectors, as SciPy's has."""
    _check_columns(tuple(linear.shape), like)

    def through(multiply: Callable[[Any], Any], vector: Tensor) -> Tensor:
        image = multiply(vector.flatten().cpu().numpy().copy())
        return as_tensor(image, "the operator's product").to(like, copy=True).flatten()

    return function(
        lambda x: through(linear.matvec, x),
        lambda y: through(linear.rmatvec, y).view(like.shape),
        like,
    )


def diagonal(factors: float | Tensor) -> LinearMap:
    """Each entry times its factor."""
    norm = None if isinstance(factors, Tensor) else abs(factors)
    return LinearMap(lambda x: factors * x, lambda y: factors * y, norm)


def compose(outer: LinearMap, inner: LinearMap) -> LinearMap:
    if inner is IDENTITY:
        return outer
    return LinearMap(
        lambda x: outer.forward(inner.forward(x)),
        lambda y: inner.adjoint(outer.adjoint(y)),
        outer.known_norm and inner.known_norm and outer.known_norm * inner.known_norm,
    )


def add(first: LinearMap, second: LinearMap) -> LinearMap:
    return LinearMap(
        lambda x: first.forward(x) + second.forward(x),
        lambda y: first.adjoint(y) + second.adjoint(y),
    )


def hessian(function: Function, x: Tensor) -> LinearMap | None:
    """The second derivative at ``x``. None if autograd finds none, or none that is finite."""
    with torch.inference_mode(False), torch.enable_grad():
        point = x.clone().requires_grad_()
        (gradient,) = torch.autograd.grad(function(point), point, create_graph=True)

    def curvature(v: Tensor) -> Tensor:
        return torch.autograd.grad(gradient, point, v, retain_graph=True)[0]

    try:
        finite = bool(curvature(torch.ones_like(x)).isfinite().all())
    except RuntimeError:  # the function is linear, or has only a first derivative
        return None
    return LinearMap(curvature, curvature) if finite else None


def pullback(function: Function, x: Tensor, cotangent: Tensor | None = None) -> Tensor:
    """The vector-Jacobian product at ``x``, whatever the caller's grad mode."""
    with torch.inference_mode(False), torch.enable_grad():
        point = x.clone().requires_grad_()
        return torch.autograd.grad(function(point), point, cotangent)[0]


def dense(operator: Tensor, like: Tensor, shape: Sequence[int] = (-1,)) -> LinearMap:
    """A product with a vector is bound by memory, and torch's may leave it all to one CPU core.

    So a large one is done as a batch of row blocks, and a sparse X reads only its own columns.
    """
    large = is_cpu(operator.device) and operator.numel() >= _LARGE
    parts = math.gcd(len(operator), 8) if large else 1
    blocks = operator.unflatten(0, (parts, len(operator) // parts))
    transposed = blocks.mT

    def forward(x: Tensor) -> Tensor:
        x = x.flatten()
        if large and len(support := x.nonzero().flatten()) < _SPARSE * len(x):
            return product(operator.index_select(1, support), x[support]).view(shape)
        return product(x.expand(parts, 1, -1), transposed).reshape(shape)

    def adjoint(y: Tensor) -> Tensor:
        shares = product(y.reshape(parts, 1, blocks.shape[1]), blocks)
        return (shares.sum(0) if parts > 1 else shares).view(like.shape)

    return LinearMap(forward, adjoint, entries=operator)


def _check_columns(shape: tuple[int, ...], like: Tensor) -> None:
    if len(shape) != 2 or shape[1] != like.numel():
        raise ValueError(
            f"a matrix of shape {shape} cannot multiply a variable of shape "
            f"{tuple(like.shape)}: it needs {like.numel()} columns"
        )


def _gather(index: Tensor, like: Tensor, norm: float) -> LinearMap:
    def scatter(y: Tensor) -> Tensor:
        return y.new_zeros(like.numel()).index_add_(0, index.flatten(), y.flatten()).view_as(like)

    return LinearMap(lambda x: x.flatten()[index], scatter, norm)

"""The special cases of section 1.2 of Aybat and Iyengar, each a few lines on `falc.solve`.

They take its keyword options, work in float64, and return ``x`` in the dtype of their data.
"""

from dataclasses import replace
from typing import Any, Unpack

import torch
from torch import Tensor

from .. import falc
from ..falc import tensors
from ..falc.expressions import Affine
from ..falc.solver import Options
from ..falc.tensors import Array, as_tensor, check_number


def basis_pursuit(
    A: Any, b: Array, delta: float = 0.0, **options: Unpack[Options]
) -> falc.Solution:
    """Find a sparse solution, (1.4):  minimise ‖x‖₁ subject to ‖A x − b‖₂ ≤ δ.

    ``A`` is a dense or sparse (q, n) matrix, or an operator with ``shape``, ``matvec`` and
    ``rmatvec``, such as SciPy's ``LinearOperator``. ``b`` has length q.

    >>> A = torch.tensor([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]])
    >>> basis_pursuit(A, torch.ones(2)).x.round(decimals=4).abs().tolist()
    [0.0, 0.0, 1.0]
    """
    if callable(A) and not hasattr(A, "rmatvec"):
        raise TypeError(
            "a bare function does not give the length of x: wrap it in a SciPy LinearOperator, or "
            "write the problem with falc.Variable(n).apply(function)"
        )
    b, A = _data(b, "b", 1), _operator(A)
    x = _variable(b, A.shape[-1])
    fits = (_measured(A, x) - b).within(_ball(delta))
    return _solve(falc.Problem(falc.vector_norm(x, 1), fits), b, options)


def minimize_nuclear_norm(
    A: Any, b: Array, shape: tuple[int, int], **options: Unpack[Options]
) -> falc.Solution:
    """Find a low-rank solution, (1.3):  minimise ‖X‖* subject to A(X) = b.

    ``A`` is a (q, m·n) matrix that multiplies ``X.flatten()``, an operator as in `basis_pursuit`,
    or a linear function of X.
    """
    b = _data(b, "b", 1)
    x = _variable(b, *shape)
    fits = (_measured(_operator(A), x) - b).within(falc.Point())
    return _solve(falc.Problem(falc.matrix_norm(x, 1), fits), b, options)


def complete_matrix(
    data: Array, observed: Array | None = None, delta: float = 0.0, **options: Unpack[Options]
) -> falc.Solution:
    """Fill in a low-rank matrix:  minimise ‖X‖* subject to ‖(X − data)[observed]‖₂ ≤ δ.

    ``observed`` is a mask of booleans, or of 0s and 1s. The other entries of ``data`` may hold
    anything. A NumPy masked array brings its own mask.
    """
    values, observed = tensors.with_mask(data, observed)
    data = _data(values, "data", 2)
    if observed is None:
        raise TypeError("complete_matrix needs observed=, or data in a NumPy masked array")
    x = _variable(data, *data.shape)
    known = tensors.as_finite(data[observed], "data, where observed,", x._zero)
    fits = (x.sample(observed) - known).within(_ball(delta))
    return _solve(falc.Problem(falc.matrix_norm(x, 1), fits), data, options)


def realize_system(response: Array, delta: float, **options: Unpack[Options]) -> falc.Solution:
    """Find a low-order system, (1.8):  minimise ‖Hₙ(x)‖* subject to ‖x[:n] − response‖∞ ≤ δ.

    ``response`` holds n samples of an impulse response, and ``x`` has length 2n − 1.
    """
    response = _data(response, "response", 1)
    x = _variable(response, 2 * len(response) - 1)
    first = torch.arange(x.shape[0], device=response.device) < len(response)
    fits = (x.sample(first) - response).within(falc.Box(check_number("delta", delta)))
    return _solve(falc.Problem(falc.matrix_norm(x.hankel(), 1), fits), response, options)


def sparse_pca(
    covariance: Array, sparse_weight: float, trace_weight: float, **options: Unpack[Options]
) -> falc.Solution:
    """Find a sparse component, (1.10):  minimise ‖X − Σ‖_F + μ‖X‖₁ + ν·tr X subject to X ⪰ 0.

    ``x`` is the (n, n) matrix. Its leading eigenvector is the component.
    """
    covariance = _data(covariance, "covariance", 2)
    x = _variable(covariance, *covariance.shape)
    identity = torch.eye(*covariance.shape, device=covariance.device)
    objective = (
        falc.matrix_norm(x - covariance, 2)
        + check_number("sparse_weight", sparse_weight) * falc.vector_norm(x, 1)
        + check_number("trace_weight", trace_weight) * falc.inner(identity, x)
    )
    solution = falc.solve(falc.Problem(objective, x.within(falc.PSDCone())), **options)
    # Exact zeros leave X within tol of the cone, and a lift of the diagonal takes it back in.
    matrix = solution.x.triu() + solution.x.triu(1).T
    used = matrix.diagonal() != 0
    matrix = matrix * used * used[:, None]
    lift = max(0.0, -float(torch.linalg.eigvalsh(tensors.widen(matrix))[0]))
    matrix.diagonal().add_(used.to(matrix), alpha=lift)
    return replace(solution, x=matrix.to(tensors.result_dtype(covariance)))


def _data(values: Array, name: str, ndim: int) -> Tensor:
    tensor = as_tensor(values, name)
    if tensor.ndim != ndim or not tensor.numel():
        kind = "vector" if ndim == 1 else "matrix"
        raise ValueError(f"{name} must be a non-empty {kind}, got shape {tuple(tensor.shape)}")
    return tensor


def _operator(A: Any) -> Any:
    return A if callable(A) or hasattr(A, "tocoo") or hasattr(A, "rmatvec") else as_tensor(A, "A")


def _measured(A: Any, x: falc.Variable) -> Affine:
    return x.apply(A) if callable(A) or hasattr(A, "rmatvec") else x.__rmatmul__(A)


def _variable(data: Tensor, *shape: int) -> falc.Variable:
    return falc.Variable(*shape, dtype=tensors.widest_float(data.device), device=data.device)


def _ball(delta: float) -> falc.Ball | falc.Point:
    return falc.Ball(delta) if check_number("delta", delta) else falc.Point()


def _solve(problem: falc.Problem, data: Tensor, options: Options) -> falc.Solution:
    solution = falc.solve(problem, **options)
    return replace(solution, x=solution.x.to(tensors.result_dtype(data)))

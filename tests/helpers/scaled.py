"""Seeded problems whose rows, columns and outliers span many orders of magnitude.

Each kind returns our solve, not yet run, and the same problem for CVXPY.
"""

import math
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import torch

import rpca_torch
from rpca_torch import falc


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.normal = lambda *shape: self.random.normal(size=shape)

    def scales(self, count):
        decades = self.random.choice([0, 3, 5])
        return 10 ** (self.random.uniform(0, decades, count) - self.random.uniform(0, decades))

    def spread(self, matrix):
        return self.scales(len(matrix))[:, None] * matrix * self.scales(matrix.shape[1])

    def outliers(self, *shape):
        sizes = 10 ** self.random.uniform(0, self.random.choice([1, 3, 6]), shape)
        return self.normal(*shape) * sizes * (self.random.random(shape) < 0.06)

    def low_rank(self, rows, columns):
        return self.normal(rows, 2) @ self.normal(2, columns)

    def table(self):
        """Correlated columns off the origin, and a response with noise and outliers."""
        A = self.normal(50, 8) + 2 * self.normal(50, 1) + 3
        b = A @ self.normal(8) + 0.3 * self.normal(50) + self.outliers(50)
        rows = self.scales(50)
        return rows[:, None] * A * self.scales(8), rows * b


def basis_pursuit(draw, noisy=False):
    A, y = draw.spread(draw.normal(18, 40)), cp.Variable(40)
    b = A[:, :4] @ draw.normal(4)
    delta = noisy * 10 ** draw.random.uniform(-3, -1) * np.linalg.norm(b)
    rows = np.linalg.norm(A, axis=1)
    fits = cp.norm((A @ y - b) / delta) <= 1 if noisy else A / rows[:, None] @ y == b / rows
    return partial(rpca_torch.basis_pursuit, A, b, delta), cp.norm1(y), [fits]


def least_nuclear_norm(draw):
    A, y = draw.spread(draw.normal(22, 30)), cp.Variable((5, 6))
    b, rows = A @ draw.low_rank(5, 6).ravel(), np.linalg.norm(A, axis=1)
    fits = A / rows[:, None] @ cp.vec(y, order="C") == b / rows
    return partial(rpca_torch.minimize_nuclear_norm, A, b, (5, 6)), cp.normNuc(y), [fits]


def completion(draw):
    data, y = draw.spread(draw.low_rank(10, 8)), cp.Variable((10, 8))
    seen, size = draw.random.random(data.shape) < 0.7, abs(data).max()
    solve = partial(rpca_torch.complete_matrix, data, seen)
    return solve, size * cp.normNuc(y), [y[seen] == data[seen] / size]


def sparse_pca(draw):
    covariance = np.cov(((draw.normal(30, 6) + draw.normal(30, 1)) * draw.scales(6) ** 0.5).T)
    y, size = cp.Variable((6, 6), PSD=True), covariance.max()
    objective = cp.norm(y - covariance / size, "fro") + 0.1 * cp.sum(cp.abs(y)) + 0.1 * cp.trace(y)
    return partial(rpca_torch.sparse_pca, covariance, 0.1, 0.1), size * objective, []


def regression(draw, order, penalised=False, positive=False):
    (A, b), x, z = draw.table(), falc.Variable(8), cp.Variable(8)
    columns, size = np.linalg.norm(A, axis=0), np.linalg.norm(b)
    y = cp.multiply(z, size / columns)
    if order == "squares":
        left, right = torch.from_numpy(A), torch.from_numpy(b)
        ours = falc.smooth(lambda x: (left @ x - right).square().sum() / size, x)
        theirs = size * cp.sum_squares(A / columns @ z - b / size)
    else:
        ours = falc.vector_norm(b - A @ x, order)
        theirs = size * cp.norm(A / columns @ z - b / size, order)
    if penalised:
        weight = 0.01 * np.median(columns)
        ours, theirs = ours + weight * falc.vector_norm(x, 1), theirs + weight * cp.norm1(y)
    problem = falc.Problem(ours, x.within(falc.NonNegative()) if positive else None)
    return partial(falc.solve, problem), theirs, [z >= 0] * positive


def inequalities(draw):
    A, x, y = draw.spread(draw.normal(14, 20)), falc.Variable(20), cp.Variable(20)
    b, rows = A @ draw.normal(20), np.linalg.norm(A, axis=1)
    problem = falc.Problem(falc.vector_norm(x, 1), (A @ x - b).within(falc.NonNegative()))
    return partial(falc.solve, problem), cp.norm1(y), [A / rows[:, None] @ y >= b / rows]


def pcp(draw, masked=False, noisy=False):
    data = draw.spread(draw.low_rank(16, 12))
    data += np.median(abs(data)) * draw.outliers(16, 12)
    seen = draw.random.random(data.shape) < (0.8 if masked else 1)
    delta, size, y = noisy * 0.1 * np.median(abs(data)), abs(data).max(), cp.Variable(data.shape)
    excess = cp.pos(cp.abs(y - data / size)[seen] - delta / size)
    objective = cp.normNuc(y) + cp.sum(excess) / math.sqrt(16 * seen.mean())
    solve = partial(rpca_torch.stable_pcp, data, delta, observed=seen if masked else None)
    return solve, size * objective, []


KINDS = {
    "basis pursuit": basis_pursuit,
    "noisy basis pursuit": partial(basis_pursuit, noisy=True),
    "least nuclear norm": least_nuclear_norm,
    "completion": completion,
    "sparse PCA": sparse_pca,
    "least squares": partial(regression, order=2),
    "smooth least squares": partial(regression, order="squares"),
    "least deviations": partial(regression, order=1),
    "least largest deviation": partial(regression, order=math.inf),
    "lasso": partial(regression, order="squares", penalised=True),
    "root lasso": partial(regression, order=2, penalised=True),
    "robust lasso": partial(regression, order=1, penalised=True),
    "positive least squares": partial(regression, order=2, positive=True),
    "inequalities": inequalities,
    "PCP": pcp,
    "masked PCP": partial(pcp, masked=True),
    "stable PCP": partial(pcp, noisy=True),
}


def optimum(objective, constraints):
    """CVXPY's value. Its tolerances are partly absolute, so it solves again at unit scale."""
    value = 1.0
    for _ in range(2):
        problem = cp.Problem(cp.Minimize(objective / value), constraints)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                value *= problem.solve(cp.CLARABEL)
            except cp.SolverError:
                value *= problem.solve(cp.SCS, eps=1e-8)
    return value

"""The general solver and its front doors, against CVXPY and planted answers."""

import math

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
import torch

import rpca_torch
from rpca_torch import ConvergenceWarning, falc
from scripts.benchmarks.instances import relative_error, sampled, sparse_signal

ORDERS = [1, 2, math.inf]
MATRIX_NORMS = {1: cp.normNuc, 2: lambda x: cp.norm(x, "fro"), math.inf: cp.sigma_max}


def flat(x):
    return cp.vec(x, order="C")


def assert_agrees(solution, variable, objective, constraints=()):
    """Our x, put into CVXPY's own formulas, is feasible and as good as CVXPY's answer."""
    optimum = cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver=cp.CLARABEL)
    variable.value = solution.x.numpy()
    assert solution.converged
    assert solution.objective == pytest.approx(objective.value, rel=1e-6, abs=1e-9)
    assert solution.objective == pytest.approx(optimum, rel=1e-4, abs=1e-6)
    for constraint in constraints:
        assert np.max(constraint.violation()) <= 1e-4


@pytest.mark.parametrize("beta", ORDERS)
@pytest.mark.parametrize("alpha", ORDERS)
def test_every_pair_of_norms(alpha, beta):
    normal = np.random.default_rng(0).normal
    F, G, C, d = normal(size=(5, 4)), normal(size=(5, 3)), normal(size=(9, 12)), normal(size=9)
    A, b = normal(size=(4, 12)), normal(size=4)
    x, y = falc.Variable(4, 3), cp.Variable((4, 3))
    left = torch.from_numpy(F)
    objective = falc.matrix_norm(x.apply(lambda x: left @ x) - G, alpha)
    objective += 0.5 * falc.vector_norm(C @ x - d, beta)
    solution = falc.solve(falc.Problem(objective, (A @ x - b).within(falc.Point())))
    expected = MATRIX_NORMS[alpha](F @ y - G) + 0.5 * cp.norm(C @ flat(y) - d, beta)
    assert_agrees(solution, y, expected, [A @ flat(y) == b])


SETS = {
    "point": (falc.Point(), lambda y: [y == 0]),
    "ball": (falc.Ball(0.5), lambda y: [cp.norm(y, "fro") <= 0.5]),
    "box": (falc.Box(0.2), lambda y: [cp.abs(y) <= 0.2]),
    "orthant": (falc.NonNegative(), lambda y: [y >= 0]),
    "psd": (falc.PSDCone(), lambda y: [y >> 0, y == y.T]),
    "own": (lambda y: y.clamp(0.1, 0.4), lambda y: [y >= 0.1, y <= 0.4]),
}


@pytest.mark.parametrize("name", SETS)
def test_every_kind_of_set(name):
    normal = np.random.default_rng(1).normal
    A, B, D = normal(size=(3, 6)), normal(size=(3, 3)), normal(size=(6, 3))
    ours, theirs = SETS[name]
    x, y, left = falc.Variable(6, 3), cp.Variable((6, 3)), torch.from_numpy(A)
    objective = falc.matrix_norm(x, 1) + 0.4 * falc.vector_norm(x - D, 1)
    constraint = (x.apply(lambda x: left @ x) - B).within(ours)
    solution = falc.solve(falc.Problem(objective, constraint))
    assert_agrees(solution, y, cp.normNuc(y) + 0.4 * cp.sum(cp.abs(y - D)), theirs(A @ y - B))


@pytest.mark.parametrize("rules", ["balanced", "paper"])
def test_smooth_and_linear_terms(rules):
    normal = np.random.default_rng(2).normal
    A, b, R = normal(size=(3, 12)), normal(size=3), normal(size=(4, 3))
    x, y = falc.Variable(4, 3), cp.Variable((4, 3))
    smooth = falc.smooth(lambda x: x.square().sum() + x.flatten().logsumexp(0), x, convexity=2)
    objective = falc.matrix_norm(x, 1) + 0.7 * smooth + falc.inner(R, x)
    solution = falc.solve(falc.Problem(objective, (A @ x - b).within(falc.Box(0.1))), rules=rules)
    expected = cp.normNuc(y) + 0.7 * (cp.sum_squares(y) + cp.log_sum_exp(y)) + flat(y) @ R.ravel()
    assert_agrees(solution, y, expected, [cp.abs(A @ flat(y) - b) <= 0.1])


def test_terms_and_constraint_may_be_absent():
    x, target = falc.Variable(3), torch.tensor([1.0, -2.0, 3.0], dtype=torch.float64)
    distance = falc.smooth(lambda x: (x - target).square().sum(), x)
    for problem in (
        falc.Problem(distance),
        falc.Problem(falc.vector_norm(x - target, math.inf)),
        falc.Problem(subject_to=(np.tri(3) @ x - target.cumsum(0)).within(falc.Point())),
    ):
        assert relative_error(falc.solve(problem).x, target) < 1e-5


@pytest.mark.parametrize("delta", [0.0, 0.3])
@pytest.mark.parametrize("kind", [np.asarray, torch.from_numpy, scipy.sparse.csr_array])
def test_basis_pursuit(kind, delta):
    A, _, b = sparse_signal(40, 12, 15)
    y = cp.Variable(40)
    solution = rpca_torch.basis_pursuit(kind(A), b, delta)
    assert_agrees(solution, y, cp.norm1(y), [cp.norm(A @ y - b) <= delta])


@pytest.mark.parametrize("delta", [0.0, 0.5])
def test_complete_matrix(delta):
    data, observed = (part.numpy() for part in sampled(12, 4, 0.5))
    y = cp.Variable(data.shape)
    solution = rpca_torch.complete_matrix(np.where(observed, data, np.nan), observed, delta)
    assert_agrees(solution, y, cp.normNuc(y), [cp.norm((y - data)[observed]) <= delta])


def test_minimize_nuclear_norm():
    A, _, b = sparse_signal(30, 30, 14)
    y = cp.Variable((5, 6))
    solution = rpca_torch.minimize_nuclear_norm(A, b, (5, 6))
    assert_agrees(solution, y, cp.normNuc(y), [A @ flat(y) == b])


@pytest.mark.parametrize(("n", "delta"), [(8, 0.05), (15, 0.01)])
def test_realize_system(n, delta):
    times = np.arange(n)
    response = 0.8**times * np.cos(times) + np.random.default_rng(3).uniform(-delta, delta, n)
    y = cp.Variable(2 * n - 1)
    hankel = cp.vstack([y[first : first + n] for first in times])
    solution = rpca_torch.realize_system(response, delta)
    assert_agrees(solution, y, cp.normNuc(hankel), [cp.abs(y[:n] - response) <= delta])


@pytest.mark.parametrize("weights", [(0.05, 0.1), (0.15, 0.02)])
def test_sparse_pca(weights):
    samples = np.random.default_rng(4).normal(size=(40, 8))
    samples[:, :3] += 2 * samples[:, :1]
    covariance, y = np.cov(samples.T), cp.Variable((8, 8))
    objective = cp.norm(y - covariance, "fro")
    objective += weights[0] * cp.sum(cp.abs(y)) + weights[1] * cp.trace(y)
    assert_agrees(rpca_torch.sparse_pca(covariance, *weights), y, objective, [y >> 0, y == y.T])


def test_recovers_a_planted_sparse_vector():
    A, signal, b = sparse_signal(4096, 50, 1024)
    assert relative_error(rpca_torch.basis_pursuit(A, b).x, signal) <= 1e-5


def test_the_papers_rules_recover_planted_answers():
    A, signal, b = sparse_signal(100, 5, 50)
    assert relative_error(rpca_torch.basis_pursuit(A, b, rules="paper").x, signal) <= 1e-5
    matrix, observed = sampled(30, 2, 0.7)
    solution = rpca_torch.complete_matrix(matrix, observed, rules="paper")
    assert relative_error(solution.x, matrix) <= 1e-5


def test_recovers_a_planted_matrix_from_a_few_entries():
    matrix, observed = sampled(1000, 10, 0.15)
    assert relative_error(rpca_torch.complete_matrix(matrix * observed, observed).x, matrix) <= 1e-5


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scale_does_not_matter(scale, device):
    A, signal, b = sparse_signal(100, 5, 50)
    b = torch.from_numpy(b).float().to(device)
    solution = rpca_torch.basis_pursuit(A * scale, b)
    assert (solution.x.dtype, solution.x.device.type) == (torch.float32, device.type)
    assert relative_error(solution.x * scale, signal) <= 1e-3


def test_an_infeasible_problem_says_so():
    with pytest.warns(ConvergenceWarning, match="is infeasible: the residual"):
        solution = rpca_torch.basis_pursuit(np.ones((2, 3)), np.array([1.0, 2.0]))
    assert not solution.converged
    assert solution.residual == pytest.approx(math.sqrt(0.5 / 5), rel=1e-3)


def test_an_unbounded_problem_does_not_converge():
    x = falc.Variable(2)
    with pytest.warns(ConvergenceWarning, match="unbounded"):
        solution = falc.solve(falc.Problem(falc.inner(np.ones(2), x)), max_iter=500)
    assert not solution.converged


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda x: np.ones((3, 5)) @ x, r"\(3, 5\).*needs 6 columns"),
        (lambda x: np.ones((3, 6)) @ x - np.ones(4), r"\(4,\).*\(3,\)"),
        (lambda x: falc.matrix_norm(np.ones((3, 6)) @ x, 1), "needs a matrix"),
        (lambda x: falc.vector_norm(x, 3), "order"),
        (lambda x: falc.inner(np.ones(6), x), r"\(6,\).*\(2, 3\)"),
        (lambda x: x.within(falc.PSDCone()), "square"),
        (lambda x: x.hankel(), "odd length"),
        (lambda x: x.apply(torch.square), "not linear"),
        (lambda x: x.apply(torch.neg, torch.clone), "adjoint is wrong"),
        (lambda x: x - math.nan, "NaN"),
        (lambda x: -1 * falc.vector_norm(x, 1), "weight"),
    ],
)
def test_mistakes_are_named_before_solving(write, message):
    with pytest.raises(ValueError, match=message):
        write(falc.Variable(2, 3))

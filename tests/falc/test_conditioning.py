"""Data whose rows, columns and outliers span many orders of magnitude, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
import torch
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_breast_cancer, load_wine

import rpca_torch
from rpca_torch import falc
from scripts.benchmarks.instances import relative_error, sparse_signal
from tests.helpers.scaled import KINDS, Draw, optimum


@pytest.mark.filterwarnings("ignore::rpca_torch.ConvergenceWarning")
def test_a_converged_answer_is_right_and_nearly_all_converge():
    converged = []
    for seed, (name, kind) in enumerate([*KINDS.items()] * 2, 20):
        solve, *reference = kind(Draw(seed))
        result = solve()
        converged.append(result.converged)
        if result.converged:
            assert result.objective == pytest.approx(optimum(*reference), rel=1e-4), (name, seed)
    assert np.mean(converged) >= 0.95


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("shape", [(200, 8, 80), (700, 10, 200)])
def test_basis_pursuit_with_rows_of_any_scale(shape, kind):
    A, signal, b = sparse_signal(*shape)
    rows = np.logspace(-2, 3, len(A))
    solution = rpca_torch.basis_pursuit(kind(rows[:, None] * A), rows * b)
    assert relative_error(solution.x, signal) < 1e-5
    assert solution.residual < 1e-5


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
def test_regression_on_raw_columns(load, order):
    A, b = load(return_X_y=True)
    x, y = falc.Variable(A.shape[1]), cp.Variable(A.shape[1])
    solution = falc.solve(falc.Problem(falc.vector_norm(A @ x - b, order)))
    assert solution.objective == pytest.approx(np.linalg.norm(A @ solution.x.numpy() - b, order))
    assert solution.objective == pytest.approx(optimum(cp.norm(A @ y - b, order), []), rel=1e-5)


def test_a_start_and_dependent_columns_survive_the_change_of_variable():
    A, b = load_wine(return_X_y=True)
    A = np.column_stack([A, 1e3 * A[:, 0], np.zeros(len(A))])
    best = np.linalg.lstsq(A, b, rcond=None)[0]
    problem = falc.Problem(falc.vector_norm(A @ falc.Variable(15) - b, 2))
    for start in (None, best):
        solution = falc.solve(problem, start=start)
        assert relative_error(A @ solution.x.numpy(), A @ best) < 1e-5


def test_sparse_pca_has_exact_zeros_and_stays_in_the_cone():
    random = np.random.default_rng(0)
    samples = 0.3 * random.normal(size=(400, 8))
    samples[:, :3] += random.normal(size=(400, 1))
    x = rpca_torch.sparse_pca(np.cov(samples.T), 0.1, 0.3).x
    assert torch.equal(x, x.T)
    assert x[:3, :3].all()
    assert not (x - x.diag().diag())[3:].any()
    assert torch.linalg.eigvalsh(x)[0] >= -1e-14

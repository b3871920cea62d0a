"""What can be written in a problem, and what is said about the rest."""

import numpy as np
import pytest
import scipy.fft
import torch
from scipy.sparse.linalg import LinearOperator

import rpca_torch
from rpca_torch import falc
from scripts.benchmarks.instances import relative_error, sampled, sparse_signal

A, B = np.random.default_rng(0).normal(size=(2, 4, 4))
b = np.arange(1.0, 5)
AFFINE = [
    lambda x: -x + b,
    lambda x: 2 * x - b,
    lambda x: b - x / 4,
    lambda x: 3 + x * -0.5,
    lambda x: b - A @ x,
    lambda x: b * (x - 1),
    lambda x: A @ (2 * x - b) + 1,
    lambda x: A @ x - 3 * (B @ x - b) + x,
]


@pytest.mark.parametrize("write", AFFINE)
def test_an_expression_means_what_it_does_in_numpy(write):
    x = falc.Variable(4)
    for problem in (
        falc.Problem(falc.vector_norm(write(x), 1)),
        falc.Problem(falc.vector_norm(x, 2), write(x).within(falc.Point())),
    ):
        np.testing.assert_allclose(write(falc.solve(problem).x.numpy()), 0, atol=1e-4)
    above = falc.Problem(falc.vector_norm(x - 9, 2), write(x).within(falc.NonNegative()))
    assert write(falc.solve(above).x.numpy()).min() > -1e-4


def test_tensors_on_the_left_and_sums_of_objectives():
    x = falc.Variable(4)
    misfit = torch.from_numpy(b) - torch.tensor(2.0) * (torch.from_numpy(A) @ x)
    objective = sum(falc.vector_norm(misfit, order) / 2 for order in (1, 2))
    assert relative_error(falc.solve(falc.Problem(objective)).x, np.linalg.solve(2 * A, b)) < 1e-5


@pytest.mark.parametrize(
    "write",
    [
        lambda x: x * x,
        lambda x: x @ x,
        lambda x: x**2,
        lambda x: 1 / x,
        abs,
        lambda x: x >= 0,
        lambda x: x + falc.Variable(4),
        lambda x: -falc.vector_norm(x, 1),
        lambda x: falc.vector_norm(x, 1) - falc.vector_norm(x, 2),
        lambda x: falc.vector_norm(x, 1) * falc.vector_norm(x, 2),
        lambda x: falc.vector_norm(x, 2) ** 2,
        lambda x: falc.inner(b, 2 * x),
        lambda x: falc.Problem(x),
        lambda x: falc.Problem(subject_to=[x.within(falc.Point())] * 2),
    ],
)
def test_what_cannot_be_expressed_says_what_can(write):
    with pytest.raises(TypeError, match=r"cannot express .* It minimises a sum"):
        write(falc.Variable(4))


def test_basis_pursuit_needs_no_matrix():
    _, signal, _ = sparse_signal(8192, 20, 1)
    kept = np.random.default_rng(0).choice(8192, 800, replace=False)

    def adjoint(y):
        return scipy.fft.idct(np.bincount(kept, y, 8192), norm="ortho")

    operator = LinearOperator((800, 8192), lambda x: scipy.fft.dct(x, norm="ortho")[kept], adjoint)
    assert relative_error(rpca_torch.basis_pursuit(operator, operator @ signal).x, signal) < 1e-5
    with pytest.raises(TypeError, match="LinearOperator"):
        rpca_torch.basis_pursuit(torch.fft.fft, np.ones(3))


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("convert", [torch.Tensor.to_sparse, torch.Tensor.to_sparse_csr])
def test_basis_pursuit_takes_torchs_sparse_matrices(convert):
    A, signal, b = sparse_signal(100, 5, 50)
    solution = rpca_torch.basis_pursuit(convert(torch.from_numpy(A)), b)
    assert relative_error(solution.x, signal) < 1e-5


def test_masked_entries_are_missing_or_refused():
    matrix, observed = (part.numpy() for part in sampled(30, 2, 0.7))
    masked = np.ma.array(np.where(observed, matrix, 1e20), mask=~observed)
    assert relative_error(rpca_torch.complete_matrix(masked).x, matrix) < 1e-5
    assert relative_error(rpca_torch.complete_matrix(masked.data, 1 * observed).x, matrix) < 1e-5
    with pytest.raises(ValueError, match="masked entries"):
        rpca_torch.sparse_pca(masked, 0.1, 0.1)

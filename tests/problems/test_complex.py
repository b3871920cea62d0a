"""PCP on complex data, in which the size of an entry is its modulus."""

import cvxpy as cp
import numpy as np
import pytest
import torch

from rpca_torch import pcp, stable_pcp
from scripts.benchmarks.instances import complex_planted


def error(result, truth):
    return float((result.low_rank.cpu() - truth).norm() / truth.norm())


@pytest.mark.parametrize("shape", [(200, 100), (60, 150)])
@pytest.mark.parametrize(("dtype", "limit"), [(torch.complex64, 1e-4), (torch.complex128, 1e-6)])
def test_a_planted_matrix_is_recovered(shape, dtype, limit, device):
    if device.type == "mps":
        pytest.skip("MPS has few complex decompositions")
    data, low_rank, sparse = complex_planted(*shape, 3)
    result = pcp(data.to(device, dtype))
    assert (result.low_rank.dtype, result.rank, result.converged) == (dtype, 3, True)
    assert error(result, low_rank) < limit
    assert torch.equal(result.sparse.cpu() != 0, sparse != 0)
    product = result.U * result.singular_values @ result.V.mH
    assert (product - result.low_rank).norm() < 1e-5 * low_rank.norm()
    assert result.singular_values.tolist() == pytest.approx(
        torch.linalg.svdvals(low_rank)[:3].tolist(), rel=1e-4
    )


@pytest.mark.parametrize("svd", ["exact", "gram", "randomized"])
def test_each_back_end_with_missing_entries_and_a_batch(svd):
    data, low_rank, _ = complex_planted(150, 80, 2)
    observed = torch.rand(data.shape, generator=torch.Generator().manual_seed(0)) < 0.85
    batch = torch.stack([data, 1j * data.conj()]).masked_fill(~observed, torch.nan)
    result = pcp(batch.numpy(), observed=observed, svd=svd)
    assert error(result, torch.stack([low_rank, 1j * low_rank.conj()])) < 1e-5


@pytest.mark.parametrize(("delta", "norm"), [(0, "inf"), (0.2, "inf"), (1.5, "fro")])
def test_cvxpy_agrees(delta, norm):
    data = complex_planted(9, 6, 1, noise=0.2)[0].numpy()
    low_rank, sparse = (cp.Variable(data.shape, complex=True) for _ in range(2))
    misfit = cp.abs(low_rank + sparse - data)
    bound = misfit <= delta if norm == "inf" else cp.norm(cp.vec(misfit, "C")) <= delta
    objective = cp.Minimize(cp.normNuc(low_rank) + cp.sum(cp.abs(sparse)) / 3)
    optimum = cp.Problem(objective, [bound if delta else low_rank + sparse == data]).solve(
        cp.SCS, eps=1e-8
    )
    result = stable_pcp(data, delta, norm, gap_tol=1e-6)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    left = np.abs(sum(result.numpy()) - data)
    assert (left.max() if norm == "inf" else np.linalg.norm(left)) <= delta + 1e-5


@pytest.mark.parametrize("shape", [(300, 60), (19_000, 24)], ids=["whole", "by a pilot"])
def test_turning_the_phases_of_real_data_turns_the_answer(shape):
    """Unit factors on the rows and the columns change neither norm."""
    data = complex_planted(*shape, 2, noise=0.3)[0].real.float()
    rows, columns = (torch.exp(1j * torch.arange(count)) for count in shape)
    real, turned = pcp(data), pcp(rows[:, None] * data * columns)
    assert turned.objective == pytest.approx(real.objective, rel=1e-3)
    assert turned.objective / real.objective - 1 <= turned.gap < 0.01
    assert error(turned, rows[:, None] * real.low_rank * columns) < 0.02


def test_a_fill_value_spoils_nothing_and_a_warm_start_helps():
    data, low_rank, _ = complex_planted(150, 80, 2)
    cold = pcp(data)
    assert pcp(data, warm_start=cold).svd_count < cold.svd_count / 2
    data[5, 7] = 9.97e36j
    assert error(pcp(data.to(torch.complex64)), low_rank) < 1e-4

"""What a result offers: factors, unpacking, batches and pickles."""

import pickle
from pathlib import Path

import pytest
import torch

from rpca_torch import ConvergenceWarning, pcp, stable_pcp
from scripts.benchmarks.instances import planted, relative_error


def assert_factors_are_an_svd(result):
    U, values, V = result.U, result.singular_values, result.V
    identity = torch.eye(result.rank, dtype=U.dtype)
    torch.testing.assert_close(U.T @ U, identity)
    torch.testing.assert_close(V.T @ V, identity)
    expected = torch.linalg.svdvals(result.low_rank.double())[: result.rank].to(values)
    torch.testing.assert_close(values, expected, rtol=1e-4, atol=1e-5)
    torch.testing.assert_close(U * values @ V.T, result.low_rank, rtol=0, atol=1e-4)


@pytest.mark.parametrize("shape", [(90, 60), (60, 90)])
@pytest.mark.parametrize(("rank", "noise"), [(0, 0), (3, 0), (3, 0.1)])
def test_factors(rank, noise, shape):
    result = pcp(planted(*shape, rank, 0.05, noise=noise).data.float())
    assert (result.U.shape, result.V.shape) == ((shape[0], result.rank), (shape[1], result.rank))
    assert_factors_are_an_svd(result)
    low_rank, sparse = result
    assert low_rank is result.low_rank
    assert sparse is result.sparse


def test_a_batch_is_its_matrices_solved_alone():
    data = torch.stack([planted(70, 60, rank, 0.05).data * 100.0**rank for rank in (1, 2, 3, 4)])
    data, observed = data.view(2, 2, 70, 60), planted(70, 60, 0, 0.05).data == 0
    batch = stable_pcp(data, 1e-3, observed=observed)
    assert batch.rank.tolist() == [[1, 2], [3, 4]]
    assert batch.converged.all()
    alone = stable_pcp(data[1, 0], 1e-3, observed=observed)
    assert torch.equal(batch.sparse[1, 0], alone.sparse)
    assert batch.objective[1, 0] == alone.objective
    assert batch.singular_values[0, 0, 1:].tolist() == [0, 0, 0]
    rebuilt = batch.U * batch.singular_values[..., None, :] @ batch.V.mT
    torch.testing.assert_close(rebuilt, batch.low_rank)
    warm = stable_pcp(data, 1e-3, observed=observed.expand_as(data), warm_start=batch)
    assert (warm.svd_count < batch.svd_count).all()
    assert "converged=4 of 4" in repr(warm)


def test_an_empty_batch_and_a_member_that_fails():
    empty = pcp(torch.zeros(0, 5, 4))
    assert (empty.low_rank.shape, empty.gap.shape, empty.U.shape) == ((0, 5, 4), (0,), (0, 5, 0))
    data = planted(30, 20, 2, 0.05).data
    with pytest.warns(ConvergenceWarning, match=r"matrix \[1\]"):
        result = pcp(torch.stack([0 * data, data]), max_iter=3)
    assert result.converged.tolist() == [True, False]


def test_a_pickle_of_the_first_release():
    old = pickle.loads((Path(__file__).parents[1] / "stored/decomposition-1.pkl").read_bytes())
    data, low_rank, _ = planted(20, 24, 1, 0.03)
    assert_factors_are_an_svd(old)
    new = pickle.loads(pickle.dumps(pcp(data.float(), warm_start=old)))
    assert relative_error(new.low_rank, low_rank) < 1e-4
    assert new.objective == pytest.approx(old.objective, rel=1e-4)
    assert_factors_are_an_svd(new)

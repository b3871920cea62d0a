"""Stacks of frames, an estimated noise bound, and results as arrays."""

import math
import pickle
import warnings

import numpy as np
import pytest
import torch

from rpca_torch import pcp, stable_pcp
from scripts.benchmarks.instances import complex_planted, planted, relative_error
from scripts.footage.scenes import render


@pytest.fixture(scope="module")
def frames():
    return torch.from_numpy(render(16, (24, 32), side=6).frames[..., 0] / 255).float()


@pytest.mark.parametrize("dim", [0, 1, -1])
def test_a_stack_is_the_matrix_of_its_slices(dim, frames):
    observed = torch.ones(24, 32, dtype=torch.bool)
    observed[3, 5] = False
    matrix = pcp(frames.flatten(1).T, observed=observed.view(-1, 1).expand(-1, 16))
    result = pcp(frames.movedim(0, dim), stack_dim=dim, observed=observed)
    for part, expected in zip(result, matrix, strict=True):
        assert part.is_contiguous()
        assert torch.equal(part.movedim(dim, 0), expected.T.view_as(frames))
    assert (result.rank, result.gap) == (matrix.rank, matrix.gap)
    assert torch.allclose(result.U, matrix.U, atol=1e-5)
    copy = pickle.loads(pickle.dumps(result))
    again = pcp(frames.movedim(0, dim), stack_dim=dim, observed=observed, warm_start=copy)
    assert again.svd_count < result.svd_count
    assert f"rank={result.rank}" in repr(copy)


def test_a_batch_that_looks_like_frames_is_warned_of(frames):
    with pytest.warns(UserWarning, match="pass stack_dim=0") as caught:
        pcp(frames, tol=1e-2)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        pcp(torch.stack([planted(20, 10, 1, 0.05, seed=seed)[0] for seed in range(6)]), tol=1e-2)


def test_an_axis_that_is_not_there(frames):
    with pytest.raises(ValueError, match="stack_dim is 3"):
        pcp(frames, stack_dim=3)


@pytest.mark.parametrize("shape", [(300, 80), (60, 2500)])
@pytest.mark.parametrize(("deviation", "outliers", "known"), [(0.01, 0.15, 1), (0.3, 0.05, 0.8)])
def test_the_noise_is_estimated_past_outliers(shape, deviation, outliers, known):
    data, low_rank = planted(*shape, 3, outliers, size=20)[:2]
    random = torch.Generator().manual_seed(1)
    data = (data + deviation * torch.randn(shape, generator=random)).float()
    observed = torch.rand(shape, generator=random) < known
    result = stable_pcp(data, "auto", "fro", observed=observed, tol=1e-3)
    assert result.delta == pytest.approx(deviation * math.sqrt(observed.sum()), rel=0.2)
    assert relative_error(result.low_rank, low_rank) < deviation


def test_a_border_and_missing_rows_hide_no_noise_and_too_few_entries_are_refused():
    random = torch.Generator().manual_seed(1)
    data = planted(1500, 40, 2, 0.05, size=20)[0] + 0.1 * torch.randn(1500, 40, generator=random)
    observed = torch.ones(data.shape, dtype=torch.bool)
    observed[::2], data[:900] = False, 0
    for part, known in ((data, observed), (data.T, observed.T)):
        found = stable_pcp(part, "auto", observed=known, tol=1e-2).delta
        assert found == pytest.approx(0.3, rel=0.2)
    with pytest.raises(ValueError, match="a third of the entries"):
        stable_pcp(data, "auto", observed=torch.rand(data.shape, generator=random) < 0.1)


def test_each_matrix_of_a_batch_gets_its_own_bound():
    batch = torch.stack([complex_planted(200, 60, 2, noise=noise)[0] for noise in (0.02, 0.2)])
    assert stable_pcp(batch, "auto").delta.tolist() == pytest.approx([0.06, 0.6], rel=0.2)
    assert (pcp(batch[0], tol=1e-2).delta, stable_pcp(batch[0], 0.5, tol=1e-2).delta) == (0, 0.5)


def test_data_with_no_noise_get_next_to_no_bound():
    data, low_rank = planted(200, 60, 2, 0.05)[:2]
    assert relative_error(stable_pcp(data, "auto").low_rank, low_rank) < 1e-3
    assert stable_pcp(torch.zeros(9, 9), "auto").delta == 0


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_numpy_gives_both_parts(dtype, device):
    data = torch.ones(30, 20, dtype=dtype, device=device)
    data[2, 3] = 9
    low_rank, sparse = pcp(data).numpy()
    assert (type(low_rank), low_rank.dtype) == (np.ndarray, np.float32)
    assert (low_rank[2, 3], sparse[2, 3]) == pytest.approx((1, 8), abs=1e-2)

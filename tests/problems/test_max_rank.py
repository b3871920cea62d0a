"""A cap on the rank of L."""

import json
import math

import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

from rpca_torch import pcp, stable_pcp
from scripts.benchmarks.instances import complex_planted, planted, relative_error
from tests.helpers.footage import Result, levels_apart


def noisy(rows, columns, seed=0):
    """Of rank 2, with outliers and Gaussian noise of deviation 0.1."""
    data, low_rank = planted(rows, columns, 2, 0.05, size=10, seed=seed)[:2]
    noise = torch.randn(rows, columns, generator=torch.Generator().manual_seed(seed))
    return (data + 0.1 * noise).float(), low_rank


@pytest.mark.parametrize("cap", [4, 5, 30, 500])
@pytest.mark.parametrize("seed", range(2))
def test_a_cap_that_leaves_room_still_recovers_a_planted_matrix(cap, seed):
    data, low_rank = planted(300, 120, 4, 0.08, size=5, seed=seed)[:2]
    result = pcp(data, max_rank=cap)
    assert (result.rank, result.converged) == (4, True)
    assert relative_error(result.low_rank, low_rank) < 1e-6


@pytest.mark.parametrize("shape", [(400, 100), (100, 400), (20_000, 60), (50, 20)])
def test_a_cap_that_binds_keeps_the_noise_out_and_claims_no_gap(shape):
    data, low_rank = noisy(*shape)
    free, capped = pcp(data), pcp(data, max_rank=2)
    assert (capped.rank, capped.converged, capped.gap) == (2, True, math.inf)
    assert torch.linalg.matrix_rank(capped.low_rank, rtol=1e-5) == 2 < free.rank
    assert (capped.low_rank + capped.sparse - data).norm() <= 1e-5 * data.norm()
    error = relative_error(capped.low_rank, low_rank)
    assert error < relative_error(free.low_rank, low_rank)
    if max(shape) >= 4 * min(shape):  # the longer side then gives the other factor almost exactly
        # A median of n entries is 1.25 σ/√n off, and the nuclear norm's pull may double that.
        assert error < 0.2 / math.sqrt(min(shape)) * 1.25
    assert capped.objective > free.objective / (1 + free.gap)


def test_with_missing_entries_a_noise_bound_a_batch_and_complex_data():
    data, low_rank, _ = complex_planted(300, 80, 2, noise=0.1)
    observed = torch.rand(data.shape, generator=torch.Generator().manual_seed(0)) < 0.8
    result = stable_pcp(torch.stack([data, 2 * data]), 0.02, max_rank=2, observed=observed)
    assert (result.rank.tolist(), result.converged.all()) == ([2, 2], True)
    assert (result.low_rank[0] - low_rank).norm() < 0.03 * low_rank.norm()


def test_the_work_is_linear_in_the_columns():
    def operations(columns):
        with FlopCounterMode(display=False) as counter:
            steps = pcp(noisy(500, columns)[0], max_rank=2, tol=1e-3).svd_count
        return counter.get_total_flops() / steps

    assert operations(400) < 4.2 * operations(100)


def test_a_capped_result_is_no_start_for_another_cap():
    data = noisy(200, 60)[0]
    again = pcp(data, warm_start=pcp(data, max_rank=1))
    assert torch.equal(again.low_rank, pcp(data).low_rank)


@pytest.mark.parametrize("options", [{"max_rank": 0}, {"max_rank": 2, "gap_tol": 1e-3}])
def test_wrong_options(options):
    with pytest.raises(ValueError, match="max_rank"):
        pcp(torch.ones(5, 5), **options)


@pytest.mark.parametrize("flags", [[], ["--exact"]])
def test_the_command(flags, clip, scene):
    result = Result(clip, "--max-rank", 1, "--lossless", *flags)
    assert (result.summary["rank"], len(result.summary["fits"][0]["singular_values"])) == (1, 1)
    assert "Infinity" not in json.dumps(result.summary)
    assert levels_apart(result["background"], scene.backgrounds) < 2

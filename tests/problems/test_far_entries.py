"""Fill values and other outliers of any size, against the planted L."""

import math

import numpy as np
import pytest
import torch

from rpca_torch import pcp, stable_pcp
from scripts.benchmarks.instances import planted, relative_error

DATA, LOW_RANK, _ = planted(120, 80, 4, 0.05)
RANDOM = torch.from_numpy(np.random.default_rng(1).random((2, *DATA.shape)))
DTYPES = [torch.float32, torch.float64]


def assert_is_measured_truly(result, data):
    low_rank, sparse = (part.double() for part in result)
    objective = torch.linalg.svdvals(low_rank).sum() + sparse.abs().sum() / math.sqrt(120)
    assert result.objective == pytest.approx(float(objective), rel=1e-5)
    assert ((low_rank + sparse - data).abs() <= 1e-2 + 1e-6 * data.abs()).all()
    assert result.gap < 5e-3


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("fill", [-9999, 2**31 - 1, 1e20, -9.97e36])
@pytest.mark.parametrize("count", [1, 400])
def test_fill_values_leave_the_low_rank_part_alone(count, fill, dtype):
    data = DATA.clone()
    data.view(-1)[RANDOM[0].flatten().argsort()[:count]] = fill
    result = pcp(data.to(dtype))
    assert (result.rank, result.converged) == (4, True)
    assert relative_error(result.low_rank, LOW_RANK) < 1e-4
    assert_is_measured_truly(result, data)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_outliers_of_every_size_and_sign(unit, dtype):
    sizes = 10 ** (36 * RANDOM[1]) * (RANDOM[1] * 1e6).sin().sign()
    data = unit * torch.where(RANDOM[0] < 0.04, sizes, DATA)
    assert relative_error(pcp(data.to(dtype)).low_rank, unit * LOW_RANK) < 1e-4


@pytest.mark.parametrize("fill", [-9999, 2**31 - 1, 1e20])
@pytest.mark.parametrize("lines", [np.s_[7], np.s_[7:12], np.s_[:, 7], np.s_[:, 7:10]], ids=str)
def test_whole_rows_and_columns_of_fill_values_spare_the_rest(lines, fill):
    data = DATA.clone()
    data[lines] = fill
    result, rest = pcp(data.float()), data != fill
    assert relative_error(result.low_rank[rest], LOW_RANK[rest]) < 1e-3
    assert_is_measured_truly(result, data)


@pytest.mark.parametrize(("delta", "norm"), [(1e-3, "inf"), (0.05, "fro")])
def test_fill_values_with_noise_and_missing_entries(delta, norm):
    data = planted(120, 80, 4, 0.05, noise=1e-3).data.float()
    observed = RANDOM[1] < 0.9
    filled = data.masked_fill(RANDOM[0] < 0.01, -1e20).masked_fill(~observed, 1e30)
    result = stable_pcp(filled, delta, norm, observed=observed)
    assert relative_error(result.low_rank, LOW_RANK) < 1e-3
    assert torch.equal(result.sparse < -1e19, filled == -1e20)


@pytest.mark.parametrize("factor", [1e4, 1e8, 1e17])
def test_large_entries_that_are_low_rank_stay_in_it(factor):
    data = planted(120, 80, 1, 0).data
    data[:50] *= factor
    assert relative_error(pcp(data).low_rank, data) < 1e-5


def test_a_fill_value_in_integers_and_under_a_warm_start():
    data = (1000 * DATA).round().int()
    data[3, 4] = 2**31 - 1
    assert relative_error(pcp(data).low_rank, 1000 * LOW_RANK) < 1e-3
    data = DATA.float()
    data[3, 4] = 1e20
    cold = pcp(data)
    data[3, 4] = 9.97e36
    warm = pcp(data, warm_start=cold)
    assert warm.svd_count < cold.svd_count
    assert relative_error(warm.low_rank, LOW_RANK) < 1e-4

"""The certified gap on real data, and the pilot solve that it vouches for."""

from unittest import mock

import pytest
import torch

from rpca_torch import ConvergenceWarning, pcp, stable_pcp
from rpca_torch.problems import dual
from rpca_torch.problems.pilot import Pilot
from scripts.benchmarks import gap, peers
from scripts.benchmarks.instances import frame_matrix, planted, relative_error
from tests.helpers.footage import SAMPLE

REAL = {
    "frames": lambda: frame_matrix(SAMPLE, 40, (48, 36)),
    "digits": gap.digits,
    "spectrogram": lambda: gap.spectrogram(2),
}


@pytest.mark.parametrize("name", REAL)
def test_the_gap_is_within_ten_times_the_true_one(name):
    data = REAL[name]()
    result = pcp(data)
    true, _ = gap.true_gap(data, result, 600)
    assert true <= result.gap <= 10 * max(true, 1e-4)
    # bfloat16 is for large matrices, whose many tiles average its rounding away.
    with mock.patch.object(dual, "_pays_in_bfloat16", return_value=True):
        assert true <= pcp(data).gap <= 30 * max(true, 1e-4)


TALL = planted(20_000, 24, 2, 0.05, noise=0.1).data


def without_a_pilot(*arguments, **options):
    with mock.patch.object(Pilot, "stride", return_value=0):
        return stable_pcp(*arguments, **options)


@pytest.mark.parametrize(
    ("dtype", "delta", "norm", "masked"),
    [
        (torch.float32, 0, "inf", False),
        (torch.float64, 0, "inf", True),
        (torch.float32, 0.0003, "inf", True),
        (torch.float32, 0.2, "fro", False),
    ],
)
def test_a_pilot_reaches_what_true_steps_do(dtype, delta, norm, masked):
    data, seen = frame_matrix(SAMPLE, 24, (160, 114)).to(dtype), []
    data += 0.03 * planted(*data.shape, 0, 0, noise=1).data
    observed = planted(*data.shape, 0, 0.1).data == 0 if masked else None
    with mock.patch.object(Pilot, "replay", autospec=True, side_effect=Pilot.replay) as replay:
        result = stable_pcp(data, delta, norm, observed=observed, callback=seen.append)
    plain = without_a_pilot(data, delta, norm, observed=observed)
    assert replay.call_count == 1
    assert seen[-1].steps == result.svd_count < 1.5 * plain.svd_count
    assert result.objective == pytest.approx(plain.objective, rel=5e-4)
    assert result.objective / (1 + result.gap) <= plain.objective
    values = torch.linalg.svdvals(result.low_rank.double())
    weight = (len(data) * (0.9 if masked else 1)) ** -0.5
    objective = values.sum() + weight * result.sparse.abs().sum()
    assert result.objective == pytest.approx(float(objective), rel=1e-5)
    error = (result.low_rank + result.sparse - data)[... if observed is None else observed]
    assert error.norm(torch.inf if norm == "inf" else 2) <= (delta * (1 + 1e-4) or 1e-3)


def test_a_pilot_that_misses_something_costs_only_time():
    data = TALL.float()
    build = Pilot.__init__

    def blind(pilot, *arguments):
        build(pilot, *arguments)
        pilot.data[:, :12] = 0

    with mock.patch.object(Pilot, "__init__", blind):
        result = pcp(data)
    assert peers.objective(data, result.low_rank) == pytest.approx(
        without_a_pilot(data, 0).objective, rel=2e-4
    )


def test_a_tall_exact_matrix_keeps_its_digits_and_max_iter_holds():
    data, low_rank, _ = planted(20_000, 100, 2, 0.02)
    assert relative_error(pcp(data.float()).low_rank, low_rank) < 1e-5
    with pytest.warns(ConvergenceWarning):
        assert pcp(TALL, max_iter=5).svd_count == 5

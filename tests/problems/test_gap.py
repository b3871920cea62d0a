"""The certified gap on real data, and the pilot solve that it vouches for."""

import copy
import dataclasses
import gc
import pickle
import weakref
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
    with mock.patch.object(dual.Dual, "sharp", lambda self, count, lower: lower):
        assert result.gap < pcp(data).gap <= 3e-2  # all that ``converged`` waits for


NOISY = planted(150, 40, 3, 0.1, noise=0.3).data.float()


def test_the_bound_is_sharpened_once_and_only_when_it_is_read():
    with mock.patch.object(dual.Dual, "sharp", autospec=True, side_effect=dual.Dual.sharp) as sharp:
        result = pcp(NOISY)
        assert pcp(NOISY, warm_start=result).converged
        assert (result.converged, len(result.U), sharp.call_count) == (True, 150, 0)
        assert f"gap={result.gap:.2g}" in repr(result)
        assert sharp.call_count == 1
        pcp(NOISY, callback=lambda progress: None)
        assert sharp.call_count == 2


@pytest.mark.parametrize("data", [NOISY, NOISY.T, NOISY.double()], ids=["tall", "wide", "double"])
def test_a_gap_that_is_read_late_is_the_same(data):
    expected, given = pcp(data).gap, data.clone()
    with torch.inference_mode():
        result = pcp(given)
        for matrix in given, *result:
            matrix.fill_(torch.nan)
    with torch.device("meta"), torch.autocast("cpu"):
        assert result.gap == expected
    for duplicate in copy.deepcopy, dataclasses.replace, lambda r: pickle.loads(pickle.dumps(r)):
        assert vars(duplicate(pcp(data)))["gap"] == expected


def test_a_result_lets_go_of_the_input_at_once_and_of_its_copy_with_the_gap():
    given = NOISY.numpy().copy()
    gc.disable()
    try:
        with mock.patch.object(dual, "tile_spans", side_effect=dual.tile_spans) as spans:
            result = pcp(given)
        watched = weakref.ref(given), weakref.ref(spans.call_args_list[0].args[0])
        spans.reset_mock()
        del given
        assert [reference() is None for reference in watched] == [True, False]
        assert result.gap < 1e-2
        assert watched[1]() is None
    finally:
        gc.enable()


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
    data, build = TALL.float(), Pilot.__init__

    def blind(pilot, *arguments):
        build(pilot, *arguments)
        pilot.data[:, :2] = 0

    with (
        mock.patch.object(Pilot, "__init__", blind),
        mock.patch.object(Pilot, "replay", autospec=True, side_effect=Pilot.replay) as replay,
    ):
        result = pcp(data)
    plain = without_a_pilot(data, 0)
    assert replay.call_count == 1
    assert result.svd_count > plain.svd_count
    assert peers.objective(data, result.low_rank) == pytest.approx(plain.objective, rel=2e-5)


def test_a_tall_exact_matrix_keeps_its_digits_and_max_iter_holds():
    data, low_rank, _ = planted(20_000, 100, 2, 0.02)
    assert relative_error(pcp(data.float()).low_rank, low_rank) < 1e-5
    with pytest.warns(ConvergenceWarning):
        assert pcp(TALL, max_iter=5).svd_count == 5

"""PCP and stable PCP, against planted answers and CVXPY."""

import functools
import math
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
import torch

from rpca_torch import ConvergenceWarning, pcp, stable_pcp
from rpca_torch.falc import svd as spectra
from scripts.benchmarks.instances import planted, relative_error

BACK_ENDS = ["auto", "exact", "gram", "randomized"]


def test_the_papers_pcp_instance():
    data, low_rank, sparse = planted(500, 500, 25, 0.05)
    result = pcp(data, tol=5e-9)
    assert (result.rank, result.converged) == (25, True)
    assert result.svd_count <= 30
    assert relative_error(result.low_rank, low_rank) <= 3.5e-9
    assert relative_error(result.sparse, sparse) <= 1.3e-7
    assert not result.sparse[sparse == 0].any()
    assert result.residual == pytest.approx(relative_error(result.low_rank + result.sparse, data))
    assert result.residual <= 5e-9


def test_the_papers_stable_instance():
    data, low_rank, sparse = planted(500, 500, 25, 0.05, noise=1e-4)
    result = stable_pcp(data, 1e-4)
    assert result.rank == 25
    assert result.svd_count <= 45
    assert relative_error(result.low_rank, low_rank) <= 1.7e-5
    assert relative_error(result.sparse, sparse) <= 3.7e-4
    assert (result.low_rank + result.sparse - data).abs().max() <= 1e-4


@pytest.mark.parametrize(("seed", "scale"), [(1, 1e-6), (2, 1e6), (3, 1.0)])
@pytest.mark.parametrize(("rank", "share", "size"), [(20, 0.1, 1), (20, 0.1, 500), (10, 0.25, 1)])
def test_hard_instances_do_not_freeze(rank, share, size, seed, scale):
    data, low_rank, _ = planted(200, 200, rank, share, size=size, seed=seed)
    assert relative_error(pcp(data * scale).low_rank, low_rank * scale) <= 1e-5


@functools.cache
def unrecoverable(delta, norm, masked):
    data = planted(24, 16, 6, 0.3, size=5, noise=0.1).data
    observed = np.random.default_rng(0).random(data.shape) < (0.8 if masked else 2)
    low_rank, sparse = cp.Variable(data.shape), cp.Variable(data.shape)
    error = cp.vec(cp.multiply(observed, low_rank + sparse - data.numpy()), order="C")
    objective = cp.normNuc(low_rank) + cp.sum(cp.abs(sparse)) / math.sqrt(24)
    bound = cp.norm(error, "inf" if norm == "inf" else 2) <= delta if delta else error == 0
    return data, observed, cp.Problem(cp.Minimize(objective), [bound]).solve(solver=cp.CLARABEL)


FORMS = [(0.0, "inf"), (0.1, "inf"), (1.5, "fro")]


@pytest.mark.parametrize(("svd", "masked"), [*((svd, False) for svd in BACK_ENDS), ("auto", True)])
@pytest.mark.parametrize(("delta", "norm"), FORMS)
def test_agrees_with_cvxpy(delta, norm, svd, masked):
    data, observed, optimum = unrecoverable(delta, norm, masked)
    options = {"sparse_weight": 24**-0.5, "gap_tol": 2e-6, "svd": svd, "observed": observed}
    result = stable_pcp(data, delta, norm, **options)
    objective = (
        torch.linalg.matrix_norm(result.low_rank, "nuc") + result.sparse.abs().sum() / 24**0.5
    )
    assert result.objective == pytest.approx(float(objective), rel=1e-8)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert result.gap <= 2e-6
    error = (result.low_rank + result.sparse - data)[observed]
    assert error.norm(math.inf if norm == "inf" else 2) <= (delta * (1 + 1e-12) or 1e-4)


@pytest.mark.filterwarnings("ignore::rpca_torch.ConvergenceWarning")
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("delta", "norm"), FORMS)
def test_the_gap_bounds_the_suboptimality_at_any_stage(delta, norm, dtype):
    data, _, optimum = unrecoverable(delta, norm, False)
    for steps in (1, 3, 10, 30, 1000):
        result = stable_pcp(data.to(dtype), delta, norm, max_iter=steps)
        assert result.gap >= result.objective / optimum - 1 - 1e-8
    assert result.gap <= 1e-4


@pytest.mark.parametrize("svd", BACK_ENDS)
@pytest.mark.parametrize("shape", [(12000, 100), (100, 12000), (300, 300)])
def test_back_ends_in_float32(shape, svd, device):
    data, low_rank, _ = planted(*shape, 3, 0.03)
    result = pcp((data + 30).float().to(device), svd=svd)  # one direction dwarfs the rest
    assert (result.low_rank.dtype, result.sparse.device.type) == (torch.float32, device.type)
    assert result.rank == 4
    assert relative_error(result.low_rank, low_rank + 30) <= 1e-4


@pytest.mark.parametrize("transposed", [False, True])
def test_a_very_tall_matrix_needs_no_square_of_its_height(transposed):
    data, low_rank, _ = planted(200_000, 20, 1, 0.01)
    result = pcp(data.float().T if transposed else data.float(), sparse_weight=0.01, tol=1e-4)
    assert relative_error(result.low_rank, low_rank.T if transposed else low_rank) < 1e-2


def test_bytes_and_floats_give_one_decomposition():
    data = (planted(60, 40, 2, 0.05, size=5).data * 10 + 128).clamp(0, 255).to(torch.uint8)
    expected = pcp(data / 255).sparse
    for same, scale in (
        (data, 255),
        (data.numpy(), 255),
        (data.long(), 255),
        (data * 1e-30, 255e-30),
    ):
        assert relative_error(pcp(same).sparse.double() / scale, expected) < 1e-2


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_promoted_and_returned(dtype):
    data, low_rank, _ = planted(60, 40, 2, 0.05, size=5)
    result = pcp(data.to(dtype))
    assert result.low_rank.dtype == dtype
    assert relative_error(result.low_rank, low_rank) < 0.01


def test_leaves_the_input_and_global_state_alone_and_repeats():
    data = planted(300, 300, 5, 0.05).data.float().requires_grad_()
    before, state = data.detach().clone(), torch.get_rng_state()
    first = pcp(data, svd="randomized")
    with torch.device("meta"), torch.autocast("cpu"):
        second = pcp(data, svd="randomized")
    assert torch.equal(data, before)
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.equal(first.low_rank, second.low_rank)


def test_missing_entries_are_filled():
    data, low_rank, _ = planted(150, 200, 4, 0.05)
    observed = np.random.default_rng(0).random(data.shape) < 0.8
    gappy = np.where(observed, data, np.nan)
    with pytest.raises(ValueError, match="observed="):
        pcp(gappy)
    result = pcp(gappy, observed=observed)
    assert relative_error(result.low_rank, low_rank) < 1e-5
    assert not result.sparse[~observed].any()


def test_the_default_weight_follows_the_observed_share():
    data, low_rank, _ = planted(300, 200, 3, 0.03)
    observed = np.random.default_rng(1).random(data.shape) < 0.3
    assert relative_error(pcp(data.float(), observed=observed).low_rank, low_rank) < 1e-3


def test_masks_in_every_form_agree():
    data = planted(80, 60, 2, 0.03).data.numpy()
    first, second = np.random.default_rng(0).random((2, *data.shape)) < 0.9
    data[~(first & second)] = 1e20
    expected = pcp(data, observed=first & second).low_rank
    for result in (
        pcp(data, observed=(first & second).astype(np.uint8)),
        pcp(data, observed=torch.from_numpy(first & second).float()),
        pcp(np.ma.masked_equal(data, 1e20)),
        pcp(np.ma.array(data, mask=~first), observed=second),
    ):
        assert torch.equal(result.low_rank, expected)


@pytest.mark.parametrize(
    "change",
    [
        {"sparse_weight": 0.12},
        {"delta": 0.3},
        {"norm": "fro"},
        {"observed": np.random.default_rng(0).random((90, 60)) < 0.8, "sparse_weight": 0.1},
    ],
)
def test_a_warm_start_from_another_problem_does_not_freeze(change):
    first = {"data": planted(90, 60, 3, 0.1, noise=0.2).data.float(), "delta": 0.1}
    first |= {"sparse_weight": 0.1}
    results = stable_pcp(**first), stable_pcp(**first | change)
    for options, cold, other in ((first, *results), (first | change, *results[::-1])):
        warm = stable_pcp(**options, warm_start=other)
        assert warm.objective == pytest.approx(cold.objective, rel=1e-5)


def test_a_warm_start_saves_steps_and_does_not_mislead():
    data, low_rank, _ = planted(100, 150, 4, 0.05)
    cold = pcp(data)
    warm = pcp(data + 1e-3 * low_rank, warm_start=cold)
    assert warm.svd_count < cold.svd_count * 0.7
    assert relative_error(warm.low_rank, 1.001 * low_rank) < 1e-5
    other = planted(100, 150, 4, 0.05, seed=1)
    assert relative_error(pcp(other.data, warm_start=cold).low_rank, other.low_rank) < 1e-5


def test_progress_and_the_warning_on_stopping_early():
    seen = []
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = pcp(planted(50, 50, 3, 0.05).data, max_iter=6, callback=seen.append)
    assert not result.converged
    assert result.svd_count == seen[-1].steps == 6


@pytest.mark.parametrize("svd", BACK_ENDS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (400, 300)])
def test_degenerate_matrices(shape, svd):
    zero = pcp(torch.zeros(shape), svd=svd)
    assert (zero.rank, zero.objective, zero.gap, zero.converged) == (0, 0, 0, True)
    ones = pcp(torch.ones(shape), svd=svd)
    assert ones.objective == pytest.approx(math.sqrt(math.prod(shape)), rel=1e-3)
    for norm in ("inf", "fro"):
        assert stable_pcp(torch.ones(shape), 1000, norm, svd=svd).objective == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": torch.ones(3)}, "matrix"),
        ({"data": torch.ones(0, 3)}, "empty"),
        ({"delta": -1}, "delta"),
        ({"norm": "two"}, "norm"),
        ({"svd": "fast"}, "svd"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"observed": torch.ones(2, 2, dtype=torch.bool)}, "observed"),
        ({"observed": torch.full((3, 3), 0.5)}, "0s and 1s"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        stable_pcp(**{"data": torch.ones(3, 3), "delta": 0.1, **arguments})


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("rank", [0, 1, 9, 20])
def test_a_thin_step_finds_what_an_exact_one_does_or_gives_way(rank, dtype):
    matrix = planted(600, 120, rank, 0, noise=0.1).data.to(dtype)
    expected = torch.linalg.svdvals(matrix.double())[:rank]
    decompose = spectra.SVD()
    decompose.estimate_norm(matrix)
    with (
        mock.patch.object(spectra, "nystrom", side_effect=spectra.nystrom) as thin,
        mock.patch.object(spectra, "gram", side_effect=spectra.gram) as full,
    ):
        decompose(matrix, 20.0)
        values, vectors = decompose(matrix, 20.0)
    assert (thin.call_count, full.call_count) == ((1, 2) if rank == 20 else (2, 0))
    torch.testing.assert_close(values, expected, rtol=1e-4, atol=0)
    torch.testing.assert_close((matrix.double() @ vectors).norm(dim=0), expected, rtol=1e-4, atol=0)


def test_a_still_scene_has_rank_one():
    assert pcp((planted(600, 1, 1, 0).data.sign() + 2).float().expand(600, 120)).rank == 1

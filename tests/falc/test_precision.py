"""Digits are kept where the caller allows TF32, and on MPS. Both are simulated."""

from contextlib import nullcontext

import pytest
import scipy.sparse
import torch

from rpca_torch import BackgroundSubtractor, RobustPCA, basis_pursuit, falc, pcp, stable_pcp
from rpca_torch.falc.tensors import seeded_normal, working_dtype
from scripts.benchmarks.instances import planted, relative_error, sparse_signal
from scripts.footage.scenes import render, to_tensor
from tests.helpers.device import DEVICE
from tests.helpers.products import precision_switches, simulated_mps, tf32

DATA, LOW_RANK, _ = planted(80, 60, 1, 0.02)
CLIP = seeded_normal(6, 1, 8, 8).sigmoid()
SWITCHES = {
    "the old one": lambda: torch.set_float32_matmul_precision("high"),
    "the oldest": lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", True),
    "all back ends": lambda: setattr(torch.backends, "fp32_precision", "tf32"),
    "all of CUDA": lambda: setattr(torch.backends.cudnn, "fp32_precision", "tf32"),
    "CUDA's products": lambda: setattr(torch.backends.cuda.matmul, "fp32_precision", "tf32"),
}


@pytest.mark.parametrize("name", SWITCHES)
def test_each_switch_is_noticed(name):
    assert working_dtype(torch.float32, torch.device("cuda")) == torch.float32
    with precision_switches():
        SWITCHES[name]()
        assert working_dtype(torch.float32, torch.device("cuda")) == torch.float64


def test_pcp_keeps_its_digits_and_its_noise_bound_under_tf32():
    data = DATA.float()
    with tf32():
        assert relative_error(data.T @ data, DATA.T @ DATA) > 1e-4
        exact, stable = pcp(data), stable_pcp(data, 1e-3)
    assert relative_error(exact.low_rank, LOW_RANK) < 2e-5
    assert (stable.low_rank + stable.sparse - data).abs().max() <= 1e-3


def test_a_frames_fit_keeps_its_digits_under_tf32():
    frames = to_tensor(render(8, background=lambda t, picture: picture * (1 + t / 20)).frames)
    subtractor = BackgroundSubtractor(output="background").fit(frames)
    expected = subtractor(frames)
    with tf32():
        assert (subtractor(frames) - expected).abs().max() < 1e-5


def test_a_general_problem_in_float32_keeps_its_digits_under_tf32():
    A, target = seeded_normal(90, 36), planted(6, 6, 2, 0).data
    X, symmetric = falc.Variable(6, 6, dtype=torch.float32), target @ target.T
    problems = [
        (falc.Problem(falc.vector_norm(A @ X - A @ target.flatten(), 2)), target),
        (falc.Problem(falc.matrix_norm(X, 1), (X - target).within(falc.Point())), target),
        (falc.Problem(falc.vector_norm(X - symmetric, 2), X.within(falc.PSDCone())), symmetric),
    ]
    for problem, expected in problems:
        with tf32():
            solution = falc.solve(problem, max_iter=500)
        assert relative_error(solution.x, expected) < 5e-5


def background_and_gradient(clip, forward=nullcontext, backward=nullcontext):
    clip = clip.clone().requires_grad_()
    with forward():
        background = RobustPCA(steps=4)(clip).background
    with backward():
        return background.detach(), *torch.autograd.grad(background.square().sum(), clip)


@pytest.mark.parametrize("forward", [tf32, nullcontext])
def test_the_layer_and_its_gradient_keep_their_digits_under_tf32(forward):
    found = background_and_gradient(CLIP.float(), forward, tf32)
    for part, expected in zip(found, background_and_gradient(CLIP), strict=True):
        assert part.dtype == torch.float32
        assert relative_error(part, expected) < 1e-5


@pytest.mark.parametrize("version", ["2.13.0", "2.14.0"])
def test_mps_is_right_and_an_old_torch_is_named(version, recwarn):
    A, x, b = sparse_signal(60, 2, 30)
    with simulated_mps(version):
        data, clip, b = (torch.as_tensor(part).float().to(DEVICE) for part in (DATA, CLIP, b))
        cold = pcp(data)
        found = [
            (cold.low_rank, LOW_RANK),
            (pcp(data, warm_start=cold).low_rank, LOW_RANK),
            (RobustPCA(steps=4)(clip).background, RobustPCA(steps=4)(CLIP).background),
            (basis_pursuit(A, b).x, x),
            (basis_pursuit(scipy.sparse.csr_array(A), b).x, x),
        ]
        for result, expected in found:
            assert result.device == DEVICE
            assert relative_error(result, expected) < 1e-3
    messages = {str(warning.message)[-24:] for warning in recwarn}
    assert messages == ({"upgrade torch to use MPS"} if version == "2.13.0" else set())


@pytest.mark.parametrize("seed", range(3))
def test_the_rounding_of_a_few_calm_8_bit_frames_stalls_no_solve(seed):
    scene = 88 + 12 * torch.randn(4800, 1, generator=torch.Generator().manual_seed(seed))
    data = ((scene * torch.linspace(1.25, 1, 10)).round() / 255).repeat_interleave(3, 0)
    found, exact = (pcp(data, tol=1e-3, svd=svd) for svd in ("auto", "exact"))
    assert found.svd_count <= 2 * exact.svd_count
    assert found.objective == pytest.approx(exact.objective, rel=1e-3)

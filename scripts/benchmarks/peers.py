"""Robust PCA solvers behind one signature: from a matrix and a tolerance to L.

A tolerance of None leaves each at its default.
"""

import contextlib
import io
import math

import torch

from rpca_torch import pcp


def weight(data):
    return 1 / math.sqrt(max(data.shape))


def objective(data, low_rank):
    """Of the exactly feasible pair (L, D − L), so that no solver gains by stopping early."""
    data, low_rank = data.cpu().double(), torch.as_tensor(low_rank).cpu().double()
    return float(
        torch.linalg.svdvals(low_rank).sum() + weight(data) * (data - low_rank).abs().sum()
    )


def given(**options):
    return {name: value for name, value in options.items() if value is not None}


def ours(data, tol):
    return pcp(data, tol=tol).low_rank


def pyrpca(data, tol):
    from pyrpca import rpca_pcp_ialm

    return rpca_pcp_ialm(data.numpy(), weight(data), verbose=False, **given(tol=tol))[0]


def skpcp(data, tol):
    from skpcp import PCP

    return PCP(**given(tol=tol)).fit(data.numpy()).low_rank_


def sporco(data, tol):
    from sporco.admm.rpca import RobustPCA

    options = RobustPCA.Options(given(RelStopTol=tol))
    return RobustPCA(data.numpy(), weight(data), options).solve()[0]


def ialm(data, tol):
    """The inexact augmented Lagrangian method of Lin, Chen and Ma, on ``torch.linalg.svd``."""
    tol = tol or (1e-7 if data.dtype == torch.float64 else 1e-5)
    spectral_norm = float(torch.linalg.matrix_norm(data, 2))
    multiplier = data / max(spectral_norm, float(data.abs().max()) / weight(data))
    penalty, low_rank = spectral_norm / 1.25, torch.zeros_like(data)
    for _ in range(100):
        target = data + penalty * multiplier
        sparse = torch.nn.functional.softshrink(target - low_rank, penalty * weight(data))
        left, values, right = torch.linalg.svd(target - sparse, full_matrices=False)
        rank = int((values > penalty).sum())
        low_rank = left[:, :rank] * (values[:rank] - penalty) @ right[:rank]
        residual = data - low_rank - sparse
        if residual.norm() <= tol * data.norm():
            break
        multiplier += residual / penalty
        penalty /= 1.5
    return low_rank


def slow_admm(data, steps):
    """Relaxed ADMM in float64, with a penalty that falls slowly enough to reach the optimum."""
    if len(data) < data.shape[1]:
        return slow_admm(data.T, steps).T
    penalty, fall = float(torch.linalg.matrix_norm(data, 2)) / 10, 1e-5 ** (1 / steps)
    sparse, remainder = torch.zeros_like(data), torch.zeros_like(data)
    for _ in range(steps):
        target = data - sparse + remainder
        squares, vectors = torch.linalg.eigh(target.T @ target)
        factors = 1 - penalty / squares.clamp(min=penalty**2).sqrt()
        low_rank = target @ (vectors * factors @ vectors.T)
        sparse += remainder + 1.7 * (data - low_rank - sparse)
        remainder = sparse.clamp(-penalty * weight(data), penalty * weight(data))
        sparse -= remainder
        penalty, remainder = fall * penalty, fall * remainder
    return low_rank


def nonconvex(data, tol, rank):
    from rpca import RobustPCA

    with contextlib.redirect_stdout(io.StringIO()):
        fitted = RobustPCA(rank, verbose=False, **given(tol=tol)).fit(data.numpy())
    return fitted.low_rank_ + fitted.mean_

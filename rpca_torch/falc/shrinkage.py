"""Constrained shrinkage for the six norms: Lemma B.2 of the paper.

Each function solves

    minimise  weight·‖s‖ + ½‖s − v‖²   subject to   ‖s‖ ≤ bound.
"""

import math

import torch
from torch import Tensor

from .svd import SVD
from .tensors import precise, widen


def shrink_vector(v: Tensor, order: float, weight: float, bound: float = math.inf) -> Tensor:
    """For the ℓ₁, ℓ₂ or ℓ∞ norm of all the entries of ``v``."""
    if order == 1:
        threshold = max(weight, _l1_threshold(v, bound))
        return v - v.clamp(-threshold, threshold)
    if order == 2:
        length = float(v.norm())
        return v * (min(max(length - weight, 0.0), bound) / length if length else 0.0)
    level = min(_l1_threshold(v, weight), bound)
    return v.clamp(-level, level)


def shrink_matrix(
    v: Tensor, order: float, weight: float, bound: float = math.inf, svd: SVD | None = None
) -> Tensor:
    """For the nuclear, Frobenius or spectral norm: the same, applied to the singular values."""
    if order == 2:
        return shrink_vector(v, 2, weight, bound)
    if v.shape[0] < v.shape[1]:
        return shrink_matrix(v.T, order, weight, bound, svd).T
    z = precise(v)
    values, vectors = (svd or SVD("exact"))(z, weight if order == 1 else 0.0)
    factors = shrink_vector(values, order, weight, bound) / values
    return ((z @ (vectors * factors).to(z)) @ vectors.T.to(z)).to(v)


def project_on_ellipsoid(v: Tensor, radii: Tensor) -> Tensor:
    """The nearest s with ‖s / radii‖₂ ≤ 1, which is v·r²/(r² + ν) for some ν ≥ 0.

    1/‖s / r‖ is concave and nearly linear in ν, so Newton's method climbs to the root.
    """
    if not (unit := float(radii.max())):
        return torch.zeros_like(v)
    radii = widen(radii) / unit
    squares, pulls = radii.square(), widen(v) / unit * radii
    shift = max(0.0, float((pulls.abs() - squares).max()))
    for _ in range(100):
        sums = squares + shift
        parts = (pulls / sums).square_()
        length = math.sqrt(parts.sum())
        if length <= 1 + 1e-14:
            break
        shift += (length - 1) * length**2 / float(parts.div_(sums).sum())
    return v * (squares / sums).to(v)


def _l1_threshold(v: Tensor, radius: float) -> float:
    """The least t ≥ 0 with ‖softshrink(v, t)‖₁ ≤ radius."""
    if math.isinf(radius) or not v.numel():
        return 0.0
    sums = v.abs().flatten().sort(descending=True).values.cumsum(0)
    counts = torch.arange(1, len(sums) + 1, device=v.device)
    return max(0.0, float(((sums - radius) / counts).max()))

"""Shrinking and clamping entries by their size, which for a complex one is its modulus."""

import torch
from torch import Tensor


def softshrink_(values: Tensor, threshold: float) -> Tensor:
    threshold = min(threshold, torch.finfo(values.dtype).max)
    if values.is_complex():
        return values.mul_(_share_within(values, threshold).neg_().add_(1))
    return torch.ops.aten.softshrink.out(values, threshold, out=values)


def hardshrink_(values: Tensor, threshold: float) -> Tensor:
    if values.is_complex():
        return values.masked_fill_(values.abs() <= threshold, 0)
    return torch.ops.aten.hardshrink.out(values, threshold, out=values)


def clamp(values: Tensor, limit: float, out: Tensor) -> Tensor:
    if values.is_complex():
        return torch.mul(values, _share_within(values, limit), out=out)
    return torch.clamp(values, -limit, limit, out=out)


def sizes_(values: Tensor) -> Tensor:
    """Real ``values`` are overwritten."""
    return values.abs() if values.is_complex() else values.abs_()


def squared_norm(values: Tensor) -> Tensor:
    flat = as_real(values).view(-1)
    return torch.dot(flat, flat)


def as_real(values: Tensor) -> Tensor:
    """A view in which the sum of two tensors' products is their real inner product."""
    return torch.view_as_real(values) if values.is_complex() else values


def _share_within(values: Tensor, limit: float) -> Tensor:
    sizes = values.abs().clamp_(min=torch.finfo(values.dtype).tiny)
    return torch.div(limit, sizes).clamp_(max=1)

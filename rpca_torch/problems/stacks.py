"""A stack of slices, such as frames, as the matrix that has one of them in each column."""

import torch
from torch import Tensor

_LEAST_SLICES = 5
_MOST_SLICES = 32
_SAMPLE = 4096
_ALIKE = 0.25
"""Neighbouring slices of a stack differ by less than this share of their own contrast."""


def as_columns(stack: Tensor, dim: int) -> Tensor:
    slices = stack.movedim(dim, 0)
    return slices.reshape(len(slices), slices.shape[1:].numel()).T


def as_stack(columns: Tensor, shape: torch.Size, dim: int) -> Tensor:
    """The inverse of `as_columns`, for a stack of that ``shape``."""
    stack = columns.new_empty(shape)
    slices = stack.movedim(dim, 0)
    slices.copy_(columns.T.unflatten(1, slices.shape[1:]))
    return stack


def likely_stack_dim(batch: Tensor) -> int | None:
    """The first or the last axis, if along it the slices are as alike as a camera's frames."""
    dims = [dim for dim in (0, -1) if batch.shape[dim] >= _LEAST_SLICES and batch.numel()]
    changes = {dim: _change(batch.movedim(dim, 0)) for dim in dims}
    if changes.get(0, _ALIKE) >= _ALIKE:  # the columns of any one matrix may be alike
        return None
    return min(changes, key=changes.__getitem__)


def _change(slices: Tensor) -> float:
    """From one slice to the next, over the contrast within them, both as medians of a sample."""
    shape = slices.shape[1:]
    places = torch.linspace(0, shape.numel() - 1, min(_SAMPLE, shape.numel()), device="cpu")
    index = torch.unravel_index(places.long().clamp(max=shape.numel() - 1), shape)
    sample = slices[:_MOST_SLICES].movedim(0, -1)[tuple(each.to(slices.device) for each in index)]
    sample = sample.T.cpu()
    sample = sample.abs().double() if sample.is_complex() else sample.double()
    contrast = (sample - sample.nanmedian(1, keepdim=True).values).abs().nanmedian()
    change = sample.diff(dim=0).abs().nanmedian()
    return float((change / contrast).nan_to_num(nan=1.0))

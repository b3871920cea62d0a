"""Checking the frames that a module is given."""

import torch
from torch import Tensor


def check_frames(frames: Tensor, layouts: dict[int, str]) -> Tensor:
    """Return a plain tensor, if it is float or uint8 and has one of ``layouts``' dimensions."""
    if not isinstance(frames, Tensor):
        raise TypeError(f"frames must be a tensor, got {type(frames).__name__}")
    if frames.ndim not in layouts or 0 in frames.shape:
        expected = " or ".join(layouts.values())
        raise ValueError(f"frames must have shape {expected}, got {tuple(frames.shape)}")
    if not frames.is_floating_point() and frames.dtype != torch.uint8:
        raise TypeError(f"frames must be uint8, or float in 0..1, got {frames.dtype}")
    # A tracer's own subclass must stay; torchvision's would cost a dispatch in every operation.
    return frames if torch.compiler.is_compiling() else frames.as_subclass(Tensor)

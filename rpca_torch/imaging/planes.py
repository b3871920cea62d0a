"""Filters on (..., h, w) float planes. On a CPU, OpenCV is several times as fast as torch."""

from collections.abc import Callable

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, max_pool2d, pad

from .images import runs_on_cpu

_NINTHS = np.full((3, 3), 1 / 9, np.float32)


def box_mean(planes: Tensor) -> Tensor:
    """The mean of each 3×3 neighbourhood."""
    if not is_plain(planes):
        return avg_pool2d(pad(planes, (1, 1, 1, 1), "replicate"), 3, 1)
    return _each(planes, lambda p: cv2.filter2D(p, -1, _NINTHS, borderType=cv2.BORDER_REPLICATE))


def grow(found: Tensor, reach: int) -> Tensor:
    """Dilate by a square."""
    side = 2 * reach + 1
    if not is_plain(found):
        return max_pool2d(max_pool2d(found, (1, side), 1, (0, reach)), (side, 1), 1, (reach, 0))
    square = np.ones((side, side), np.uint8)
    return _each(found, lambda plane: cv2.dilate(plane, square))


def block_maxima(planes: Tensor, side: int) -> Tensor:
    """Of squares of this ``side``, which may be cut short at the rim."""
    if not is_plain(planes):
        return max_pool2d(planes, side, ceil_mode=True)
    square = np.ones((side, side), np.uint8)
    return _each(planes, lambda plane: cv2.dilate(plane, square, anchor=(0, 0))[::side, ::side])


def zoomed(planes: Tensor, zoom: int, smoothly: bool = False) -> Tensor:
    """With each value repeated, or else interpolated."""
    if smoothly or not is_plain(planes):
        mode = "bilinear" if smoothly else "nearest"
        return interpolate(planes, scale_factor=float(zoom), mode=mode)
    return torch.from_numpy(planes.numpy().repeat(zoom, -1).repeat(zoom, -2))


def is_plain(planes: Tensor) -> bool:
    """Whether they are on a CPU, and torch is not following what is done with them."""
    return (
        runs_on_cpu(planes.device)
        and planes.dtype == torch.float32
        and not torch.is_grad_enabled()
        and not planes.requires_grad
        and torch.func.debug_unwrap(planes) is planes
        and planes.numel() > 0
    )


def _each(planes: Tensor, function: Callable[[np.ndarray], np.ndarray]) -> Tensor:
    results = [*map(function, planes.numpy().reshape(-1, *planes.shape[-2:]))]
    stacked = np.ascontiguousarray(results[0] if len(results) == 1 else results)
    return torch.from_numpy(stacked.reshape(*planes.shape[:-2], *results[0].shape))

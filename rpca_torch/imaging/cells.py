"""The working size, and its cells.

Poses, masks and tracks are found on pictures that are reduced by a whole factor. A *cell* is 2×2
pixels of those. As a tensor it has six planes in 8-bit levels: the luma of each corner, and chroma.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import torch
from torch import Tensor

from ..falc.tensors import product
from .images import constant, reduction

_WORKING_PIXELS = 130_000
COARSE_PIXELS = 33_000
"""Outlines are worked out on at most this many pixels."""
_YCC = [[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]]


def cell_side(height: int, width: int) -> int:
    """How many of the frame's pixels go across a cell."""
    return 2 * reduction(height, width, _WORKING_PIXELS)


def cell_grid(shape: Sequence[int], side: int) -> tuple[int, int]:
    """How many rows and columns of cells a picture has."""
    return -(-shape[0] // side), -(-shape[1] // side)


def rim_cells(columns: int) -> int:
    """How many cells at a frame's edge are not to be trusted: they are often darker."""
    return -(-columns // 200)


def to_cells(frames: Tensor, side: int = 2) -> Tensor:
    """From (T, H, W, C), by default at the working size, to float (T, 6, h, w)."""
    _, height, width, channels = frames.shape
    half, (rows, columns) = side // 2, cell_grid((height, width), side)
    if height % side:
        frames = torch.cat([frames, frames[:, -1:].expand(-1, -height % side, -1, -1)], 1)
    if width % side:
        frames = torch.cat([frames, frames[:, :, -1:].expand(-1, -1, -width % side, -1)], 2)
    # Rows are summed as they lie in memory. One product then sums columns and converts colour.
    lines = frames.reshape(-1, rows, 2, half, columns, side * channels)
    mix = _mix(half, channels, 255 if frames.is_floating_point() else 1, frames.device)

    def mixed(row: int) -> Tensor:
        summed = reduce(add, (lines[:, :, row, line].float() for line in _lines_summed(half)))
        return product(mix, summed.flatten(1, 2).mT).unflatten(2, (rows, columns))

    upper, lower = mixed(0), mixed(1)
    return torch.cat([upper[:, :2], lower[:, :2], upper[:, 2:] + lower[:, 2:]], 1)


def _lines_summed(half: int) -> range:
    """Which of the rows in half a cell are read. In large frames every other one is enough."""
    return range(half) if half < 4 else range(half % 2, half, 2)


@constant
def _mix(half: int, channels: int, scale: int, device: torch.device) -> Tensor:
    """From half a cell's summed rows to its left and right luma, and half its chroma."""
    grey = [[1 / channels] * channels, [0.0] * channels, [0.0] * channels]
    luma, *chroma = _YCC if channels == 3 else grey
    gap = [0.0] * (half * channels)
    rows = [luma * half + gap, gap + luma * half, *([w / 4 for w in c] * 2 * half for c in chroma)]
    return torch.tensor(rows, dtype=torch.float32, device=device) * (
        scale / (half * len(_lines_summed(half)))
    )

"""Leaving out a picture's calm rows and columns, so that a CPU need not work on them."""

import itertools
import math

import numpy as np
import torch
from torch import Tensor

_SIZES = 8
"""How many heights an excerpt may have, and how many widths. The CPU compiles kernels for each."""
_LEAST_PAIRS = 6
"""With a narrower view than this, the network loses small objects."""


class Excerpt:
    """The rows and the columns of a grid of tiles that are near a ``wanted`` one.

    They are taken in pairs, as the network sees the picture in steps of two tiles.
    """

    def __init__(self, wanted: np.ndarray) -> None:
        self._rows, self._columns = (_runs(wanted.max(axis)) for axis in (1, 0))

    def cut(self, planes: Tensor, side: int) -> Tensor:
        """From (..., h, w) ``planes``, in which a tile is ``side`` across."""
        planes = _joined([planes[..., side * a : side * b, :] for a, b in self._rows], -2)
        return _joined([planes[..., side * a : side * b] for a, b in self._columns], -1)

    def paste(self, excerpt: Tensor, out: Tensor, side: int) -> None:
        """Put it back in its places."""
        for rows, own_rows in _places(self._rows, side):
            for columns, own_columns in _places(self._columns, side):
                out[..., rows, columns] = excerpt[..., own_rows, own_columns]


def _runs(wanted: np.ndarray) -> list[tuple[int, int]]:
    """Where each run of lines begins and ends. The nearest others fill them up to a usual size."""
    pairs = np.arange(0.5, len(wanted) + 0.5, 2)
    distances = np.abs(pairs[:, None] - np.flatnonzero(wanted)).min(1)
    step = math.ceil(len(pairs) / _SIZES)
    count = step * math.ceil(max(_LEAST_PAIRS, int((distances < 2).sum())) / step)
    taken = np.zeros(len(pairs) + 2, bool)
    taken[1 + distances.argsort(kind="stable")[:count]] = True
    edges = (2 * np.flatnonzero(taken[1:] != taken[:-1])).tolist()
    return [*zip(edges[::2], edges[1::2], strict=True)]


def _places(runs: list[tuple[int, int]], side: int) -> list[tuple[slice, slice]]:
    """Of each run, in the picture and in the excerpt."""
    edges = itertools.accumulate((side * (b - a) for a, b in runs), initial=0)
    pairs = zip(runs, itertools.pairwise(edges), strict=True)
    return [(slice(side * a, side * b), slice(*own)) for (a, b), own in pairs]


def _joined(parts: list[Tensor], axis: int) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts, axis)

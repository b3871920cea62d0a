"""Stable PCP's noise bounds, and what is left of a matrix once S and the noise have their share.

Given L, PCP's subproblem is minimised over the sparse part S and the noise y in closed form:

    minimise  weight·‖S‖₁ + ½‖v − S − y‖²   with y within the bound,

where v = D + λθ − L and weight = λμ. The remainder r = v − S − y is minus the gradient in L.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ..falc.shards import Shards
from ..falc.tensors import widest_float
from .entries import clamp, sizes_, softshrink_

Tiles = Callable[[], Iterable[Tensor]]
"""Yields v tile by tile, in scratch memory that may be overwritten."""


class Split(NamedTuple):
    """S = softshrink(v, threshold), and r = gain · clamp(softshrink(v, dead_zone), ±limit)."""

    dead_zone: float
    limit: float
    gain: float = 1.0

    @property
    def threshold(self) -> float:
        return self.dead_zone + self.limit

    def remainder(self, v: Tensor, out: Tensor | None = None) -> Tensor:
        """r, in ``out`` or else in place of v."""
        out = v if out is None else out
        if self.dead_zone:
            v = softshrink_(out.copy_(v), self.dead_zone)
        clamp(v, self.limit, out)
        return out if self.gain == 1 else out.mul_(self.gain)


@dataclass
class EntryBound:
    """‖y‖∞ ≤ delta. PCP is delta = 0."""

    DUAL_ORDER = 1
    delta: float

    def split(self, tiles: Tiles, weight: float) -> Split:
        return Split(self.delta, weight)


@dataclass
class FrobeniusBound:
    """‖y‖_F ≤ delta, which couples the entries through one scalar: the threshold τ."""

    DUAL_ORDER = 2
    delta: float
    shards: Shards
    threshold: float = 0.0
    """The last τ, where the next search starts."""

    def split(self, tiles: Tiles, weight: float) -> Split:
        """Solve τ·(1 − δ/‖clamp(v, τ)‖) = weight.

        ‖clamp(v, τ)‖² is ``inside + outside·τ²`` until τ crosses an entry. Solving on that piece
        never overshoots, so the search climbs to the root in a few passes.
        """
        for _ in range(100):
            inside, outside, precision = self._piece(tiles)
            if not outside and inside <= self.delta**2:
                return Split(math.inf, 0.0)
            last, self.threshold = self.threshold, self._root(inside, outside, weight)
            if abs(self.threshold - last) <= 4 * precision * last:
                break
        return Split(0.0, self.threshold, weight / self.threshold if self.threshold else 0.0)

    def _piece(self, tiles: Tiles) -> tuple[float, float, float]:
        sums = []
        for v in tiles():
            sizes = sizes_(v)
            beyond = sizes > self.threshold
            inside = sizes.masked_fill_(beyond, 0).square_().sum().to(widest_float(v.device))
            sums.append(torch.stack([inside, beyond.count_nonzero().to(inside)]))
        total_inside, outside = self.shards.sum(torch.stack(sums).sum(0)).tolist()
        return total_inside, outside, torch.finfo(v.dtype).eps

    def _root(self, inside: float, outside: float, weight: float) -> float:
        if not weight:
            return math.sqrt(max(0.0, self.delta**2 - inside) / max(1.0, outside))
        if not outside:
            return weight / (1 - self.delta / math.sqrt(inside))
        low, high = weight, weight + self.delta / math.sqrt(outside)
        while low < (middle := (low + high) / 2) < high:
            if weight / middle + self.delta / math.sqrt(inside + outside * middle**2) > 1:
                low = middle
            else:
                high = middle
        return low

"""PCP's subproblem in L alone, worked in place over cache-sized tiles of rows.

With S and the noise minimised out (see `noise.py`), the gradient has Lipschitz constant 1:

    Z = L' + r(L')                  from the extrapolated point L'
    L = SVT(Z, λ)                   one APG step
    G = Z − L − r(L)                a subgradient at L
    θ = r(L)/λ                      the multiplier update

Three matrices are kept beside the data: L, θ, and one that is in turn the previous L or the
next θ, Z, and S.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ..falc.loop import Step
from ..falc.svd import SVD, RowMap, Spectrum
from ..falc.tensors import largest_entry, tile_rows, widest_float
from .noise import EntryBound, FrobeniusBound, Split, softshrink_


class Pair(NamedTuple):
    """The measures of (L, S) as it will be returned."""

    objective: float
    residual: float
    upper: float
    """The larger of that objective and the one that L has with an exactly feasible S."""
    values: Tensor
    """‖L v‖ for L's right singular vectors v."""


class _Tile(NamedTuple):
    data: Tensor
    observed: Tensor | None
    low_rank: Tensor
    spare: Tensor
    multiplier: Tensor
    scratch: Tensor
    other_scratch: Tensor


class PCPSubproblem:
    """``data`` is tall and contiguous, with entries up to 1 in size and zeros where missing."""

    def __init__(
        self,
        data: Tensor,
        observed: Tensor | None,
        sparse_weight: float,
        noise: EntryBound | FrobeniusBound,
        svd: SVD,
    ) -> None:
        self.data, self.sparse_weight, self.noise, self.svd = data, sparse_weight, noise, svd
        self.observed = observed
        self.low_rank, self.spare = torch.zeros_like(data), torch.empty_like(data)
        self.multiplier = torch.zeros_like(data)
        self.penalty, self._steps = 0.0, 0
        self.spectrum = Spectrum(data.new_empty(0), data.new_empty(data.shape[1], 0))
        self.start_split = self.split = Split(0.0, 0.0)

        rows = tile_rows(data)
        self._scratch = data.new_empty(2, min(rows, len(data)), data.shape[1])
        self._tiles = [
            _Tile(
                data[span],
                None if observed is None else observed[span].to(data.dtype),
                self.low_rank[span],
                self.spare[span],
                self.multiplier[span],
                *self._scratch[:, : len(data[span])],
            )
            for span in (slice(first, first + rows) for first in range(0, len(data) or 1, rows))
        ]
        self.data_norm = math.sqrt(self._sum(lambda tile: [_dot(tile.data, tile.data)])[0])

    def set_penalty(self, penalty: float) -> None:
        self.penalty, self._steps = penalty, 0

    def step(self, momentum: float) -> Step:
        self._form_input(momentum)
        self._steps += 1
        values, vectors = spectrum = self.svd(self.spare, self.penalty)
        self.shrink = RowMap(spectrum, self.penalty, self.data)
        self.spectrum = Spectrum(values - self.penalty, vectors)
        subgradient, violation = self._shrink()
        rank = len(values)
        return Step(
            subgradient=subgradient,
            violation=violation,
            residual=violation / (self.data_norm or 1.0),
            dual_residual=subgradient / (self.penalty * math.sqrt(max(rank, 1))),
            rank=rank,
        )

    def update_multipliers(self) -> None:
        if self._steps == 1:  # `_shrink` has left it ready
            self.multiplier, self.spare = self.spare, self.multiplier
            self._tiles = [t._replace(multiplier=t.spare, spare=t.multiplier) for t in self._tiles]
            return
        for tile in self._tiles:
            remainder = self.split.remainder(self._target(tile, tile.low_rank, self.penalty))
            torch.mul(remainder, 1 / self.penalty, out=tile.multiplier)

    def least_sparse_norm(self) -> float:
        """‖S‖₁ for the least S that is exactly feasible with L."""
        threshold = self._find_split(lambda tile: tile.low_rank, 0.0).threshold

        def measure(tile: _Tile) -> list[Tensor]:
            misfit = self._target(tile, tile.low_rank, 0.0)
            return [(softshrink_(misfit, threshold) if threshold else misfit).abs_().sum()]

        return self._sum(measure)[0]

    def separate(self, negligible: float, tol: float, eps: float) -> Pair:
        """Put S in the spare matrix.

        Entries of PCP's S up to ``negligible`` are taken for strays off its support and cleared,
        unless that lifts the residual above ``tol``. ``eps`` is the precision of the result.
        """
        feasible = self._find_split(lambda tile: tile.low_rank, 0.0).threshold
        if self.noise.delta and isinstance(self.noise, EntryBound):
            # Rounding in L + S − D must not carry an entry over the bound.
            peak = max(1.0, float(self.svd.shards.max(largest_entry(self.low_rank))))
            feasible = max(0.0, feasible - 2 * eps * peak)

        def measure(tile: _Tile) -> list[Tensor]:
            sparse = softshrink_(self._target(tile, tile.low_rank, 0.0), feasible)
            feasible_norm = torch.abs(sparse, out=tile.other_scratch).sum()
            if not self.noise.delta:
                target = self._target(tile, tile.low_rank, self.penalty)
                sparse = softshrink_(target, self.penalty * self.sparse_weight)
                if negligible:
                    torch.ops.aten.hardshrink.out(sparse, negligible, out=sparse)
            tile.spare.copy_(sparse)
            sparse_norm = sparse.abs_().sum()
            error = self._target(tile, tile.low_rank, 0.0).sub_(tile.spare)
            return [feasible_norm, sparse_norm, _dot(error, error)]

        feasible_norm, sparse_norm, error = self._sum(measure)
        if negligible and not self.noise.delta and math.sqrt(error) > tol * self.data_norm:
            negligible = 0.0
            feasible_norm, sparse_norm, error = self._sum(measure)
        values = (
            self._lengths() if self._steps else self.spectrum.values
        )  # as a pilot measured them
        nuclear_norm = float(values.sum())  # an upper bound even where the vectors are inexact
        return Pair(
            objective=nuclear_norm + self.sparse_weight * sparse_norm,
            residual=0.0 if self.noise.delta else math.sqrt(error) / (self.data_norm or 1.0),
            upper=nuclear_norm + self.sparse_weight * max(feasible_norm, sparse_norm),
            values=values,
        )

    def _lengths(self) -> Tensor:
        vectors = self.spectrum.vectors.to(self.data)
        squares = self.data.new_zeros(vectors.shape[1], dtype=widest_float(self.data.device))
        for tile in self._tiles:
            squares += (tile.low_rank @ vectors).square_().sum(0)
        return self.svd.shards.sum(squares).sqrt()

    def _form_input(self, momentum: float) -> None:
        """Put Z in the spare matrix, which holds the previous L if there is momentum."""
        if momentum:
            self.spare.lerp_(self.low_rank, 1 + momentum)

        def start(tile: _Tile) -> Tensor:
            return tile.spare if momentum else tile.low_rank

        split = self.start_split = self._find_split(start, self.penalty)
        for tile in self._tiles:
            remainder = split.remainder(self._target(tile, start(tile), self.penalty))
            torch.add(start(tile), remainder, out=tile.spare)

    def _shrink(self) -> tuple[float, float]:
        """Turn Z into the new L, and return ‖G‖ and ‖r(L) − λθ‖.

        The old L becomes the spare, for the momentum. APG's second step has none, so after a first
        step the spare takes the next θ instead, which saves most updates a sweep of their own.
        """

        def rebuild(tile: _Tile) -> Tensor:
            return self.shrink(tile.spare, tile.other_scratch, tile.scratch)

        def measure(tile: _Tile) -> list[Tensor]:
            low_rank = rebuild(tile)
            remainder = self.split.remainder(self._target(tile, low_rank, self.penalty))
            subgradient = tile.spare.sub_(low_rank).sub_(remainder)
            if self._steps == 1:
                torch.mul(remainder, 1 / self.penalty, out=tile.low_rank)
            violation = remainder.sub_(tile.multiplier, alpha=self.penalty)
            squares = [_dot(subgradient, subgradient), _dot(violation, violation)]
            tile.spare.copy_(low_rank)
            return squares

        self.split = self._find_split(rebuild, self.penalty)
        subgradient, violation = self._sum(measure)
        self.low_rank, self.spare = self.spare, self.low_rank
        self._tiles = [t._replace(low_rank=t.spare, spare=t.low_rank) for t in self._tiles]
        return math.sqrt(subgradient), math.sqrt(violation)

    def _target(self, tile: _Tile, point: Tensor, penalty: float) -> Tensor:
        """v = D + λθ − L on the observed entries, in the tile's scratch memory."""
        target = torch.sub(tile.data, point, out=tile.scratch)
        if penalty:
            target.add_(tile.multiplier, alpha=penalty)
        return target if tile.observed is None else target.mul_(tile.observed)

    def _find_split(self, point: Callable[[_Tile], Tensor], penalty: float) -> Split:
        def targets() -> Iterator[Tensor]:
            return (self._target(tile, point(tile), penalty) for tile in self._tiles)

        return self.noise.split(targets, penalty * self.sparse_weight)

    def _sum(self, measure: Callable[[_Tile], list[Tensor]]) -> list[float]:
        """Add up scalars over all tiles of all shards, with one visit to the host."""
        parts = torch.stack([part for tile in self._tiles for part in measure(tile)])
        total = parts.view(len(self._tiles), -1).sum(0, dtype=widest_float(parts.device))
        return self.svd.shards.sum(total).tolist()


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return torch.dot(first.view(-1), second.view(-1))

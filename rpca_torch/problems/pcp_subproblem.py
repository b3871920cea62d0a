"""PCP's subproblem in L alone, worked in place over cache-sized tiles of rows.

With S and the noise minimised out (see `noise.py`), the gradient has Lipschitz constant 1:

    Z = L' + r(L')                  from the extrapolated point L'
    L = SVT(Z, λ)                   one APG step
    G = Z − L − r(L)                a subgradient at L
    θ = r(L)/λ                      the multiplier update

Three matrices are kept beside the data: L, θ, and a spare one for the previous L, Z or S.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ..falc.loop import Step
from ..falc.svd import SVD, RowMap, Spectrum
from ..falc.tensors import largest_entry, tile_spans, widest_float
from .entries import hardshrink_, sizes_, softshrink_, squared_norm
from .noise import EntryBound, FrobeniusBound, Split


class Tile(NamedTuple):
    """Some rows of each matrix, and the arithmetic of a step on them.

    The methods take ``multiplier`` times their ``factor`` for λθ, and work in ``scratch``.
    """

    data: Tensor
    observed: Tensor | None
    low_rank: Tensor
    spare: Tensor
    multiplier: Tensor
    scratch: Tensor

    def target(self, point: Tensor, factor: float) -> Tensor:
        """v = D + λθ − L on the observed entries, for L = ``point``."""
        target = torch.sub(self.data, point, out=self.scratch)
        if factor:
            target.add_(self.multiplier, alpha=factor)
        return target if self.observed is None else target.mul_(self.observed)

    def remainder(self, point: Tensor, factor: float, split: Split) -> Tensor:
        """r(L), which is minus the gradient, and at the new L is the next λθ."""
        return split.remainder(self.target(point, factor))

    def gradient_step(self, point: Tensor, factor: float, split: Split, out: Tensor) -> Tensor:
        """Z."""
        return torch.add(point, self.remainder(point, factor, split), out=out)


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
        self.low_rank, self.multiplier = torch.zeros_like(data), torch.zeros_like(data)
        self.spare = torch.empty_like(data)
        self.penalty, self.values_are_measured = 0.0, False
        self.spectrum = Spectrum(data.real.new_empty(0), data.new_empty(data.shape[1], 0))
        self.start_split = self.split = Split(0.0, 0.0)

        spans = tile_spans(data)
        scratch, self._second_scratch = data.new_empty(2, *data[spans[0]].shape)
        self._tiles = [
            Tile(
                data[rows],
                None if observed is None else observed[rows].to(data.dtype),
                self.low_rank[rows],
                self.spare[rows],
                self.multiplier[rows],
                scratch[: len(data[rows])],
            )
            for rows in spans
        ]
        self.data_norm = math.sqrt(self._sum(lambda tile: [squared_norm(tile.data)])[0])

    def set_penalty(self, penalty: float) -> None:
        self.penalty, self.values_are_measured = penalty, False

    def step(self, momentum: float) -> Step:
        self._form_input(momentum)
        values, vectors = spectrum = self.svd(self.spare, self.penalty)
        self.spectrum = Spectrum(values - self.penalty, vectors)
        self.shrink = RowMap.of(spectrum, self.penalty, self.data)
        subgradient, violation = self._shrink()
        residual, rank = violation / (self.data_norm or 1.0), len(values)
        dual_residual = subgradient / (self.penalty * math.sqrt(max(rank, 1)))
        return Step(
            subgradient, violation, residual, dual_residual, rank, capped=self.svd.is_capped
        )

    def update_multipliers(self) -> None:
        for tile in self._tiles:
            remainder = tile.remainder(tile.low_rank, self.penalty, self.split)
            torch.mul(remainder, 1 / self.penalty, out=tile.multiplier)

    def least_sparse_norm(self) -> float:
        """‖S‖₁ for the least S that is exactly feasible with L."""
        threshold = self._find_split(lambda tile: tile.low_rank, 0.0).threshold

        def measure(tile: Tile) -> list[Tensor]:
            misfit = tile.target(tile.low_rank, 0.0)
            return [sizes_(softshrink_(misfit, threshold) if threshold else misfit).sum()]

        return self._sum(measure)[0]

    def separate(self, negligible: float, tol: float, eps: float) -> tuple[Tensor, float, float]:
        """Put S in the spare matrix, and return L's singular values, ‖S‖₁ and ‖L + S − D‖_F.

        Entries of PCP's S up to ``negligible`` are taken for strays off its support and cleared,
        unless that lifts the residual above ``tol``. ``eps`` is the precision of the result.
        """
        penalty, threshold = self.penalty, self.penalty * self.sparse_weight
        if self.noise.delta:  # S is the least that is feasible
            penalty = negligible = 0.0
            threshold = self._find_split(lambda tile: tile.low_rank, 0.0).threshold
            if isinstance(self.noise, EntryBound):  # rounding must not carry an entry over δ
                peak = max(1.0, float(self.svd.shards.max(largest_entry(self.low_rank))))
                threshold = max(0.0, threshold - 2 * eps * peak)

        def measure(tile: Tile) -> list[Tensor]:
            sparse = softshrink_(tile.target(tile.low_rank, penalty), threshold)
            if negligible:
                hardshrink_(sparse, negligible)
            tile.spare.copy_(sparse)
            sparse_norm = sizes_(sparse).sum()
            error = tile.target(tile.low_rank, 0.0).sub_(tile.spare)
            return [sparse_norm, squared_norm(error)]

        sparse_norm, error = self._sum(measure)
        if negligible and math.sqrt(error) > tol * self.data_norm:
            return self.separate(0.0, tol, eps)
        values = self.spectrum.values if self.values_are_measured else self._lengths()
        return values, sparse_norm, math.sqrt(error)

    def _lengths(self) -> Tensor:
        """‖L v‖ for L's right singular vectors. The sum bounds ‖L‖* even if they are inexact."""
        vectors = self.spectrum.vectors.to(self.data)
        squares = self.data.new_zeros(vectors.shape[1], dtype=widest_float(self.data.device))
        for tile in self._tiles:
            squares += sizes_(tile.low_rank @ vectors).square_().sum(0)
        return self.svd.shards.sum(squares).sqrt()

    def _form_input(self, momentum: float) -> None:
        """Put Z in the spare matrix, which holds the previous L if there is momentum."""
        if momentum:
            self.spare.lerp_(self.low_rank, 1 + momentum)

        def start(tile: Tile) -> Tensor:
            return tile.spare if momentum else tile.low_rank

        split = self.start_split = self._find_split(start, self.penalty)
        for tile in self._tiles:
            tile.gradient_step(start(tile), self.penalty, split, out=tile.spare)

    def _shrink(self) -> tuple[float, float]:
        """Turn Z into the new L, and return ‖G‖ and ‖r(L) − λθ‖. The old L is the spare."""

        def rebuild(tile: Tile) -> Tensor:
            return self.shrink(tile.spare, self._second_scratch[: len(tile.spare)])

        def measure(tile: Tile) -> list[Tensor]:
            low_rank = rebuild(tile)
            remainder = tile.remainder(low_rank, self.penalty, self.split)
            subgradient = tile.spare.sub_(low_rank).sub_(remainder)
            violation = remainder.sub_(tile.multiplier, alpha=self.penalty)
            squares = [squared_norm(subgradient), squared_norm(violation)]
            tile.spare.copy_(low_rank)
            return squares

        self.split = self._find_split(rebuild, self.penalty)
        subgradient, violation = self._sum(measure)
        self.low_rank, self.spare = self.spare, self.low_rank
        self._tiles = [t._replace(low_rank=t.spare, spare=t.low_rank) for t in self._tiles]
        return math.sqrt(subgradient), math.sqrt(violation)

    def _find_split(self, point: Callable[[Tile], Tensor], penalty: float) -> Split:
        def targets() -> Iterator[Tensor]:
            return (tile.target(point(tile), penalty) for tile in self._tiles)

        return self.noise.split(targets, penalty * self.sparse_weight)

    def _sum(self, measure: Callable[[Tile], list[Tensor]]) -> list[float]:
        """Add up scalars over all tiles of all shards, with one visit to the host."""
        parts = torch.stack([part for tile in self._tiles for part in measure(tile)])
        total = parts.view(len(self._tiles), -1).sum(0, dtype=widest_float(parts.device))
        return self.svd.shards.sum(total).tolist()

"""A start for a very tall matrix, from a solve of a sample of its rows.

A step touches the rows together only through one small map, and a sample with a share p of the
rows gives nearly the same map at the penalty λ√p and the weight μ/√p. So the sample is solved
first. Then each tile of rows repeats those steps while it is in cache, with no SVD, nothing to
measure and nothing to send. What this leaves is only a start: the usual stop and the gap judge it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..falc.loop import Step, falc
from ..falc.rules import Fixed
from ..falc.svd import SVD, RowMap, Spectrum
from ..falc.tensors import seeded_normal, tile_rows, widen, widest_float
from .noise import FrobeniusBound, Split
from .pcp_subproblem import PCPSubproblem


class Move(NamedTuple):
    """A step, as any row can repeat it."""

    before: Split
    shrink: RowMap
    after: Split


class Pilot(PCPSubproblem):
    """Every ``stride``-th row of ``whole``, or one near it. It keeps each subproblem's moves."""

    def __init__(self, whole: PCPSubproblem, stride: int) -> None:
        # A jitter keeps the sample from following the columns of a picture.
        count = len(whole.data) // stride
        jitter = (seeded_normal(count).abs() * 2**20).long() % stride
        rows = (stride * torch.arange(count, device="cpu") + jitter).to(whole.data.device)
        self.factor, noise = 1 / math.sqrt(stride), whole.noise
        if isinstance(noise, FrobeniusBound):
            noise = replace(noise, delta=noise.delta * self.factor)
        observed = None if whole.observed is None else whole.observed[rows]
        svd = SVD(whole.svd.method, whole.svd.shards)
        super().__init__(whole.data[rows], observed, whole.sparse_weight / self.factor, noise, svd)
        self.whole = whole
        self.penalties: list[float] = []
        self.moves: list[list[Move]] = []

    @staticmethod
    def stride(rows: int, columns: int) -> int:
        """How few rows are enough, as one in so many. Below 8 a pilot does not pay."""
        stride = min(16, rows // max(min(24 * columns, 4800), 4 * columns, 2048))
        return stride if stride >= 8 else 0

    def set_penalty(self, penalty: float) -> None:
        super().set_penalty(penalty)
        self.penalties.append(penalty / self.factor)
        self.moves.append([])

    def step(self, momentum: float) -> Step:
        step = super().step(momentum)
        self.moves[-1].append(Move(self.start_split, self.shrink, self.split))
        return step

    def replay(self) -> Step:
        """Take the whole matrix through the same steps, and measure the last."""
        whole, height = self.whole, max(tile_rows(self.whole.data) // 4, 1024)
        shards, vectors = whole.svd.shards, self.spectrum.vectors
        scratch = whole.data.new_empty(5, *whole.data[:height].shape)
        moves = [move for group in self.moves for move in group]
        basis, wide = vectors.to(scratch), widest_float(scratch.device)
        squares = scratch.new_zeros((), dtype=wide)
        products = scratch.new_zeros(basis.shape[1], basis.shape[1], dtype=wide)
        for top in range(0, len(whole.data), height):
            rows = slice(top, top + height)
            observed = None if whole.observed is None else whole.observed[rows].to(scratch)
            tile = _Replay(whole.data[rows], observed, iter(moves), scratch)
            falc(tile, Fixed(self.penalties, [len(group) for group in self.moves]))
            whole.low_rank[rows] = tile.low_rank
            torch.div(tile.remainder, tile.penalty, out=whole.multiplier[rows])
            squares += tile.target.sub_(tile.data).sub_(tile.remainder).square_().sum()
            along = tile.low_rank @ basis
            products += along.T @ along

        # L's rows lie in the sample's subspace, but its singular vectors are turned within it.
        values, turn = Spectrum.of_gram(widen(shards.sum(products)), shards)
        whole.spectrum = Spectrum(values, vectors @ turn)
        whole.penalty, whole.split = self.penalties[-1], self.split
        whole.svd.continue_from(self.svd, 1 / self.factor)
        violation = math.sqrt(shards.sum(squares))
        return Step(math.inf, violation, violation / whole.data_norm, math.inf, len(values))


class _Replay:
    """The step of `PCPSubproblem` on one tile, with its map given."""

    def __init__(
        self, data: Tensor, observed: Tensor | None, moves: Iterator[Move], scratch: Tensor
    ) -> None:
        self.data, self.observed, self.moves, self.penalty = data, observed, moves, math.inf
        self.low_rank, self.previous, self.target, self.remainder, self.work = scratch[
            :, : len(data)
        ]
        self.low_rank.zero_()
        self.remainder.zero_()

    def set_penalty(self, penalty: float) -> None:
        torch.add(self.data, self.remainder, alpha=penalty / self.penalty, out=self.target)
        self.penalty = penalty

    def step(self, momentum: float) -> Step:
        self.move = next(self.moves)
        start = self.previous.lerp_(self.low_rank, 1 + momentum) if momentum else self.low_rank
        moved = self._remainder(start, self.move.before).add_(start)
        self.low_rank, self.previous = self.previous, self.low_rank
        self.move.shrink(moved, self.low_rank, self.work)
        return Step()

    def update_multipliers(self) -> None:
        self._remainder(self.low_rank, self.move.after)

    def _remainder(self, point: Tensor, split: Split) -> Tensor:
        remainder = split.remainder(torch.sub(self.target, point, out=self.remainder))
        return remainder if self.observed is None else remainder.mul_(self.observed)

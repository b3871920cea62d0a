"""A start for a very tall matrix, from a solve of a sample of its rows.

A step touches the rows together only through one small map, and a sample with a share p of the
rows gives nearly the same map at the penalty λ√p and the weight μ/√p. So the sample is solved
first. Then each tile of rows repeats those steps while it is in cache, with no SVD, nothing to
measure and nothing to send. What this leaves is only a start: the usual stop and the gap judge it.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..falc.loop import Step, falc
from ..falc.rules import Fixed
from ..falc.svd import SVD, RowMap, Spectrum
from ..falc.tensors import seeded_normal, tile_rows, widen, widest_float, working_dtype
from .noise import FrobeniusBound, Split
from .pcp_subproblem import PCPSubproblem

_FINEST_CLAMP = 1e-5
"""The least λμ at which float32 leaves the multipliers two digits."""


class Move(NamedTuple):
    """A step, as any row can repeat it."""

    before: Split
    shrink: RowMap
    after: Split


class _Stage(NamedTuple):
    """Subproblems in one precision, and memory for a tile."""

    penalties: list[float]
    moves: list[list[Move]]
    scratch: Tensor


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
        svd.continue_from(whole.svd, self.factor)
        self.whole = whole
        self.penalties: list[float] = []
        self.moves: list[list[Move]] = []

    @staticmethod
    def stride(rows: int, columns: int) -> int:
        """How few rows are enough, as one in so many. Below 6 a pilot does not pay."""
        stride = min(16, rows // max(min(24 * columns, 4800), 6 * columns, 3000))
        return stride if stride >= 6 else 0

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
        stages = self._stages(min(height, len(whole.data)))
        basis, wide = vectors.to(whole.data), widest_float(whole.data.device)
        squares = basis.new_zeros((), dtype=wide)
        products = basis.new_zeros(basis.shape[1], basis.shape[1], dtype=wide)
        for top in range(0, len(whole.data), height):
            rows = slice(top, top + height)
            observed = None if whole.observed is None else whole.observed[rows]
            tile = _Replay(whole.data[rows], observed, stages[0], None).run()
            for stage in stages[1:]:
                tile = _Replay(whole.data[rows], observed, stage, tile).run()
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

    def _stages(self, height: int) -> list[_Stage]:
        """Subproblems that float32 resolves are taken in it, but never the last."""
        data, single = self.data, working_dtype(torch.float32, self.data.device)
        coarse = sum(group[0].before.limit >= _FINEST_CLAMP for group in self.moves[:-1])
        coarse = coarse if data.dtype != single else 0
        stages = []
        for part, dtype in ((slice(coarse), single), (slice(coarse, None), data.dtype)):
            moves = [
                [move._replace(shrink=move.shrink.to(dtype)) for move in group]
                for group in self.moves[part]
            ]
            scratch = data.new_empty(7, height, data.shape[1], dtype=dtype)
            stages.append(_Stage(self.penalties[part], moves, scratch))
        return [stage for stage in stages if stage.moves]


class _Replay:
    """The step of `PCPSubproblem` on one tile, with its map given."""

    def __init__(
        self, data: Tensor, observed: Tensor | None, stage: _Stage, before: "_Replay | None"
    ) -> None:
        scratch = stage.scratch[:, : len(data)]
        self.low_rank, self.previous, self.target, self.remainder, self.work = scratch[:5]
        self.data = data if data.dtype == scratch.dtype else scratch[5].copy_(data)
        self.observed = None if observed is None else scratch[6].copy_(observed)
        self.stage, self.moves = stage, itertools.chain.from_iterable(stage.moves)
        self.penalty: float = math.inf if before is None else before.penalty
        if before is None:
            self.low_rank.zero_()
            self.remainder.zero_()
        else:
            self.low_rank.copy_(before.low_rank)
            self.remainder.copy_(before.remainder)

    def run(self) -> "_Replay":
        falc(self, Fixed(self.stage.penalties, [len(group) for group in self.stage.moves]))
        return self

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

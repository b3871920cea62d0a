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
from ..falc.rules import Continuation, Fixed, Progress
from ..falc.svd import SVD, RowMap, Spectrum
from ..falc.tensors import seeded_normal, single_like, tile_spans, widen, widest_like
from .entries import squared_norm
from .noise import FrobeniusBound, Split
from .pcp_subproblem import PCPSubproblem, Tile

_FINEST_CLAMP = 1e-5
"""The least λμ at which float32 leaves the multipliers two digits."""
_NOISE_RANK = 4
"""How far the rank grows late in a solve if the data are noisy."""


class Move(NamedTuple):
    """A step, as any row can repeat it."""

    before: Split
    shrink: RowMap
    after: Split


class Pilot(PCPSubproblem):
    """Every ``stride``-th row of ``whole``, or one near it. It keeps each subproblem's moves."""

    ENDING_RESIDUAL = 1.5e-4
    """Below it, the errors that come from the sample outweigh those of a fast fall in λ."""

    def __init__(self, whole: PCPSubproblem, stride: int) -> None:
        # A jitter keeps the sample from following the columns of a picture.
        count = len(whole.data) // stride
        jitter = (seeded_normal(count).abs() * 2**20).long() % stride
        rows = (stride * torch.arange(count, device="cpu") + jitter).to(whole.data.device)
        self.factor, noise = 1 / math.sqrt(stride), whole.noise
        if isinstance(noise, FrobeniusBound):
            noise = replace(noise, delta=noise.delta * self.factor)
        observed = None if whole.observed is None else whole.observed[rows]
        svd = SVD(whole.svd.method, whole.svd.shards, whole.svd.max_rank)
        super().__init__(whole.data[rows], observed, whole.sparse_weight / self.factor, noise, svd)
        svd.continue_from(whole.svd, self.factor)
        self.whole, self.single = whole, single_like(whole.data)
        self.penalties: list[float] = []
        self.moves: list[list[Move]] = []

    @staticmethod
    def stride(rows: int, columns: int) -> int:
        """How few rows are enough, as one in so many. Below 6 a pilot does not pay."""
        stride = min(16, rows // max(min(24 * columns, 4800), 6 * columns, 3000))
        return stride if stride >= 6 else 0

    @staticmethod
    def is_noisy(progress: list[Progress]) -> bool:
        """If not, L is exactly low rank. That deserves true steps, and they are cheap."""
        early = next((at for at in progress if at.residual <= Continuation.NOISY), progress[-1])
        return progress[-1].rank >= early.rank + _NOISE_RANK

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
        whole, shards, vectors = self.whole, self.whole.svd.shards, self.spectrum.vectors
        # A tile of five matrices is to stay in cache. In thin steps the calls' cost counts more.
        is_thin = self.svd.is_capped
        spans = tile_spans(whole.data, 1 / 2 if is_thin else 1 / 4, is_thin)
        replays = self._replays(len(whole.data[spans[0]]))
        basis, wide = vectors.to(whole.data), widest_like(whole.data)
        squares = basis.new_zeros((), dtype=wide.to_real())
        products = basis.new_zeros(basis.shape[1], basis.shape[1], dtype=wide)
        for rows in spans:
            observed = None if whole.observed is None else whole.observed[rows]
            low_rank, remainder = whole.low_rank[rows], whole.multiplier[rows]
            for replay in replays:
                tile = replay.run(whole.data[rows], observed, low_rank, remainder)
                low_rank, remainder = tile.low_rank, tile.multiplier
            whole.low_rank[rows] = low_rank
            torch.div(remainder, self.penalties[-1], out=whole.multiplier[rows])
            squares += squared_norm(remainder.sub_(tile.scratch, alpha=replay.ratio))
            along = low_rank @ basis
            products += along.mH @ along

        # L's rows lie in the sample's subspace, but its singular vectors are turned within it.
        values, turn = Spectrum.of_gram(widen(shards.sum(products)), shards)
        whole.spectrum, whole.values_are_measured = Spectrum(values, vectors @ turn), True
        whole.penalty, whole.split = self.penalties[-1], self.split
        whole.svd.continue_from(self.svd, 1 / self.factor)
        violation = math.sqrt(shards.sum(squares))
        return Step(
            math.inf,
            violation,
            violation / whole.data_norm,
            math.inf,
            len(values),
            capped=self.svd.is_capped,
        )

    def _replays(self, height: int) -> list["_Replay"]:
        """Subproblems that float32 resolves are taken in it, but never the last."""
        coarse = sum(group[0].before.limit >= _FINEST_CLAMP for group in self.moves[:-1])
        coarse = coarse if self.data.dtype != self.single else 0
        parts = (0, coarse, self.single), (coarse, len(self.moves), self.data.dtype)
        return [_Replay(self, *part, height) for part in parts if part[0] < part[1]]


class _Replay:
    """Some of a pilot's subproblems, on one tile at a time. It keeps λθ, which saves a division."""

    def __init__(self, pilot: Pilot, first: int, end: int, dtype: torch.dtype, height: int) -> None:
        self.memory = pilot.data.new_empty(4, height, pilot.data.shape[1], dtype=dtype)
        self.penalties, groups = pilot.penalties[first:end], pilot.moves[first:end]
        self.penalty_before = pilot.penalties[first - 1] if first else math.inf
        self.counts = [len(group) for group in groups]
        self.moves = [m._replace(shrink=m.shrink.to(dtype)) for m in itertools.chain(*groups)]

    def run(self, data: Tensor, observed: Tensor | None, start: Tensor, remainder: Tensor) -> Tile:
        """Go on from this L and λθ. The λθ before the last is left in the tile's scratch."""
        low_rank, spare, multiplier, scratch = self.memory[:, : len(data)]
        data, observed = data.to(spare), None if observed is None else observed.to(spare)
        low_rank, multiplier = low_rank.copy_(start), multiplier.copy_(remainder)
        self.tile = Tile(data, observed, low_rank, spare, multiplier, scratch)
        self.penalty, self.to_do = self.penalty_before, iter(self.moves)
        falc(self, Fixed(self.penalties, self.counts))
        return self.tile

    def set_penalty(self, penalty: float) -> None:
        self.ratio, self.penalty = penalty / self.penalty, penalty

    def step(self, momentum: float) -> Step:
        tile, self.move = self.tile, next(self.to_do)
        start = tile.spare.lerp_(tile.low_rank, 1 + momentum) if momentum else tile.low_rank
        moved = tile.gradient_step(start, self.ratio, self.move.before, out=tile.scratch)
        self.tile = tile._replace(low_rank=self.move.shrink(moved, tile.spare), spare=tile.low_rank)
        return Step()

    def update_multipliers(self) -> None:
        remainder = self.tile.remainder(self.tile.low_rank, self.ratio, self.move.after)
        self.tile = self.tile._replace(multiplier=remainder, scratch=self.tile.multiplier)

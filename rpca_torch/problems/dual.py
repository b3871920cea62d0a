"""Lower bounds on PCP's optimum.

Any θ with ‖θ‖∞ ≤ μ gives one: (⟨θ, D⟩ − δ‖θ‖₁) / max(1, ‖θ‖₂), with ‖θ‖_F for the Frobenius
bound. A falling penalty freezes the multipliers long before L, with ‖θ‖₂ a tenth too large on real
data, and the bound is off by as much. They move best at a large penalty, so `refined_bound` starts
from the finished L and runs a few more iterations whose penalty rises.
"""

import math
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from ..falc.loop import Step, falc
from ..falc.rules import Fixed
from ..falc.svd import RowMap, Spectrum, gram_matrix
from ..falc.tensors import tile_rows, widest_float, working_dtype
from .pcp_subproblem import PCPSubproblem
from .standard_form import StandardForm

Load = Callable[[slice, Tensor], Tensor]
"""Gives some rows of a matrix, and may use the memory that it is handed."""

_FIRST_PENALTY, _LAST_PENALTY = 9.0, 70.0
"""The clamp λμ, over the mean size of S."""
_PROJECTION = 64.0
"""A further rise by this factor leaves little of the objective, and only projects θ."""
_CEILING = 2.0
"""Over the last penalty."""


class Bound:
    """The dual objective at θ, for the clipped data and for the whole, in the data's units."""

    def __init__(self, subproblem: PCPSubproblem, form: StandardForm, data: Tensor, load: Load):
        shards, wide = subproblem.svd.shards, widest_float(data.device)
        sums, excess = data.new_zeros(4, dtype=wide), form.excess()
        scratch = torch.empty_like(data[: tile_rows(data)])

        def measured(rows: slice, out: Tensor) -> Tensor:
            theta = load(rows, out)
            work = scratch[: len(theta)]
            sums[0] += torch.mul(theta, data[rows], out=work).sum()
            if subproblem.noise.delta:
                sums[1] += torch.abs(theta, out=work).sum()
                sums[2] += torch.square(theta, out=work).sum()
            if form.clipped:
                far = form.far - rows.start * data.shape[1]
                here = (far >= 0) & (far < theta.numel())
                sums[3] += theta.view(-1)[far[here]].to(wide) @ excess[here]
            return theta

        products = gram_matrix(data, shards, data.dtype, measured)
        largest = shards.agree(torch.linalg.eigvalsh(products, UPLO="U")[-1:])
        product, absolute_sum, square, beyond = shards.sum(sums).tolist()
        value = product - subproblem.noise.support(absolute_sum, math.sqrt(square))
        rounding = torch.finfo(data.dtype).eps * (8 + math.sqrt(data.shape[1]))
        norm = math.sqrt(max(1.0, float(largest))) * (1 + rounding)
        self.clipped, self.whole = value * form.scale / norm, (value * form.scale + beyond) / norm


def plain_bound(subproblem: PCPSubproblem, form: StandardForm) -> Bound:
    """At the solve's own multipliers."""
    return Bound(subproblem, form, subproblem.data, lambda rows, _: subproblem.multiplier[rows])


def refined_bound(subproblem: PCPSubproblem, form: StandardForm, steps: int) -> Bound:
    """After ``steps`` iterations and a last projection. It overwrites the spare matrix."""
    weight, first = subproblem.sparse_weight, _FIRST_PENALTY * dual_penalty(subproblem, form)
    limits = torch.logspace(0, 1, steps, _LAST_PENALTY / _FIRST_PENALTY, device="cpu").tolist()
    limits.append(_PROJECTION * limits[-1])
    # Each clamp λμ has so few digits that bfloat16 holds it exactly.
    penalties = [_rounded(first * weight * limit) / weight for limit in limits]
    single = working_dtype(torch.float32, subproblem.data.device)
    data = subproblem.data.to(single)
    memory = subproblem.spare.view(-1).view(single)[: data.numel()]
    if _pays_in_bfloat16(subproblem):
        levelled, state = memory.view(torch.bfloat16).view(2, *data.shape)
        relaxed = _Relaxed(subproblem, levelled, state, steps)
        relaxed.start(penalties[0], ceiling=_CEILING * penalties[-2])
    else:
        relaxed = _Relaxed(subproblem, data, memory.view(data.shape), steps)
        relaxed.start(penalties[0])
    falc(relaxed, Fixed(penalties))
    return Bound(subproblem, form, data, relaxed.multiplier)


def _rounded(value: float) -> float:
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(128 * mantissa) / 128, exponent)


def _pays_in_bfloat16(subproblem: PCPSubproblem) -> bool:
    data, shards = subproblem.data, subproblem.svd.shards
    capabilities: dict[str, object] = getattr(torch.cpu, "get_capabilities", dict)()
    native = capabilities.get("avx512_bf16") or capabilities.get("amx_bf16")
    large = data.device.type == "cpu" and len(data) >= 2**14 and data.shape[1] >= 96
    return bool(native and large and not subproblem.noise.delta and shards.group is None)


def dual_penalty(subproblem: PCPSubproblem, form: StandardForm) -> float:
    """The penalty at which the clamp λμ is the mean size of S, if float32 resolves that."""
    mean = subproblem.least_sparse_norm() / max(1, form.matrix.known)
    return max(mean / subproblem.sparse_weight, float(subproblem.spectrum.values[:1].sum()) / 3000)


class _Relaxed:
    """PCP's subproblem in one matrix, v = S + y + λθ, with a longer step in the multipliers.

    Each step starts from the feasible point D − S − y, and θ moves by twice its usual
    update, as in Peaceman and Rachford's splitting.
    """

    def __init__(self, solved: PCPSubproblem, data: Tensor, state: Tensor, steps: int) -> None:
        self.solved, self.data, self.state, self.observed = solved, data, state, solved.observed
        self.noise, self.weight, self.shards = solved.noise, solved.sparse_weight, solved.svd.shards
        # The long steps oscillate, and the last two plain ones end between the swings.
        self.relaxations = iter([*[2.0] * (steps - 1), 1.0, 1.0])
        height = tile_rows(data)
        self.spans = [slice(top, top + height) for top in range(0, len(data) or 1, height)]
        self.scratch = data.new_empty(4, *data[:height].shape)

    def start(self, penalty: float, ceiling: float | None = None) -> None:
        """From the solve's L and θ. With ``ceiling``, level the data so that few digits hold it.

        The optimal θ depends on L's singular vectors and S's signs, but not on their sizes. So L's
        values are cut down to the ceiling, and S's entries to μ times it.
        """
        solved, self.penalty = self.solved, penalty
        sparse, low_rank, work = solved.data.new_empty(3, *self.scratch.shape[1:])
        if ceiling is not None:
            surplus = RowMap(solved.spectrum.above(ceiling), ceiling, solved.data)
        for rows in self.spans:
            height = len(self.data[rows])
            tile = torch.sub(solved.data[rows], solved.low_rank[rows], out=sparse[:height])
            if ceiling is not None:
                tile.clamp_(-ceiling * self.weight, ceiling * self.weight)
                cut = surplus(solved.low_rank[rows], low_rank[:height], work)
                self.data[rows] = torch.sub(solved.low_rank[rows], cut, out=cut).add_(tile)
            self.state[rows] = tile.add_(solved.multiplier[rows], alpha=penalty)

    def set_penalty(self, penalty: float) -> None:
        if penalty != self.penalty:
            for rows in self.spans:
                self.state[rows].add_(self._remainder(rows), alpha=penalty / self.penalty - 1)
        self.penalty = penalty
        self.split = self.noise.split(self._targets, penalty * self.weight)

    def step(self, momentum: float) -> Step:
        products = gram_matrix(self.data, self.shards, self.data.dtype, self._input)
        if self.data.dtype == torch.bfloat16:  # such products are not worth a slower ``eigh``
            products = products.float()
        spectrum = Spectrum.of_gram(products, self.shards).above(self.penalty)
        self.shrink = RowMap(spectrum, self.penalty, self.data)
        return Step()

    def update_multipliers(self) -> None:
        relaxation = next(self.relaxations)
        for rows in self.spans:
            remainder, moved, low_rank, work = self.scratch[:, : len(self.data[rows])]
            self.shrink(self._input(rows, moved), low_rank, work)
            self.state[rows].add_(moved.sub_(low_rank).sub_(remainder), alpha=relaxation)
        self.split = self.noise.split(self._targets, self.penalty * self.weight)

    def multiplier(self, rows: slice, out: Tensor) -> Tensor:
        return out.copy_(self._remainder(rows)).div_(self.penalty)

    def _input(self, rows: slice, out: Tensor) -> Tensor:
        """Z = D − S − y + λθ."""
        remainder = self._remainder(rows)
        return torch.sub(self.data[rows], self.state[rows], out=out).add_(remainder, alpha=2)

    def _remainder(self, rows: slice) -> Tensor:
        """λθ, in the first scratch tile."""
        state = self.state[rows]
        remainder = self.split.remainder(state, self.scratch[0, : len(state)])
        return remainder if self.observed is None else remainder.mul_(self.observed[rows])

    def _targets(self) -> Iterator[Tensor]:
        for rows in self.spans:
            target = self.scratch[0, : len(self.data[rows])].copy_(self.state[rows])
            yield target if self.observed is None else target.mul_(self.observed[rows])

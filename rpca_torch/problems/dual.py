"""Lower bounds on PCP's optimum.

Any θ with ‖θ‖∞ ≤ μ gives one: (⟨θ, D⟩ − δ‖θ‖₁) / max(1, ‖θ‖₂), with ‖θ‖_F for the Frobenius
bound. A falling penalty freezes the multipliers long before L, with ‖θ‖₂ a tenth or more too large
on real data, and the bound is off by as much. They move best at a large penalty, so a better bound
starts from the finished L and runs a few more iterations whose penalty rises.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from ..falc.loop import Step, falc
from ..falc.rules import Fixed
from ..falc.svd import RowMap, Spectrum, gram_matrix
from ..falc.tensors import no_autocast, single_like, tile_spans, widest_float
from .entries import as_real
from .pcp_subproblem import PCPSubproblem
from .standard_form import ObjectiveValue, StandardForm

DOUBTFUL_GAP = 1e-2
"""Above this gap a shortcut has failed: a short run here, a pilot, or clipping that L took in."""

# Penalties are given as the clamp λμ over the mean size of S, and the multiplier's steps as
# multiples of the usual one. Each run ends at a penalty so large that it only projects θ.
_FIRST_PENALTY, _LAST_PENALTY, _PROJECTING_PENALTY = 9.0, 70.0, 4480.0
_QUICK_PENALTIES, _QUICK_STEPS = (21.0, 240.0), (1.6, 1.0)
_QUICK_START = 0.85
"""The quick run's factor on the solve's θ, whose norm is too large."""


def gap_between(upper: ObjectiveValue, lower: ObjectiveValue) -> float:
    """The relative gap, of the clipped problem or of the whole, whichever is larger."""
    return max(
        max(0.0, high / low - 1) if low > 0 else math.inf if high else 0.0
        for high, low in zip(upper, lower, strict=True)
    )


class Dual:
    """Bounds from a solve's iterates. Each returns the better of its own and ``lower``.

    They may overwrite the solve's spare matrix.
    """

    def __init__(self, solved: PCPSubproblem, form: StandardForm) -> None:
        data, low_rank, values = solved.data, solved.low_rank, solved.spectrum.values
        self.data, self.observed, self.noise = data, solved.observed, solved.noise
        self.weight, self.shards = solved.sparse_weight, solved.svd.shards
        self.scale, self.far, self.excess = form.scale, form.far, form.excess
        self.multiplier = solved.multiplier
        self.misfit: Callable[[slice], Tensor] = lambda rows: data[rows] - low_rank[rows]
        self.memory: Tensor | None = solved.spare
        self.sparse_norm = sparse_norm = solved.least_sparse_norm()
        self.upper = form.objective(float(values.sum()) + self.weight * sparse_norm, self.weight)
        # The penalty at which the clamp λμ is the mean size of S, if float32 resolves that.
        mean = sparse_norm / max(1, form.matrix.known)
        self.penalty = max(mean / self.weight, float(values[:1].sum()) / 3000)

    def gap(self, lower: ObjectiveValue) -> float:
        """Nearly what the result will have, but without forming S."""
        return gap_between(self.upper, lower)

    def plain(self, lower: ObjectiveValue) -> ObjectiveValue:
        """At the solve's own multipliers."""
        return self._measure(self.data, lambda rows, _: self.multiplier[rows], lower)

    def quick(self, lower: ObjectiveValue) -> ObjectiveValue:
        """After two iterations, which on real data come within about 1e-2 of the optimum."""
        return self._refine(_QUICK_START, _QUICK_PENALTIES, _QUICK_STEPS, lower)

    def sharp(self, count: int, lower: ObjectiveValue) -> ObjectiveValue:
        """After ``count`` iterations and a projection, or if that is doubtful, twice as many."""
        for n in count, 2 * count:
            rise = (_LAST_PENALTY / _FIRST_PENALTY) ** (1 / (n - 1))
            penalties = [*(_FIRST_PENALTY * rise**k for k in range(n)), _PROJECTING_PENALTY]
            # Doubled steps oscillate, and the last two plain ones end between the swings.
            lower = self._refine(1.0, penalties, [*[2.0] * (n - 1), 1.0, 1.0], lower)
            if self.gap(lower) <= DOUBTFUL_GAP:
                break
        return lower

    def defer(self, count: int) -> Callable[[ObjectiveValue, ObjectiveValue], float]:
        """The gap by `sharp`, for later. The caller may change L and S, so D − L is copied."""
        misfit = torch.empty_like(as_real(self.data), dtype=torch.float16)
        for rows in tile_spans(self.data):
            misfit[rows] = as_real(self.misfit(rows))
        self.misfit, self.memory = misfit.__getitem__, None
        if self.data.is_complex():
            self.misfit = lambda rows: torch.view_as_complex(misfit[rows].float())
        return lambda upper, lower: gap_between(upper, self.sharp(count, lower))

    def _refine(
        self,
        start: float,
        penalties: Sequence[float],
        steps: Sequence[float],
        lower: ObjectiveValue,
    ) -> ObjectiveValue:
        penalties = [self.penalty * penalty for penalty in penalties]
        data = self.data.to(single_like(self.data))
        with no_autocast(data.device):
            relaxed = _Relaxed(self, data, start, penalties, steps)
            falc(relaxed, Fixed(penalties))
            return self._measure(data, relaxed.multiplier, lower)

    def _measure(
        self, data: Tensor, load: Callable[[slice, Tensor], Tensor], lower: ObjectiveValue
    ) -> ObjectiveValue:
        """The bound at the θ whose rows ``load`` gives. It may use the memory that it is handed."""
        sums = data.new_zeros(3, dtype=widest_float(data.device))
        scratch = torch.empty_like(data[tile_spans(data)[0]])

        def measured(rows: slice, out: Tensor) -> Tensor:
            theta = load(rows, out)
            work = as_real(scratch[: len(theta)])
            sums[0] += torch.mul(as_real(theta), as_real(data[rows]), out=work).sum()
            if self.noise.delta:
                sums[1] += theta.abs().pow_(self.noise.DUAL_ORDER).sum()
            if len(self.far):
                far = self.far - rows.start * data.shape[1]
                here = (far >= 0) & (far < theta.numel())
                sums[2] += torch.vdot(
                    theta.view(-1)[far[here]].to(self.excess), self.excess[here]
                ).real
            return theta

        products = gram_matrix(data, self.shards, data.dtype, measured)
        largest = self.shards.agree(torch.linalg.eigvalsh(products, UPLO="U")[-1:])
        product, powers, clipped_off = self.shards.sum(sums).tolist()
        value = (product - self.noise.delta * powers ** (1 / self.noise.DUAL_ORDER)) * self.scale
        rounding = torch.finfo(data.dtype).eps * (8 + math.sqrt(data.shape[1]))
        norm = math.sqrt(max(1.0, float(largest))) * (1 + rounding)
        return ObjectiveValue(*map(max, lower, (value / norm, (value + clipped_off) / norm)))


class _Relaxed:
    """Peaceman and Rachford's splitting of PCP, which needs one matrix: v = S + y + λθ.

    Each step starts from the feasible point D − S − y, and θ moves by ``steps`` times its usual
    update. The first θ is the solve's, times ``start``.
    """

    def __init__(
        self, dual: Dual, data: Tensor, start: float, penalties: list[float], steps: Sequence[float]
    ) -> None:
        self.dual, self.penalty, self.steps = dual, penalties[0], iter(steps)
        memory = torch.empty_like(data) if dual.memory is None else dual.memory
        self.state = memory.view(-1).view(data.dtype)[: data.numel()].view(data.shape)
        self.data, self.spans = data, tile_spans(data)
        self.scratch = data.new_empty(3, *data[self.spans[0]].shape)
        for rows in self.spans:
            sparse = self.state[rows].copy_(dual.misfit(rows))
            sparse.add_(dual.multiplier[rows], alpha=start * self.penalty)

    def set_penalty(self, penalty: float) -> None:
        if penalty != self.penalty:
            for rows in self.spans:
                self.state[rows].add_(self._remainder(rows), alpha=penalty / self.penalty - 1)
        self.penalty = penalty
        self.split = self.dual.noise.split(self._targets, penalty * self.dual.weight)

    def step(self, momentum: float) -> Step:
        products = gram_matrix(self.data, self.dual.shards, self.data.dtype, self._input)
        spectrum = Spectrum.of_gram(products, self.dual.shards).above(self.penalty)
        self.shrink = RowMap.of(spectrum, self.penalty, self.data)
        return Step()

    def update_multipliers(self) -> None:
        length = next(self.steps)
        for rows in self.spans:
            remainder, moved, low_rank = self.scratch[:, : len(self.data[rows])]
            self.shrink(self._input(rows, moved), low_rank)
            self.state[rows].add_(moved.sub_(low_rank).sub_(remainder), alpha=length)
        self.split = self.dual.noise.split(self._targets, self.penalty * self.dual.weight)

    def multiplier(self, rows: slice, out: Tensor) -> Tensor:
        return out.copy_(self._remainder(rows)).div_(self.penalty)

    def _input(self, rows: slice, out: Tensor) -> Tensor:
        """Z = D − S − y + λθ."""
        remainder = self._remainder(rows)
        return torch.sub(self.data[rows], self.state[rows], out=out).add_(remainder, alpha=2)

    def _remainder(self, rows: slice) -> Tensor:
        """λθ, in the first scratch tile."""
        state, observed = self.state[rows], self.dual.observed
        remainder = self.split.remainder(state, self.scratch[0, : len(state)])
        return remainder if observed is None else remainder.mul_(observed[rows])

    def _targets(self) -> Iterator[Tensor]:
        for rows in self.spans:
            target = self.scratch[0, : len(self.data[rows])].copy_(self.state[rows])
            yield target if self.dual.observed is None else target.mul_(self.dual.observed[rows])

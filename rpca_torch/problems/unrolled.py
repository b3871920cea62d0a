"""PCP as a fixed number of FALC steps: batched, differentiable, and with no branch on the data.

The step is that of `pcp_subproblem.py`, written again as autograd cannot follow work in place.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ..falc.differentiable import threshold_singular_values
from ..falc.loop import Step, falc
from ..falc.rules import Fixed


def default_penalties(steps: int) -> list[float]:
    """Penalties relative to ‖D‖_F, falling geometrically, and no lower than float32 resolves.

    A high start lets slow objects out of L, and a low end leaves L unbiased. Few steps can span
    only a narrow range.
    """
    first, last = min(0.35, 0.025 * steps), max(2e-4, 0.03 * 0.86**steps)
    return [first * (last / first) ** (step / max(1, steps - 1)) for step in range(steps)]


def unrolled_pcp(
    data: Tensor, penalties: Tensor, sparse_weight: Tensor, delta: Tensor | None, checkpointed: bool
) -> tuple[Tensor, Tensor]:
    """L and S for (B, n, m) ``data``, with one step for each of the relative ``penalties``.

    With ``checkpointed``, about √steps states are kept, and the rest recomputed in backward.
    """
    size = (data.square().sum((1, 2), keepdim=True) + 1e-12).sqrt()

    def run(
        low_rank: Tensor, multiplier: Tensor, relative: Sequence[Tensor]
    ) -> tuple[Tensor, Tensor]:
        subproblem = _Subproblem(data, low_rank, multiplier, sparse_weight, delta)
        falc(subproblem, Fixed([size * penalty for penalty in relative]))
        return subproblem.low_rank, subproblem.multiplier

    state = (data.mean(1, keepdim=True), data.new_zeros(()))
    # torch.func cannot recompute, so under it everything is kept.
    if checkpointed and torch.is_grad_enabled() and not torch._C._are_functorch_transforms_active():
        for segment in penalties.split(math.isqrt(len(penalties))):
            state = checkpoint(run, *state, segment, use_reentrant=False, preserve_rng_state=False)
    else:
        state = run(*state, penalties.unbind())
    return state[0], _softshrink(data - state[0], delta)


@dataclass
class _Subproblem:
    data: Tensor
    low_rank: Tensor
    multiplier: Tensor
    weight: Tensor
    delta: Tensor | None

    def set_penalty(self, penalty: Tensor) -> None:
        self.penalty = penalty
        self.target = torch.addcmul(self.data, penalty, self.multiplier)

    def step(self, momentum: float) -> Step:
        """``momentum`` is zero, as each subproblem gets a single step."""
        moved = torch.addcmul(self.low_rank, self.penalty, self._next_multiplier())
        self.low_rank = threshold_singular_values(moved, self.penalty)
        return Step()

    def update_multipliers(self) -> None:
        self.multiplier = self._next_multiplier()

    def _next_multiplier(self) -> Tensor:
        """r(L)/λ."""
        excess = _softshrink(self.target - self.low_rank, self.delta)
        return (excess / self.penalty).clamp(-self.weight, self.weight)


def _softshrink(values: Tensor, threshold: Tensor | None) -> Tensor:
    return values if threshold is None else values - values.clamp(-threshold, threshold)

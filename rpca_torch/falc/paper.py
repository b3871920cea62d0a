"""The parts of Figure 3.1 that serve its proof: the bounding set, and the step limit (3.12)."""

import math

import torch
from torch import Tensor

from .composite import CompositeSubproblem
from .conditioning import Form
from .problem import NormTerm, Problem
from .svd import Method


class BoundedSubproblem(CompositeSubproblem):
    """Keeps the iterates in the set S⁽ᵏ⁾ of line 9, built from a feasible ``start``."""

    def __init__(self, problem: Problem, start: Tensor, svd: Method) -> None:
        super().__init__(Form(problem, start, svd).normalise(16), adaptive=False)
        self.start_value = problem._norms_value(start)  # η, line 2
        self.headroom = 0.0
        if self.smooth_terms:  # (6.3); without strong convexity there is no such bound
            convexity = sum(term.weight * term.convexity for term in self.smooth_terms)
            steepness = float(self.smooth_gradient(start).norm())
            self.headroom = steepness**2 / (2 * convexity) if convexity else math.inf
        self.bound = math.inf

    def first_penalty(self) -> float:
        """λ⁽¹⁾ = c̄‖X⁽⁰⁾‖₂ with c̄ = 2, for an objective scaled to unit slope."""
        size = torch.linalg.matrix_norm(self.x, 2) if self.x.ndim == 2 else self.x.norm()
        return 2 * (float(size) or self.length) / self.slope

    def set_penalty(self, penalty: float) -> None:
        super().set_penalty(penalty)
        pull = sum(float(block.multiplier.norm()) ** 2 for block in self.blocks)
        self.bound = self.start_value + self.headroom + penalty / 2 * pull  # η₁⁽ᵏ⁾, line 8
        for block in self.all_blocks:
            block.bound = self.bound

    def step_limit(self, accuracy: float) -> float:
        """ℓ_max: the steps after which APG is within ``accuracy`` of the subproblem's minimum."""
        distance = float(self.x.norm())
        for block in self.all_blocks:
            if isinstance(term := block.source, NormTerm):
                count = min(block.offset.shape) if term.spectral else block.offset.numel()
                stretch = math.sqrt(count) if term.order == math.inf else 1.0  # I(α), J(β)
                distance += stretch * self.bound / block.slope
            distance += float(block.offset.norm())
        return math.sqrt(2 * self.lipschitz / accuracy) * distance if accuracy else math.inf

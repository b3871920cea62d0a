"""The subproblem (6.2) of a composite norm problem, in X alone.

Each norm and the constraint is a block g(M X − c). Given X, a block's slack variable has a closed
form, a shrinkage or a projection, so it is minimised out and leaves a smooth function of X. That
makes the paper's GRADSTOP2 hold exactly. One block whose M is the identity needs no slack: it is
APG's proximal step.
"""

import math

import torch
from torch import Tensor

from . import maps
from .blocks import Block
from .conditioning import Form
from .expressions import Constraint
from .loop import Step
from .problem import NormTerm
from .sets import Point

_OBJECTIVE_SLACK = 30.0
"""The residuals' bound on the objective's relative error may be this many times the tolerance."""
_STUCK = 1e-7
"""A distance from the constraint's set that has less slope than this cannot be lessened."""


class CompositeSubproblem:
    """With ``adaptive``, the step size follows the local curvature instead of the global bound."""

    def __init__(self, form: Form, adaptive: bool) -> None:
        self.form, self.smooth_terms, self.adaptive = form, form.smooth_terms, adaptive
        self.all_blocks, start = form.blocks, form.start
        self.proximal = next((b for b in self.all_blocks if b.map is maps.IDENTITY), None)
        self.blocks = [block for block in self.all_blocks if block is not self.proximal]

        self.x = self.previous_x = start
        self._zero = start.new_zeros(()).expand_as(start)
        self.images = self.previous_images = [block.map.forward(start) for block in self.blocks]
        self.remainders = [block.multiplier for block in self.blocks]
        self.penalty, self.shrinkages = 0.0, 0
        # With equations alone the gradient is affine in X, and extrapolates as X does.
        self.affine = not self.smooth_terms and all(
            isinstance(block.source, Constraint) and block.source.projection == Point()
            for block in self.blocks
        )
        self.gradients: list[Tensor] = []
        self.lipschitz = float(max(1, len(self.blocks)))

        # Typical sizes of X and of the objective's gradient, which the residuals are relative to.
        self.length = max([block.offset_norm for block in self.all_blocks], default=0.0)
        if self.all_blocks and isinstance(self.all_blocks[0].source, Constraint):
            first = self.all_blocks[0]
            self.length = max(self.length, float(first.slack(-first.offset, 0.0).norm()))
        self.length = self.length or float(start.norm()) or 1.0
        self.least_size = self.length / 100
        self.slope = float(self.smooth_gradient(start).norm())
        self.slope = self.slope + sum(block.slope for block in self.all_blocks) or 1.0
        self.has_objective = bool(self.smooth_terms) or any(b.slope for b in self.all_blocks)
        self._proximal_value = 0.0

    def set_penalty(self, penalty: float) -> None:
        self.penalty, self.gradients = penalty, []

    def step(self, momentum: float) -> Step:
        start = torch.lerp(self.x, self.previous_x, -momentum) if momentum else self.x
        start_images = [
            torch.lerp(now, before, -momentum) if momentum else now
            for now, before in zip(self.images, self.previous_images, strict=True)
        ]
        start_remainders, start_smooth = self._remainders(start_images), self.smooth_gradient(start)
        if self.gradients and not momentum:
            gradient = self.gradients[-1]
        elif len(self.gradients) == 2 and self.affine:
            gradient = torch.lerp(self.gradients[1], self.gradients[0], -momentum)
        else:
            gradient = self._gradient(start_remainders, start_smooth)

        if self.adaptive:
            self.lipschitz = max(0.9 * self.lipschitz, 1e-6)
        while True:
            x = self._proximal_step(start.add(gradient, alpha=-1 / self.lipschitz))
            move, images = x - start, [block.map.forward(x) for block in self.blocks]
            remainders, smooth = self._remainders(images), self.smooth_gradient(x)
            # ⟨∇f(x) − ∇f(start), move⟩, from the images, so that it costs no adjoint.
            bend = sum(
                _dot(after - before, new - old)
                for after, before, new, old in zip(
                    remainders, start_remainders, images, start_images, strict=True
                )
            )
            if self.smooth_terms:
                bend += self.penalty * _dot(smooth - start_smooth, move)
            distance = _dot(move, move)
            if not bend > self.lipschitz * distance:
                break
            if distance <= (10 * torch.finfo(x.dtype).eps) ** 2 * _dot(x, x):  # only rounding
                break
            self.lipschitz = max(1.5 * self.lipschitz, min(bend / distance, 100 * self.lipschitz))

        self.gradients = [*self.gradients[-1:], self._gradient(remainders, smooth)]
        subgradient = (self.gradients[-1] - gradient).sub_(move, alpha=self.lipschitz)
        overshot = self.adaptive and _dot(move, x - self.x) < 0
        self.previous_x, self.previous_images = self.x, self.images
        self.x, self.images, self.remainders = x, images, remainders
        return self._measure(_norm(subgradient), overshot)

    def update_multipliers(self) -> None:
        for block, remainder in zip(self.blocks, self.remainders, strict=True):
            block.multiplier = remainder / self.penalty

    def smooth_gradient(self, x: Tensor) -> Tensor:
        if not self.smooth_terms:
            return self._zero
        return maps.pullback(self.form.smooth_value, x)

    def solution(self) -> Tensor:
        """X, made exact where a block is in X itself: in its set, or with an ℓ₁ norm's zeros."""
        x = self.form.change.forward(self.x)
        for block, image in zip(self.blocks, self.images, strict=True):
            source, expression = block.source, block.source.expression
            if expression._map is not maps.IDENTITY:
                continue
            if isinstance(source, Constraint):
                x = (source.projection(expression._at(x)) + expression._offset) / expression._factor
            elif block.separable:
                value = (image - block.offset).add_(block.multiplier, alpha=self.penalty)
                zeros = block.slack(value, self.penalty) == 0
                x = torch.where(zeros, expression._offset / expression._factor, x)
        return x

    def infeasibility(self) -> tuple[float, bool]:
        """The relative distance of A X − b from Q, and whether no move of X can lessen it."""
        if not self.all_blocks or not isinstance((block := self.all_blocks[0]).source, Constraint):
            return 0.0, False
        image = block.map.forward(self.x)
        excess = image - block.offset - block.slack(image - block.offset, 0.0)
        distance = float(excess.norm())
        stuck = float(block.map.adjoint(excess).norm()) < _STUCK * distance
        return distance / self._size(block, image), stuck

    def _remainders(self, images: list[Tensor]) -> list[Tensor]:
        pairs = zip(self.blocks, images, strict=True)
        return [block.remainder(image, self.penalty) for block, image in pairs]

    def _gradient(self, remainders: list[Tensor], smooth: Tensor) -> Tensor:
        gradient = self.penalty * smooth if self.smooth_terms else self._zero
        for block, remainder in zip(self.blocks, remainders, strict=True):
            gradient = gradient + block.map.adjoint(remainder)
        return gradient

    def _proximal_step(self, x: Tensor) -> Tensor:
        self.shrinkages += 1
        if not math.isfinite(float(x.sum())):
            raise OverflowError("the iterates overflowed: the problem may be unbounded below")
        if (block := self.proximal) is None:
            return x
        slack = block.slack(x - block.offset, self.penalty / self.lipschitz)
        if block.slope:
            self._proximal_value = self.lipschitz * _dot(x - block.offset - slack, slack)
        return slack + block.offset

    def _size(self, block: Block, image: Tensor) -> float:
        return max(block.offset_norm, _norm(image), self.least_size)

    def _measure(self, subgradient: float, overshot: bool) -> Step:
        """Each residual is held to the size of its own terms, and to what it can cost.

        Convexity bounds the objective's error by ‖θ‖·violation + ‖G‖‖X − X*‖/λ, and ‖X‖ stands
        in for the last distance. A norm's value is ⟨θ, slack⟩. All of these are kept times λ.
        """
        violations, residual, pull = [], 0.0, self.penalty * self.slope
        cost, value = 0.0, self._proximal_value
        for block, image, remainder in zip(self.blocks, self.images, self.remainders, strict=True):
            violation = remainder.sub(block.multiplier, alpha=self.penalty)
            violations.append(_norm(violation))
            residual = max(residual, violations[-1] / self._size(block, image))
            cost += _dot(remainder.abs(), violation.abs())
            if isinstance(block.source, NormTerm):
                pull = max(pull, _norm(remainder))
                value += _dot(remainder, image - block.offset - violation)
                cost += self.penalty * block.rise(violation)
        dual_residual = subgradient / pull
        if self.has_objective:
            if self.smooth_terms:
                value += self.penalty * abs(float(self.form.smooth_value(self.x)))
            size = _norm(self.x)
            # An objective of zero has no relative error, and rounding limits the absolute one.
            least = torch.finfo(self.x.dtype).eps ** 0.5 * pull * max(size, self.length)
            allowed = _OBJECTIVE_SLACK * max(value, least)
            residual = max(residual, cost / allowed)
            dual_residual = max(dual_residual, subgradient * size / allowed)
        return Step(subgradient, math.hypot(*violations), residual, dual_residual, 0, overshot)


def _norm(values: Tensor) -> float:
    """As ``Tensor.norm``, whose checks take longer than a small vector's arithmetic."""
    return float(torch.linalg.vector_norm(values))


def _dot(first: Tensor, second: Tensor) -> float:
    return float(torch.dot(first.flatten(), second.flatten()))

"""The subproblem (6.2) of a composite norm problem, in X alone.

Each norm and the constraint is a block g(M X − c). Given X, a block's slack variable has a closed
form, a shrinkage or a projection, so it is minimised out and leaves a smooth function of X. That
makes the paper's GRADSTOP2 hold exactly. One block whose M is the identity needs no slack: it is
APG's proximal step.
"""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from . import maps
from .expressions import Constraint
from .loop import Step
from .problem import NormTerm, Problem
from .sets import Point
from .shrinkage import shrink_matrix, shrink_vector
from .svd import SVD, Method


@dataclass
class Block:
    """g(M X − c), with M and c divided by ‖M‖ so that all blocks share one penalty."""

    source: NormTerm | Constraint
    gain: float
    """The bound on ‖M‖."""
    svd: SVD
    bound: float = math.inf
    """η: the bounding set's limit on the weighted norm."""
    offset: Tensor = field(init=False)
    multiplier: Tensor = field(init=False)

    def __post_init__(self) -> None:
        self.map = self.source.expression._map
        self.offset = self.source.expression._offset / self.gain
        self.multiplier = torch.zeros_like(self.offset)

    def image(self, x: Tensor) -> Tensor:
        return self.map.forward(x) / self.gain

    def adjoint(self, y: Tensor) -> Tensor:
        return self.map.adjoint(y) / self.gain

    def slack(self, value: Tensor, penalty: float) -> Tensor:
        """The proximal point of ``penalty · g`` at ``value``."""
        source = self.source
        if isinstance(source, Constraint):
            return source.projection(value * self.gain) / self.gain
        weight = source.weight * self.gain
        arguments = (value, source.order, penalty * weight, self.bound / weight)
        return shrink_matrix(*arguments, self.svd) if source.spectral else shrink_vector(*arguments)

    def remainder(self, image: Tensor, penalty: float) -> Tensor:
        """What the best slack leaves of M X − c + λθ: the gradient in M X, and the next λθ."""
        value = (image - self.offset).add_(self.multiplier, alpha=penalty)
        return value - self.slack(value, penalty)


class CompositeSubproblem:
    """With ``adaptive``, the step size follows the local curvature instead of the global bound."""

    def __init__(self, problem: Problem, start: Tensor, svd: Method, adaptive: bool) -> None:
        self.smooth_terms, self.adaptive = problem._smooth, adaptive
        norms = sorted(problem._norms, key=lambda term: not term.spectral)
        sources: list[NormTerm | Constraint] = [*norms]
        if problem._constraint is not None:
            sources.insert(0, problem._constraint)
        steps = 2 if adaptive else 16  # an adaptive step needs no more than the maps' scales
        self.all_blocks = [
            Block(source, source.expression._map.norm_bound(start, steps) or 1.0, SVD(svd))
            for source in sources
        ]
        self.proximal = next((b for b in self.all_blocks if b.map is maps.IDENTITY), None)
        self.blocks = [block for block in self.all_blocks if block is not self.proximal]

        self.x = self.previous_x = start
        self.images = self.previous_images = [block.image(start) for block in self.blocks]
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
        self.length = max([float(block.offset.norm()) for block in self.all_blocks], default=0.0)
        if self.all_blocks and isinstance(self.all_blocks[0].source, Constraint):
            first = self.all_blocks[0]
            self.length = max(self.length, float(first.slack(-first.offset, 0.0).norm()))
        self.length = self.length or float(start.norm()) or 1.0
        self.slope = float(self.smooth_gradient(start).norm()) + sum(
            block.source.weight * block.gain
            for block in self.all_blocks
            if isinstance(block.source, NormTerm)
        )
        self.slope = self.slope or 1.0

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
            move, images = x - start, [block.image(x) for block in self.blocks]
            remainders, smooth = self._remainders(images), self.smooth_gradient(x)
            # ⟨∇f(x) − ∇f(start), move⟩, from the images, so that it costs no adjoint.
            bend = self.penalty * _dot(smooth - start_smooth, move) + sum(
                _dot(after - before, new - old)
                for after, before, new, old in zip(
                    remainders, start_remainders, images, start_images, strict=True
                )
            )
            distance = _dot(move, move)
            rounding = (10 * torch.finfo(x.dtype).eps) ** 2 * _dot(x, x)
            if distance <= rounding or not bend > self.lipschitz * distance:
                break
            self.lipschitz = max(1.5 * self.lipschitz, min(bend / distance, 100 * self.lipschitz))

        self.gradients = [*self.gradients[-1:], self._gradient(remainders, smooth)]
        subgradient = (self.gradients[-1] - gradient).sub_(move, alpha=self.lipschitz)
        overshot = self.adaptive and _dot(move, x - self.x) < 0
        self.previous_x, self.previous_images = self.x, self.images
        self.x, self.images, self.remainders = x, images, remainders
        return self._measure(float(subgradient.norm()), overshot)

    def update_multipliers(self) -> None:
        for block, remainder in zip(self.blocks, self.remainders, strict=True):
            block.multiplier = remainder / self.penalty

    def smooth_gradient(self, x: Tensor) -> Tensor:
        if not self.smooth_terms:
            return x.new_zeros(()).expand_as(x)
        return maps.pullback(self.smooth_value, x)

    def smooth_value(self, x: Tensor) -> Tensor:
        return sum((t.weight * t.function(x).sum() for t in self.smooth_terms), x.new_zeros(()))

    def norms_value(self, x: Tensor) -> float:
        return sum(
            block.source.weight * block.gain * block.source.norm(block.image(x) - block.offset)
            for block in self.all_blocks
            if isinstance(block.source, NormTerm)
        )

    def infeasibility(self) -> tuple[float, bool]:
        """The relative distance of A X − b from Q, and whether no move of X can lessen it."""
        if not self.all_blocks or not isinstance((block := self.all_blocks[0]).source, Constraint):
            return 0.0, False
        image = block.image(self.x)
        excess = image - block.offset - block.slack(image - block.offset, 0.0)
        distance = float(excess.norm())
        stuck = float(block.adjoint(excess).norm()) < 1e-7 * distance
        return distance / self._size(block, image), stuck

    def _remainders(self, images: list[Tensor]) -> list[Tensor]:
        pairs = zip(self.blocks, images, strict=True)
        return [block.remainder(image, self.penalty) for block, image in pairs]

    def _gradient(self, remainders: list[Tensor], smooth: Tensor) -> Tensor:
        gradient = self.penalty * smooth
        for block, remainder in zip(self.blocks, remainders, strict=True):
            gradient += block.adjoint(remainder)
        return gradient

    def _proximal_step(self, x: Tensor) -> Tensor:
        self.shrinkages += 1
        if not math.isfinite(float(x.sum())):
            raise OverflowError("the iterates overflowed: the problem may be unbounded below")
        if (block := self.proximal) is None:
            return x
        return block.slack(x - block.offset, self.penalty / self.lipschitz) + block.offset

    def _size(self, block: Block, image: Tensor) -> float:
        return max(float(block.offset.norm()), float(image.norm()), 1e-2 * self.length)

    def _measure(self, subgradient: float, overshot: bool) -> Step:
        violations, residual, pull = [], 0.0, self.penalty * self.slope
        for block, image, remainder in zip(self.blocks, self.images, self.remainders, strict=True):
            violations.append(float(remainder.sub(block.multiplier, alpha=self.penalty).norm()))
            residual = max(residual, violations[-1] / self._size(block, image))
            if isinstance(block.source, NormTerm):
                pull = max(pull, float(remainder.norm()))
        return Step(subgradient, math.hypot(*violations), residual, subgradient / pull, 0, overshot)


def _dot(first: Tensor, second: Tensor) -> float:
    return float(torch.dot(first.flatten(), second.flatten()))

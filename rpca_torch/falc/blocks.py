"""A norm or the constraint as a block g(M X − c), whose slack variable has a closed form."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from . import maps
from .expressions import Constraint
from .problem import NormTerm
from .sets import Ball, Box, NonNegative, Point
from .shrinkage import project_on_ellipsoid, shrink_matrix, shrink_vector
from .svd import SVD


@dataclass
class Block:
    """g(gain · (M X − c)). The gain leaves M near unit norm, so all blocks share one penalty."""

    source: NormTerm | Constraint
    map: maps.LinearMap
    offset: Tensor
    gain: float | Tensor
    """One number, or one for each entry if the block is `separable` or `round`."""
    svd: SVD
    bound: float = math.inf
    """η: the bounding set's limit on the weighted norm."""
    multiplier: Tensor = field(init=False)

    def __post_init__(self) -> None:
        self.multiplier = torch.zeros_like(self.offset)

    @property
    def separable(self) -> bool:
        """Whether g treats each entry alone."""
        if isinstance(self.source, Constraint):
            return isinstance(self.source.projection, Point | Box | NonNegative)
        return self.source.order == 1 and not self.source.spectral

    @property
    def round(self) -> bool:
        """Whether g depends on the Euclidean length alone."""
        if isinstance(self.source, Constraint):
            return isinstance(self.source.projection, Point | Ball)
        return self.source.order == 2

    @cached_property
    def slope(self) -> float:
        """The typical size of g's gradient. A constraint has none."""
        if isinstance(self.source, Constraint):
            return 0.0
        gain = self.gain.abs().median() if isinstance(self.gain, Tensor) else self.gain
        return self.source.weight * abs(float(gain))

    @cached_property
    def offset_norm(self) -> float:
        return float(self.offset.norm())

    @cached_property
    def _weight(self) -> float | Tensor:
        """A norm's weight, times the gain."""
        assert isinstance(self.source, NormTerm)
        gain = self.gain
        return self.source.weight * (gain.abs() if isinstance(gain, Tensor) else abs(gain))

    def rise(self, change: Tensor) -> float:
        """A cheap bound on how far a norm can rise when its argument changes."""
        assert isinstance(self.source, NormTerm)
        change = change * self.gain
        if self.source.spectral:
            stretch = math.sqrt(min(change.shape)) if self.source.order == 1 else 1.0
            return self.source.weight * stretch * float(change.norm())
        return self.source.weight * self.source.norm(change)

    def slack(self, value: Tensor, penalty: float) -> Tensor:
        """The proximal point of ``penalty · g`` at ``value``."""
        source, gain = self.source, self.gain
        if isinstance(source, Constraint):
            if isinstance(source.projection, Ball) and isinstance(gain, Tensor):
                return project_on_ellipsoid(value, source.projection.radius / gain.abs())
            return source.projection(value * gain) / gain
        weight = self._weight
        if isinstance(weight, Tensor):  # take away the projection on the dual norm's ball
            radii = penalty * weight
            near = project_on_ellipsoid(value, radii) if self.round else value.clamp(-radii, radii)
            return value - near
        arguments = (value, source.order, penalty * weight, self.bound / weight)
        return shrink_matrix(*arguments, self.svd) if source.spectral else shrink_vector(*arguments)

    def remainder(self, image: Tensor, penalty: float) -> Tensor:
        """What the best slack leaves of M X − c + λθ: the gradient in M X, and the next λθ."""
        value = (image - self.offset).add_(self.multiplier, alpha=penalty)
        return value - self.slack(value, penalty)

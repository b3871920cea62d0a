"""FALC, the first-order augmented Lagrangian method for composite norm problems.

    minimise  μ₁‖σ(F(X) − G)‖_α + μ₂‖C(X) − d‖_β + μ₃H(X) + ⟨R, X⟩   subject to  A(X) − b ∈ Q

Write the problem in terms of a `Variable`, and hand it to `solve`.
"""

from .expressions import Variable
from .problem import Problem, inner, matrix_norm, smooth, vector_norm
from .rules import Progress
from .sets import Ball, Box, NonNegative, Point, PSDCone
from .solver import Solution, solve

__all__ = [
    "Ball",
    "Box",
    "NonNegative",
    "PSDCone",
    "Point",
    "Problem",
    "Progress",
    "Solution",
    "Variable",
    "inner",
    "matrix_norm",
    "smooth",
    "solve",
    "vector_norm",
]

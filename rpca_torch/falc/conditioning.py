"""Rewriting a problem in coordinates that suit a first-order method.

Steps and residuals are Euclidean, so a row or a column far smaller than the rest is neither solved
for nor missed. No rewrite here changes the solution:

    rows      a block's rows are divided by their sizes, which move into its gain
    rotation  a round block is turned to its singular vectors, whose sizes then move likewise
    columns   X = R Z, for a diagonal R or one that whitens the maps
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from . import maps
from .blocks import Block
from .expressions import Constraint
from .problem import NormTerm, Problem
from .sets import Point
from .svd import SVD, Method
from .tensors import product, seeded_normal, widen

_EVEN = 8.0
"""Sizes within this factor of each other are left as they are."""
_PROBES = 32
_ROUNDS = 8
_CHEAP, _AFFORDABLE = 2**24, 2**34
"""Operations of a factorisation that is always made, and of one that uneven sizes justify."""


class Form:
    """A problem as blocks and a smooth term in Z, where X = R Z. As written, R is the identity."""

    def __init__(self, problem: Problem, start: Tensor, svd: Method) -> None:
        norms = sorted(problem._norms, key=lambda term: not term.spectral)
        sources: list[NormTerm | Constraint] = [*norms]
        if problem._constraint is not None:
            sources.insert(0, problem._constraint)
        self.blocks = [
            Block(source, (e := source.expression)._map, e._offset / e._factor, e._factor, SVD(svd))
            for source in sources
        ]
        self.smooth_terms, self.start = problem._smooth, start
        self.change = maps.IDENTITY  # R

    def smooth_value(self, z: Tensor) -> Tensor:
        x = self.change.forward(z)
        return sum((t.weight * t.function(x).sum() for t in self.smooth_terms), z.new_zeros(()))

    def normalise(self, steps: int) -> "Form":
        """Divide each map by its norm, as ``steps`` of Lanczos' method find it."""
        self.blocks = [
            block
            if block.map is maps.IDENTITY
            else _divided(block, block.map.norm_bound(self.start, steps) or 1.0)
            for block in self.blocks
        ]
        return self

    def condition(self) -> "Form":
        direct = [block for block in self.blocks if block.map is maps.IDENTITY]
        scalable = all(block.separable or block.round for block in direct)
        # Whitening costs the proximal step, which pays only where the other maps determine X.
        rows = sum(b.offset.numel() for b in self.blocks if b.map is not maps.IDENTITY)
        whiten = not direct or (scalable and rows >= self.start.numel() and not self.smooth_terms)
        self.blocks = [_even_rows(block, self.start, rotate=not whiten) for block in self.blocks]
        if scalable:
            self._even_columns(whiten)
        return self.normalise(2)  # an adaptive step needs no more than the maps' scales

    def _even_columns(self, whiten: bool) -> None:
        like, count = self.start, self.start.numel()
        others = [block.map for block in self.blocks if block.map is not maps.IDENTITY]
        hessian = maps.hessian(self.smooth_value, like) if self.smooth_terms else None
        if not others and hessian is None:
            return
        squares, peaks = torch.zeros_like(like), []
        for other in others:  # each map counts alike, whatever its units
            lengths = _column_sizes(other, like)
            peaks.append(float(lengths.max()) or 1.0)
            squares += (lengths / peaks[-1]).square()
        if hessian is not None:
            diagonal = _diagonal(hessian, like)
            steepest = float(diagonal.max()) or 1.0
            squares += diagonal / steepest
        sizes = _filled(squares.sqrt())
        if not _is_even(sizes):
            self._substitute(maps.diagonal(1 / sizes), like * sizes, sizes)
        else:
            sizes = torch.ones_like(sizes)
        rows = count + sum(block.offset.numel() for block in self.blocks)
        if whiten and rows * count**2 <= (_CHEAP if _is_even(sizes) else _AFFORDABLE):
            parts = [
                other.dense(like) / (peak * sizes.flatten())
                for other, peak in zip(others, peaks, strict=True)
            ]
            if hessian is not None:
                scales = torch.outer(sizes.flatten(), sizes.flatten()) * steepest
                parts.append(_root(hessian.dense(like) / scales))
            self._whiten(torch.cat(parts))

    def _whiten(self, matrix: Tensor) -> None:
        like, missing_rows = self.start, max(0, matrix.shape[1] - len(matrix))
        matrix = widen(torch.nn.functional.pad(matrix, (0, 0, 0, missing_rows)))
        _, values, axes = torch.linalg.svd(matrix, full_matrices=False)
        values, axes = _filled(values, _rounding(like, len(values))).to(like), axes.to(like)
        if _is_even(values):
            return
        if any(block.map is maps.IDENTITY for block in self.blocks):
            # Such a block takes a slack like the others, and the weight of a middling direction.
            weight = float(values.median())
            values = (values.square() + weight**2).sqrt()
        start = (values * product(axes, like.flatten())).view(like.shape)
        self._substitute(maps.dense(axes.T / values, like, like.shape), start)

    def _substitute(
        self, change: maps.LinearMap, start: Tensor, sizes: Tensor | None = None
    ) -> None:
        """Put ``change`` of a new variable for the old. If it divides by ``sizes``, say so."""
        self.start, self.change = start, maps.compose(self.change, change)
        self.blocks = [
            replace(block, offset=block.offset * sizes, gain=block.gain / sizes)
            if block.map is maps.IDENTITY and sizes is not None
            else replace(block, map=maps.compose(block.map, change))
            for block in self.blocks
        ]


def _divided(block: Block, sizes: float | Tensor) -> Block:
    """The same block, with ``sizes`` moved from its map to its gain."""
    scaled = maps.compose(maps.diagonal(1 / sizes), block.map)
    return replace(block, map=scaled, offset=block.offset / sizes, gain=block.gain * sizes)


def _even_rows(block: Block, like: Tensor, rotate: bool) -> Block:
    if block.map.known_norm is not None or not (block.separable or block.round):
        return block
    constraint = block.source if isinstance(block.source, Constraint) else None
    rows = _filled(_row_sizes(block.map, like))
    scaled = block if _is_even(rows) else _divided(block, rows)
    if rotate and block.round:
        shape = sorted([block.offset.numel(), like.numel()])
        even = _is_even(_filled(_column_sizes(scaled.map, like)))
        if shape[0] ** 2 * shape[1] <= (_CHEAP if even else _AFFORDABLE):
            equation = constraint is not None and constraint.projection == Point()
            return _rotated(replace(scaled, gain=1.0) if equation else block, like)
    return scaled if constraint is not None else block


def _rotated(block: Block, like: Tensor) -> Block:
    """‖M X − c‖ as ‖Σ (Vᵀ X − Σ⁻¹ Uᵀ c)‖, with one more row for the part of c beyond M's range."""
    matrix, offset = widen(block.map.dense(like)), widen(block.offset.flatten())
    lengths = _filled(matrix.norm(dim=0))
    rank = int(torch.linalg.matrix_rank(matrix / lengths, rtol=_rounding(like, max(matrix.shape))))
    if not rank:
        return block
    left, values, right = torch.linalg.svd(matrix, full_matrices=False)
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    along = left.T @ offset
    beyond = (offset - left @ along).norm()
    values = torch.cat([values, values[:1]])
    right = torch.cat([right, torch.zeros_like(right[:1])])
    return replace(
        block,
        map=replace(maps.dense(right.to(like), like), known_norm=1.0),
        offset=(torch.cat([along, beyond[None]]) / values).to(like),
        gain=block.gain * values.to(like),
    )


def _row_sizes(linear: maps.LinearMap, like: Tensor) -> Tensor:
    if linear.entries is not None:
        return torch.linalg.vector_norm(linear.entries, dim=1)
    return _probed(linear.forward, like)


def _column_sizes(linear: maps.LinearMap, like: Tensor) -> Tensor:
    if linear.entries is not None:
        tiles = linear.entries.split(max(1, 2**16 // like.numel()))
        return sum((t.square().sum(0) for t in tiles), like.flatten() * 0).sqrt().view_as(like)
    return _probed(linear.adjoint, linear.forward(like))


def _diagonal(hessian: maps.LinearMap, like: Tensor) -> Tensor:
    """Roughly the diagonal of a positive semidefinite map, by Ruiz's equilibration."""
    sizes = torch.ones_like(like)
    for _ in range(_ROUNDS):
        rows = _probed(lambda v: hessian.forward(v / sizes) / sizes, like)  # noqa: B023
        sizes = sizes * _filled(rows).sqrt()
        if _is_even(_filled(rows) ** 2):
            break
    return sizes.square() * (rows > 0)


def _probed(function: Callable[[Tensor], Tensor], like: Tensor) -> Tensor:
    """The length of each row of a linear function, to within about a factor of two."""
    probes = (seeded_normal(*like.shape, seed=seed).to(like) for seed in range(_PROBES))
    return torch.as_tensor(sum(function(probe).square() for probe in probes) / _PROBES).sqrt()


def _root(curvature: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(widen(curvature))
    kept = values * (values > _rounding(curvature, len(values)) * values[-1])
    return (vectors * kept.sqrt()).T.to(curvature)


def _rounding(like: Tensor, count: int) -> float:
    return 4 * count**0.5 * torch.finfo(like.dtype).eps


def _filled(sizes: Tensor, floor: float = 0.0) -> Tensor:
    """An empty row or column has no size of its own, and takes the largest."""
    largest = float(sizes.max()) if sizes.numel() else 0.0
    return torch.where(sizes > floor * largest, sizes, largest or 1.0)


def _is_even(sizes: Tensor) -> bool:
    return not sizes.numel() or bool(sizes.max() <= _EVEN * sizes.min())

"""Singular values and right singular vectors of a tall matrix, by three back ends.

Shrinking singular values needs no left vectors: ``shrunk = Z V diag(new / old) Vᴴ``. So only
small matrices come out of here, and only small matrices travel between shards.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import torch
from torch import Tensor
from torch.nn.functional import pad

from .shards import Shards
from .tensors import off_mps, seeded_normal, tile_spans, widen, widest_float, widest_like

Method = Literal["auto", "exact", "gram", "randomized"]

# The Gram matrix squares the condition number: it resolves singular values down to about
# √precision times the largest.
_GRAM_RESOLUTION = {torch.float32: 2e-4, torch.float64: 3e-8}
_THIN_MARGIN, _GRAM_MARGIN = 4, 16
"""How far above that a threshold must stay. The roundings of 8-bit data add up."""
_OVERSAMPLING = 10
_TINY = 1024
"""The entries up to which a full SVD is the fastest."""
_THIN = 16
"""The width up to which a product costs little more than reading the matrix."""


class Spectrum(NamedTuple):
    values: Tensor
    """Singular values in float64, largest first."""
    vectors: Tensor
    """Right singular vectors in float64, as columns."""

    @staticmethod
    def of_gram(products: Tensor, shards: Shards) -> "Spectrum":
        """From the upper triangle of ``ZᴴZ``."""
        squares, vectors = torch.linalg.eigh(products, UPLO="U")
        return Spectrum(*map(shards.agree, (squares.flip(0).clamp(min=0).sqrt(), vectors.flip(1))))

    def above(self, threshold: float) -> "Spectrum":
        rank = int((self.values > threshold).sum())
        return Spectrum(self.values[:rank], self.vectors[:, :rank])


class RowMap(NamedTuple):
    """What thresholding does to each row of Z: a product with one square factor, or two thin."""

    factors: list[Tensor]

    @staticmethod
    def of(spectrum: Spectrum, threshold: float, like: Tensor) -> "RowMap":
        """From Z's spectrum above the threshold."""
        values, vectors = spectrum
        columns, rank = vectors.shape
        left, right = (vectors * (1 - threshold / values)).to(like), vectors.mH.to(like)
        right = right.resolve_conj().contiguous()
        if 2 * rank > columns:
            return RowMap([left @ right])
        if rank > 1 and (padding := -rank % 16) + rank <= columns:  # BLAS is slow on ragged widths
            left = pad(left, (0, padding))
        return RowMap([left, right])

    def to(self, dtype: torch.dtype) -> "RowMap":
        return RowMap([factor.to(dtype) for factor in self.factors])

    def __call__(self, rows: Tensor, out: Tensor) -> Tensor:
        if len(self.factors) == 2:
            rows = torch.mm(rows, self.factors[0])[:, : len(self.factors[1])]
        return torch.mm(rows, self.factors[-1], out=out)


class SVD:
    """Decomposes a sequence of similar matrices, each starting from what the last one showed."""

    def __init__(
        self, method: Method = "auto", shards: Shards | None = None, max_rank: int | None = None
    ) -> None:
        if method not in get_args(Method):
            raise ValueError(f"svd must be one of {get_args(Method)}, got {method!r}")
        self.method, self.shards = method, shards or Shards()
        self.max_rank = max_rank
        self.is_capped = False
        """Whether the last spectrum was cut short by ``max_rank``."""
        self._subspace: Tensor | None = None
        self._leading: list[float] = []
        self._rank, self._growth = 0, 1.0

    def resolution(self, matrix: Tensor) -> float:
        """The least threshold that can be told from zero, over the largest singular value."""
        rounding = 8 * torch.finfo(matrix.dtype).eps
        if self.method == "gram":
            return max(rounding, _GRAM_RESOLUTION[widest_float(matrix.device)])
        return rounding

    def estimate_norm(self, matrix: Tensor) -> float:
        """The largest singular value, roughly and from below."""
        vectors = _widened_to(None, matrix.shape[1], min(4, matrix.shape[1]))
        for _ in range(2):
            values, vectors = _subspace_step(matrix, vectors, self.shards)
        self._leading, self._subspace = values[:1].tolist(), vectors
        return self._leading[0]

    def continue_from(self, other: "SVD", factor: float) -> None:
        """Expect a matrix like ``other``'s last, with singular values ``factor`` times as large."""
        self._subspace = other._subspace
        self._leading = [factor * value for value in other._leading]

    def __call__(self, matrix: Tensor, threshold: float) -> Spectrum:
        """The singular values above ``threshold``, with their vectors, up to ``max_rank``."""
        spectrum = self._decompose(matrix, threshold)
        kept = spectrum.above(threshold)
        rank = min(len(kept.values), self.max_rank or len(kept.values))
        self.is_capped = rank < len(kept.values)
        kept = Spectrum(kept.values[:rank], kept.vectors[:, :rank])
        # The rank is expected to grow by the same factor again.
        self._growth = min(1.5, rank / self._rank) if _THIN <= self._rank < 0.9 * rank else 1.0
        self._rank, self._subspace = rank, spectrum.vectors[:, : rank + _OVERSAMPLING]
        self._leading = spectrum.values[:2].tolist()
        return kept

    def _decompose(self, matrix: Tensor, threshold: float) -> Spectrum:
        columns, tiny = matrix.shape[1], self.shards.group is None and matrix.numel() <= _TINY
        if self.method == "exact" or (self.method == "auto" and tiny):
            return exact(matrix, self.shards)
        if self.max_rank and self.method != "gram" and (spectrum := self._leading_few(matrix)):
            return spectrum
        if self.method == "auto" and (spectrum := self._thin(matrix, threshold)) is not None:
            return spectrum
        if self.method != "gram" and threshold > 0:
            widest = columns if self.method == "randomized" else self._widest_that_pays(matrix)
            if (spectrum := self._randomized(matrix, threshold, widest)) is not None:
                return spectrum
        # The cheapest Gram matrix that will do. Near its limit, rounding would stall a solve.
        if self._resolves(threshold / _GRAM_MARGIN, matrix.dtype):
            return gram(matrix, self.shards, matrix.dtype)
        known, widest_dtype = self._subspace, widest_like(matrix)
        rest_resolves = self._resolves(threshold, matrix.dtype, deflated=1)
        if known is not None and rest_resolves and self._resolves(threshold, torch.float64):
            return gram(matrix, self.shards, matrix.dtype, deflate=known[:, 0])
        if self.method == "gram" or self._resolves(threshold, widest_dtype):
            return gram(matrix, self.shards, widest_dtype)
        return exact(matrix, self.shards)

    def _resolves(self, threshold: float, dtype: torch.dtype, deflated: int = 0) -> bool:
        """Whether a Gram matrix in ``dtype`` will do, with ``deflated`` directions taken out."""
        leading = self._leading[deflated:]
        return bool(leading) and 0 < _GRAM_RESOLUTION[dtype.to_real()] * leading[0] <= threshold

    def _widest_that_pays(self, matrix: Tensor) -> int:
        """Beside a Gram matrix. For a tall matrix, it saves little to avoid the ``eigh``."""
        rows, columns = matrix.shape
        is_tall = self.shards.group is None and rows > 4 * columns  # shards must all choose alike
        return (columns - 200) // (7 if is_tall else 4)

    def _leading_few(self, matrix: Tensor) -> Spectrum | None:
        """A few more than ``max_rank``, at a cost that is linear; None if that saves nothing."""
        columns, width = matrix.shape[1], (self.max_rank or 0) + _OVERSAMPLING // 2
        if columns < 4 * width:
            return None
        known = None if self._subspace is None else self._subspace[:, :width]
        vectors = _widened_to(known, columns, width)
        for _ in range(1 if self.is_capped and vectors is known else 2):
            spectrum = _subspace_step(matrix, vectors, self.shards)
            vectors = spectrum.vectors
        return spectrum

    def _thin(self, matrix: Tensor, threshold: float) -> Spectrum | None:
        """While the rank is small, refine the last subspace in one pass; None if it is not."""
        known, columns = self._subspace, matrix.shape[1]
        if known is None or known.shape[1] > _THIN + _OVERSAMPLING // 2 or columns < 6 * _THIN:
            return None
        if not self._resolves(threshold / _THIN_MARGIN, matrix.dtype):
            return None
        spectrum = nystrom(matrix, _widened_to(known[:, :_THIN], columns, _THIN), self.shards)
        return spectrum if spectrum.values[-3] <= threshold else None

    def _randomized(self, matrix: Tensor, threshold: float, widest: int) -> Spectrum | None:
        """Widen the subspace until it reaches below the threshold; None if it passes ``widest``."""
        columns, vectors = matrix.shape[1], self._subspace
        known = 0 if vectors is None else vectors.shape[1]
        width = min(columns, max(int(self._growth * known), _OVERSAMPLING))
        while width <= widest:
            vectors = _widened_to(vectors, columns, width)
            for _ in range(2 if width == known else 3):
                spectrum = _subspace_step(matrix, vectors, self.shards)
                vectors = spectrum.vectors
            spare = int((spectrum.values <= threshold).sum())
            if width == columns or spare >= _OVERSAMPLING // 2:
                return spectrum
            width = min(columns, 2 * width)
        return None


def exact(matrix: Tensor, shards: Shards) -> Spectrum:
    """``torch.linalg.svd``, of the triangular factor where that is the smaller job."""
    rows, columns = matrix.shape
    if shards.group is not None or rows > 2 * columns:
        triangle = torch.linalg.qr(off_mps(matrix), mode="r").R
        triangle = pad(triangle, (0, 0, 0, columns - len(triangle)))
        matrix = shards.stack(triangle).flatten(0, 1)
    return _small_svd(matrix, shards)


def gram(
    matrix: Tensor, shards: Shards, dtype: torch.dtype, deflate: Tensor | None = None
) -> Spectrum:
    """From the eigenvalues of ``ZᴴZ``, whose products are taken in ``dtype``.

    In video one direction, the still scene, dwarfs the rest and would round them away. Given
    roughly that direction as ``deflate``, its share of the products is kept apart.
    """
    if deflate is None:
        products = gram_matrix(matrix, shards, dtype)
    else:
        direction = deflate.to(matrix)
        along, cross = matrix.new_empty(len(matrix)), torch.zeros_like(direction)

        def deflated(rows: slice, out: Tensor) -> Tensor:
            torch.mv(matrix[rows], direction, out=along[rows])
            torch.addcmul(matrix[rows], along[rows, None], direction.conj(), value=-1, out=out)
            cross.addmv_(out.mH, along[rows])
            return out

        products = gram_matrix(matrix, shards, dtype, deflated)
        length = widen(shards.sum(along.abs().to(widest_float(matrix.device)).square().sum()))
        axis = widen(direction)
        half = torch.outer(widen(shards.sum(cross)) + length / 2 * axis, axis.conj())
        products += half + half.mH
    return Spectrum.of_gram(products, shards)


def gram_matrix(
    matrix: Tensor,
    shards: Shards,
    dtype: torch.dtype,
    load: Callable[[slice, Tensor], Tensor] | None = None,
) -> Tensor:
    """The upper triangle of ``ZᴴZ`` in float64. What lies below it is unspecified.

    ``load(rows, out)`` may supply each tile in place of ``matrix[rows]``.
    """
    columns, spans = matrix.shape[1], tile_spans(matrix)
    total = matrix.new_zeros((columns, columns), dtype=widest_like(matrix))
    part = matrix.new_zeros((columns, columns), dtype=dtype)
    buffer = matrix.new_empty(matrix[spans[0]].shape, dtype=dtype)
    # torch has no symmetric product, but bands of rows that start at the diagonal skip a third.
    band = max(64, -(-columns // 48) * 16)
    for rows in spans:
        tile = matrix[rows]
        if load is not None:
            tile = load(rows, buffer[: len(tile)])
        elif dtype != matrix.dtype:
            tile = buffer[: len(tile)].copy_(tile)
        for first in range(0, columns, band):
            rest = tile[:, first:]
            part[first : first + band, first:].addmm_(rest[:, :band].mH, rest, beta=0)
        total += part
    return widen(shards.sum(total))


def _subspace_step(matrix: Tensor, vectors: Tensor, shards: Shards) -> Spectrum:
    """One step of subspace iteration, with the Ritz values and vectors that it gives."""
    left = matrix @ vectors.to(matrix)
    for _ in range(2):  # orthonormalising by the Gram matrix shards, and twice is enough
        products = gram_matrix(left, shards, widest_like(matrix))
        lengths = products.diagonal().real.sqrt().clamp(min=torch.finfo(matrix.dtype).tiny ** 0.5)
        squares, rotation = torch.linalg.eigh(products / lengths / lengths[:, None], UPLO="U")
        floor = torch.finfo(matrix.dtype).eps ** 2 + torch.finfo(torch.float64).eps
        whitening = rotation / lengths[:, None] * squares.clamp(min=floor).rsqrt()
        left = left @ shards.agree(whitening).to(matrix)
    return _small_svd(shards.sum(left.mH @ matrix), shards)


def nystrom(matrix: Tensor, vectors: Tensor, shards: Shards) -> Spectrum:
    """What `_subspace_step` gives, in one pass over the tiles but with a Gram matrix's rounding."""
    start = vectors.to(matrix)
    sketch = matrix.new_zeros(start.T.shape)
    for rows in tile_spans(matrix):
        sketch.addmm_((matrix[rows] @ start).mH, matrix[rows])
    sketch = widen(shards.sum(sketch))
    squares, rotation = torch.linalg.eigh(sketch @ widen(start))
    limits = torch.finfo(matrix.dtype)
    floor = max(limits.tiny, 4 * limits.eps * float(squares[-1]))  # below it lies only rounding
    return _small_svd((rotation * squares.clamp(min=floor).rsqrt()).mH @ sketch, shards)


def _widened_to(vectors: Tensor | None, columns: int, width: int) -> Tensor:
    """``vectors``, with random directions orthogonal to them added up to ``width``."""
    if vectors is not None and vectors.shape[1] == width:
        return vectors
    start = seeded_normal(columns, width, seed=width)
    if vectors is not None:
        start = start.to(vectors.dtype)
        start[:, : vectors.shape[1]] = vectors.cpu()
    return torch.linalg.qr(start).Q


def _small_svd(matrix: Tensor, shards: Shards) -> Spectrum:
    _, values, transposed = torch.linalg.svd(widen(matrix), full_matrices=False)
    return Spectrum(shards.agree(values), shards.agree(transposed.mH))

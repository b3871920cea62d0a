"""The matrix as PCP works on it: tall, contiguous, at most 1 in size, and with far entries clipped.

An outlier that lies wholly in S pulls on L with the same force μ whatever its size. So clipping it
leaves the optimum alone, and keeps a fill value from setting the scale of everything else. Whether
the clipped entries do lie in S shows in the solve. If not, they are clipped higher, or not at all.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..falc import tensors
from ..falc.shards import Shards

_SAMPLE = 2**16
_LEAST_EXPONENT = -1080
# In octaves: how far above the median the bulk of the entries is first taken to reach, the empty
# stretch that ends it, the margin above it, and how much more float64 holds with the bulk intact.
_REACH, _VOID, _MARGIN, _HEADROOM = 7, 6, 3, 22


class Clip(NamedTuple):
    level: float
    absorbing: bool = False
    """Whether L may take in clipped entries, as it does when they fill whole rows or columns.
    This is no trick for speed: without it, such fill values drown the rest of the matrix."""


class ClipTooLow(Exception):
    """The clipped entries have turned out to matter."""


class ObjectiveValue(NamedTuple):
    """A value of the objective, in the data's units, for the clipped data and for the whole."""

    clipped: float
    whole: float


class Matrix:
    """The checked data, which is never written to."""

    def __init__(self, data: Tensor, observed: Tensor | None, shards: Shards) -> None:
        self.home, dtype = data.device, tensors.result_dtype(data)
        data = data.to(tensors.trusted_device(data.device)).resolve_conj()
        sizes = shards.stack(torch.tensor(data.shape, device=data.device)).tolist()
        if len(widths := {columns for _, columns in sizes}) > 1:
            raise ValueError(f"all processes must hold rows of one length, got {sorted(widths)}")
        self.shape = (sum(rows for rows, _ in sizes), data.shape[1])
        if not math.prod(self.shape):
            raise ValueError(f"data is empty: its shape is {self.shape}")

        self.shards, self.dtype = shards, dtype
        self.working_dtype = tensors.working_dtype(self.dtype, data.device)
        self.transposed = shards.group is None and data.shape[0] < data.shape[1]
        self.values, self.observed = self.orient(data), None
        known = data.numel()
        if observed is not None:
            self.observed = _copied(self.orient(observed).to(data.device), torch.bool)
            known = int(self.observed.count_nonzero())
        self.known = int(shards.sum(torch.tensor(known, device=data.device)))

        self._copy: Tensor | None = None
        self._copy = self.take(self.working_dtype)
        self.peak = float(shards.max(tensors.largest_entry(self._copy)))
        if math.isinf(self.peak):
            raise ValueError(
                "data holds NaN or infinity; to treat such entries as missing, leave them out of "
                "a boolean mask and pass it as observed="
            )
        self._octaves = _octaves(self._copy, shards)
        self._median = int((2 * self._octaves.cumsum(0) >= self._octaves.sum()).byte().argmax())

    @property
    def bulk_norm(self) -> float:
        """The Frobenius norm, were every entry of a typical size."""
        return _power(self._median + 1) * math.sqrt(self.known)

    def clips(self) -> list[Clip]:
        """The levels to try in turn. The last clips nothing."""
        top, filled = self._median, self._octaves.tolist()
        if not filled[top]:
            return [Clip(math.inf)]
        while any(filled[top + 1 : top + 1 + _VOID]):
            top += 1
        octaves = sorted({min(top, self._median + _REACH) + _MARGIN, top + _MARGIN})
        clips = [Clip(_power(octave)) for octave in octaves]
        clips = [clip for clip in clips if clip.level < self.peak / 2**_MARGIN]
        if self.dtype.is_complex:  # a clip turns an outlier's pull, unless it is far above L
            clips = []
        if _power(top + _MARGIN) < self.peak / 2**_MARGIN:
            clips.append(Clip(_power(top + _MARGIN + _HEADROOM), absorbing=True))
        return [*clips, Clip(math.inf)]

    def differs(self, observed: Tensor | None, otherwise: bool) -> bool:
        """Whether on any process the mask is not ``observed``, or ``otherwise`` holds."""
        if observed is None or self.observed is None:
            same = all(mask is None or bool(mask.all()) for mask in (observed, self.observed))
        else:
            same = torch.equal(observed.to(self.observed.device), self.observed)
        differs = torch.tensor(int(otherwise or not same), device=self.values.device)
        return bool(self.shards.sum(differs))

    def take(self, dtype: torch.dtype) -> Tensor:
        """A contiguous copy, with zeros at the missing entries."""
        copy, self._copy = self._copy, None
        if copy is None or copy.dtype != dtype:
            copy = _copied(self.values, dtype)
            if self.observed is not None:
                copy.masked_fill_(~self.observed, 0)
        return copy

    def orient(self, matrix: Tensor) -> Tensor:
        return matrix.T if self.transposed else matrix

    def restore(self, matrix: Tensor) -> Tensor:
        layout = torch.contiguous_format
        return self.orient(matrix).to(self.home, self.dtype, memory_format=layout).contiguous()


class StandardForm:
    """``data`` is the matrix, clipped and then divided by ``scale``, a power of two."""

    def __init__(self, matrix: Matrix, clip: Clip, small: bool) -> None:
        self.matrix, self.clip = matrix, clip
        widest = torch.promote_types(
            matrix.working_dtype, tensors.widest_float(matrix.values.device)
        )
        self.data = matrix.take(widest if small or clip.absorbing else matrix.working_dtype)
        self.clipped = clip.level < matrix.peak
        self.far = torch.zeros(0, dtype=torch.long, device=self.data.device)
        if self.clipped:
            self.far = (self.data.abs() > clip.level).view(-1).nonzero().flatten()
        far_values = self.data.view(-1)[self.far].to(widest)
        self.signs = far_values.sgn()
        self.excess = far_values - clip.level * self.signs  # what is clipped off each
        self.data.view(-1)[self.far] = (clip.level * self.signs).to(self.data)

        largest = math.frexp(torch.finfo(self.data.dtype).max)[1] - 2
        exponent = math.frexp(min(matrix.peak, clip.level))[1]
        self.scale = 2.0 ** max(-largest, min(largest, exponent))
        self.data.div_(self.scale)

    def check_clip(self, low_rank: Tensor, noise: float) -> None:
        """L, with up to ``noise`` added, must stay well short of entries that are to lie in S."""
        if self.clipped and not self.clip.absorbing:
            reach = (low_rank.view(-1)[self.far] * self.signs + noise) * self.scale
            if self.matrix.shards.sum((reach > self.clip.level / 2).count_nonzero()):
                raise ClipTooLow

    def objective(self, value: float, sparse_weight: float) -> ObjectiveValue:
        """Where L may absorb clipped entries, the whole is not known before `unclip_`, and is 0."""
        value *= self.scale
        if not self.clipped or self.clip.absorbing:
            return ObjectiveValue(value, 0.0 if self.clipped else value)
        clipped_off = self.matrix.shards.sum((sparse_weight * self.excess).abs().sum())
        return ObjectiveValue(value, value + float(clipped_off))

    def unclip_(self, low_rank: Tensor, sparse: Tensor) -> None:
        """Give back what was clipped off, to L and S in the data's units."""
        low_rank, sparse, excess = low_rank.view(-1), sparse.view(-1), self.excess
        if self.clip.absorbing:  # in proportion, but for what is only the bulk's part of L
            share = (low_rank[self.far] / (self.clip.level * self.signs)).real
            share = torch.where(share > 1 - 2**-10, 1, torch.where(share < 2**-10, 0, share))
            low_rank[self.far] += (share * excess).to(low_rank)
            excess = (1 - share) * excess
        sparse[self.far] += excess.to(sparse)


def _copied(matrix: Tensor, dtype: torch.dtype) -> Tensor:
    return matrix.to(dtype, memory_format=torch.contiguous_format, copy=True)


def _octaves(matrix: Tensor, shards: Shards) -> Tensor:
    """About how many nonzero entries have each binary exponent, by a sample from all columns."""
    stride = max(1, matrix.numel() // _SAMPLE)
    while math.gcd(stride, matrix.shape[1]) > 1:
        stride += 1
    sample = matrix.view(-1)[::stride].cpu().abs()
    exponents = torch.frexp(sample[sample != 0]).exponent - _LEAST_EXPONENT
    counts = torch.bincount(exponents, minlength=-2 * _LEAST_EXPONENT) * stride
    return shards.sum(counts.to(matrix.device)).cpu()


def _power(octave: int) -> float:
    exponent = octave + _LEAST_EXPONENT
    return math.ldexp(1.0, exponent) if exponent < 1024 else math.inf

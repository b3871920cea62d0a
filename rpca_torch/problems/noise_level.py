"""Estimating the noise in a matrix, for ``delta="auto"``.

The median singular value of a matrix of low rank plus noise is that of its noise alone (Gavish and
Donoho, 2014). Outliers would raise it, so PCP finds those first, in a sample of the matrix.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..falc.shards import Shards
from ..falc.tensors import seeded_normal, widen
from .standard_form import Matrix
from .stop import Norm, PCPSettings
from .strategy import decompose

_ROWS = 1000
_COLUMNS = 200
_TOL = 2e-4
_DEVIATIONS = 3.0
"""Beyond so many standard deviations, an entry is an outlier."""
_ROUNDS = 8


def estimate_delta(matrix: Matrix, norm: Norm) -> float:
    """The bound for noise of the level that the matrix shows. Every process gets the same."""
    sample, known = _sample(matrix)
    deviation = torch.tensor([_deviation(sample, known)], dtype=torch.float64, device="cpu")
    deviation = matrix.shards.agree(
        deviation.to(matrix.values.device if matrix.shards.group else "cpu")
    )
    return float(deviation) * (_DEVIATIONS if norm == "inf" else math.sqrt(matrix.known))


def _sample(matrix: Matrix) -> tuple[Tensor, Tensor]:
    """Some rows and columns from all processes, and which of their entries are known."""
    rows, columns = matrix.shape[::-1] if matrix.transposed else matrix.shape
    part = (
        slice(None, None, math.ceil(rows / _ROWS)),
        slice(None, None, math.ceil(columns / _COLUMNS)),
    )
    values = matrix.values[part].to(matrix.working_dtype)
    known = torch.ones_like(values, dtype=torch.uint8)
    if matrix.observed is not None:
        known.copy_(matrix.observed[part])
    padding = 0, 0, 0, _ROWS - len(values)
    values, known = (
        matrix.shards.stack(pad(each, padding)).flatten(0, 1) for each in (values, known)
    )
    used = known.bool().any(1)
    return widen(values[used].cpu()), known[used].bool().cpu()


def _deviation(sample: Tensor, known: Tensor) -> float:
    if not known.any():
        return 0.0
    weight = 1 / math.sqrt(float(known.float().mean()) * max(sample.shape))
    settings = PCPSettings(weight, 0.0, "inf", _TOL, None, "auto", defers=False)
    (low_rank, sparse), _ = decompose(Matrix(sample, known, Shards()), settings, None, None, None)
    unit = seeded_normal(*sample.shape, 2)
    unit = torch.view_as_complex(unit) / math.sqrt(2) if sample.is_complex() else unit[..., 0]
    per_deviation = _median_singular_value(unit * known)
    # L has taken in a part of the noise, so this is too low, and the rounds climb from it.
    deviation = float(sparse[known].abs().quantile(0.6))
    for _ in range(_ROUNDS):
        cleaned = low_rank + sparse * (sparse.abs() <= _DEVIATIONS * deviation)
        deviation = _median_singular_value(cleaned) / per_deviation
    return deviation


def _median_singular_value(matrix: Tensor) -> float:
    return float(torch.linalg.svdvals(matrix).median())

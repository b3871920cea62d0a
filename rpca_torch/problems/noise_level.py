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
_CANDIDATES = 8
"""How many rows are looked at for each that is taken."""
_LEAST_KNOWN = 1 / 3
"""With a smaller share of the entries, L takes in most of their noise."""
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
    """Some rows and columns from all processes, and which of their entries are known.

    Those that are constant, such as a black border's, have no noise to measure and are left out.
    """
    all_rows = matrix.shape[1 if matrix.transposed else 0]
    own_rows, own_columns = matrix.values.shape
    quota = min(_ROWS, math.ceil(own_rows * _ROWS / all_rows))
    rows, columns = (
        _shuffled(count)[:most].to(matrix.values.device)
        for count, most in ((own_rows, _CANDIDATES * quota), (own_columns, _COLUMNS))
    )
    values = matrix.values[rows[:, None], columns].to(matrix.working_dtype)
    known = torch.ones_like(values, dtype=torch.bool)
    if matrix.observed is not None:
        known = matrix.observed[rows[:, None], columns]
    varies = _varies(values, known)
    values, known = values[varies][:quota], known[varies][:quota].to(torch.uint8)
    padding = 0, 0, 0, _ROWS - len(values)
    values, known = (
        matrix.shards.stack(pad(each, padding)).flatten(0, 1).cpu() for each in (values, known)
    )
    known = known.bool()
    used = known.any(1).nonzero(), _varies(values.T, known.T).nonzero()[:, 0]
    return widen(values[used]), known[used]


def _shuffled(count: int) -> Tensor:
    """The same in every process. A stride might line up with the missing entries."""
    return torch.randperm(count, generator=torch.Generator("cpu").manual_seed(0), device="cpu")


def _varies(values: Tensor, known: Tensor) -> Tensor:
    """For each row, whether its known entries differ."""
    first = values.gather(1, known.to(torch.uint8).argmax(1, keepdim=True))
    return ((values != first) & known).any(1)


def _deviation(sample: Tensor, known: Tensor) -> float:
    if not known.any():
        return 0.0
    if (share := float(known.float().mean())) < _LEAST_KNOWN:
        raise ValueError(
            f'delta="auto" needs a third of the entries, but {share:.0%} are observed: '
            "give delta as a number"
        )
    weight = 1 / math.sqrt(share * max(sample.shape))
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

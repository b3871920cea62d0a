"""Principal component pursuit (PCP) and its stable form."""

import math
import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Literal, TypedDict, Unpack

import numpy as np
import torch
import torch.distributed as dist

from ..falc import tensors
from ..falc.rules import ConvergenceWarning, Progress
from ..falc.shards import Shards
from ..falc.svd import Method
from ..falc.tensors import Array, check_number
from .decomposition import Decomposition, batched, stacked, unstacked  # pickles look for the class
from .noise_level import estimate_delta
from .stacks import as_columns, likely_stack_dim
from .standard_form import Matrix
from .stop import Norm, PCPSettings
from .strategy import decompose


class PCPOptions(TypedDict, total=False):
    """The keyword options of `pcp` and `stable_pcp`."""

    sparse_weight: float | None
    max_rank: int | None
    stack_dim: int | None
    tol: float | None
    gap_tol: float | None
    max_iter: int | None
    svd: Method
    observed: Array | None
    warm_start: Decomposition | None
    callback: Callable[[Progress], object] | None
    group: "dist.ProcessGroup | None"


def pcp(data: Array, **options: Unpack[PCPOptions]) -> Decomposition:
    """Split a matrix D by solving (1.6) of Aybat and Iyengar with FALC:

        minimise ‖L‖* + μ‖S‖₁   subject to   L + S = D.

    This is `stable_pcp` with ``delta=0``, and takes the same options.

    >>> data = torch.outer(torch.arange(1.0, 41), torch.ones(30))
    >>> data[3, 4] += 100
    >>> low_rank, sparse = pcp(data)
    >>> sparse.nonzero().tolist()
    [[3, 4]]
    """
    return stable_pcp(data, 0.0, **options)


def stable_pcp(
    data: Array,
    delta: float | Literal["auto"],
    norm: Norm = "inf",
    *,
    sparse_weight: float | None = None,
    max_rank: int | None = None,
    stack_dim: int | None = None,
    tol: float | None = None,
    gap_tol: float | None = None,
    max_iter: int | None = None,
    svd: Method = "auto",
    observed: Array | None = None,
    warm_start: Decomposition | None = None,
    callback: Callable[[Progress], object] | None = None,
    group: "dist.ProcessGroup | None" = None,
) -> Decomposition:
    """Split a noisy matrix D by solving (5.3) or (1.7) of Aybat and Iyengar with FALC:

        minimise ‖L‖* + μ‖S‖₁   subject to   ‖L + S − D‖ ≤ δ.

    Args:
        data: D, of shape (..., m, n), real or complex. It is not changed, and no gradient flows.
            Each matrix of a batch is solved alone. A masked array's masked entries are missing.
        delta: δ, in the units of ``data``. ``"auto"`` estimates it for each matrix.
        norm: ``"inf"`` bounds each entry of the noise, ``"fro"`` its Frobenius norm.
        sparse_weight: μ. By default 1/√(p · max(m, n)), where a share p of D is observed.
        max_rank: The most singular values that L may have, which makes the cost linear. Where that
            binds, the problem is not convex: ``gap`` is infinite, and ``converged`` means only that
            the residual is met.
        stack_dim: Take ``data`` as one matrix, with each slice along this axis as a column: 0 for
            frames of shape (T, H, W). L and S get the shape of ``data``.
        tol: The relative residual to reach. By default 1e-5 in float32; in float64 1e-7, or up
            to 1e-6 where that is still far below the noise.
        gap_tol: Go on until the certified gap is this small.
        max_iter: The most APG steps, one SVD each. By default 1000; 50000 with ``gap_tol``, and
            10000 for a matrix of up to 4096 entries, whose gap the default takes to 1e-4.
        svd: ``"exact"``, ``"randomized"``, ``"gram"``, or ``"auto"`` for the fastest that is
            accurate enough at each step.
        observed: A mask of the entries that are known, as booleans or 0s and 1s. The others may
            hold anything, and are filled in ``low_rank``.
        warm_start: The result for a similar matrix of the same shape. It is ignored if μ, δ,
            ``max_rank`` or the mask has changed.
        callback: Receives a `Progress` after each outer iteration.
        group: A process group over which the rows of D are spread. Each process passes its own
            rows and gets back its own rows of L and S.

    >>> data = torch.ones(40, 30) + 0.01 * torch.arange(1200.0).view(40, 30).square().sin()
    >>> result = stable_pcp(data, delta=0.02)
    >>> bool((result.low_rank + result.sparse - data).abs().max() <= 0.02)
    True
    """
    if isinstance(delta, str) and delta != "auto":
        raise ValueError(f"delta must be a number or 'auto', got {delta!r}")
    given_delta = None if isinstance(delta, str) else check_number("delta", delta)
    if max_rank is not None and operator.index(max_rank) < 1:
        raise ValueError(f"max_rank must be at least 1, got {max_rank}")
    if max_rank is not None and gap_tol is not None:
        raise ValueError("gap_tol cannot be used with max_rank, under which no gap may be provable")
    if norm not in ("inf", "fro"):
        raise ValueError(f"norm must be 'inf' or 'fro', got {norm!r}")
    for name, value in (("sparse_weight", sparse_weight), ("tol", tol), ("gap_tol", gap_tol)):
        if value is not None:
            check_number(name, value, positive=True)
    values, known = tensors.with_mask(data, observed, may_be_complex=True, stack_dim=stack_dim)
    if values.ndim < 2 or values.layout != torch.strided:
        raise ValueError(
            f"data must be a dense matrix or a batch of them, got shape {tuple(values.shape)}"
        )
    shape, stacklevel = values.shape, 3 if given_delta == 0 else 2
    _check_start(warm_start, shape)
    if stack_dim is not None:
        values = as_columns(values, stack_dim)
        known = None if known is None else as_columns(known, stack_dim)
    elif values.ndim > 2 and (dim := likely_stack_dim(values)) is not None:
        warnings.warn(
            f"data of shape {tuple(shape)} is solved as a batch, one matrix at a time. If it is a "
            f"stack of frames, pass stack_dim={dim}",
            stacklevel=stacklevel,
        )
    starts = _starts(warm_start, values.shape)
    defers = values.ndim == 2 and group is None and callback is None

    members = []
    with torch.no_grad(), tensors.no_autocast(values.device):
        for index, start in zip(np.ndindex(values.shape[:-2]), starts, strict=True):
            matrix = Matrix(values[index], None if known is None else known[index], Shards(group))
            share = matrix.known / math.prod(matrix.shape) or 1.0
            weight = sparse_weight or 1 / math.sqrt(share * max(matrix.shape))
            bound = estimate_delta(matrix, norm) if given_delta is None else given_delta
            settings = PCPSettings(
                weight, bound, norm if bound else "inf", tol, gap_tol, svd, defers, max_rank
            )
            member, unmet = decompose(matrix, settings, start, max_iter, callback)
            members.append(member)
            if unmet:
                which = f" on matrix {list(index)}" if index else ""
                message = f"PCP stopped{which} after {member.svd_count} steps with {unmet}"
                warnings.warn(f"{message}, or raise max_iter", ConvergenceWarning, stacklevel)
    if stack_dim is not None:
        return stacked(members[0], shape, stack_dim)
    return members[0] if values.ndim == 2 else batched(members, values)


def _check_start(warm_start: Decomposition | None, shape: torch.Size) -> None:
    if warm_start is None:
        return
    if not isinstance(warm_start, Decomposition):
        raise TypeError(f"warm_start must be a Decomposition, got {type(warm_start).__name__}")
    if warm_start.low_rank.shape != shape:
        raise ValueError(
            f"warm_start has shape {tuple(warm_start.low_rank.shape)}, "
            f"but the data has {tuple(shape)}"
        )


def _starts(warm_start: Decomposition | None, shape: torch.Size) -> Sequence[Decomposition | None]:
    """One for each matrix of a batch of this ``shape``."""
    if warm_start is None:
        return [None] * math.prod(shape[:-2])
    if (start := unstacked(warm_start)).low_rank.shape != shape:
        raise ValueError("warm_start was solved with another stack_dim")
    return start._members if len(shape) > 2 else [start]

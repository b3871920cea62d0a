"""What `pcp` and `stable_pcp` return, for one matrix or a batch."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..falc import tensors
from .stacks import as_columns, as_stack


@dataclass(frozen=True, repr=False, eq=False)
class Decomposition:
    """A matrix split into a low-rank part L and a sparse part S. It unpacks as ``L, S``.

    For a batch, each number is a tensor with the batch's shape.
    """

    low_rank: Tensor
    sparse: Tensor
    """Zero at missing entries."""
    rank: int
    objective: float
    """‖L‖* + μ‖S‖₁."""
    residual: float
    """‖L + S + y − D‖_F / ‖D‖_F, where y is the solver's noise term (zero for PCP)."""
    gap: float
    """A certified upper bound on (objective − optimum) / optimum, sharpened when first read.
    It is infinite where ``max_rank`` binds."""
    svd_count: int
    converged: bool
    _multiplier: Tensor = field(kw_only=True)
    _penalty: float = field(kw_only=True)
    # Pickles of version 0.1 lack the fields below, and take these defaults.
    _problem: tuple[float, float, str] | None = field(kw_only=True, default=None)
    """μ, δ and the norm."""
    _observed: Tensor | None = field(kw_only=True, default=None)
    _vectors: Tensor | None = field(kw_only=True, default=None)
    """L's singular vectors on the short side, or on the side that processes share."""
    _shared_values: Tensor | None = field(kw_only=True, default=None)
    """The singular values, where they depend on other processes' rows."""
    _members: tuple["Decomposition", ...] = field(kw_only=True, default=())
    """A batch's decompositions, in row order."""
    _max_rank: int | None = field(kw_only=True, default=None)
    _stack_dim: int | None = field(kw_only=True, default=None)
    """The axis of L and S along which the matrix's columns lie, if they have a stack's shape."""

    @property
    def delta(self) -> float | Tensor:
        """The δ that was used. It is NaN in a result that version 0.1 stored."""
        if self._is_batch:
            deltas = [member.delta for member in self._members]
            return torch.as_tensor(self.objective).new_tensor(deltas).view(self.low_rank.shape[:-2])
        return self._problem[1] if self._problem else math.nan

    @property
    def U(self) -> Tensor:
        """(m, rank), with ``low_rank = U @ diag(singular_values) @ V.mH``."""
        return self._factors[0]

    @property
    def singular_values(self) -> Tensor:
        """(rank,), largest first. A batch has its largest rank, and pads the rest with zeros."""
        return self._factors[1]

    @property
    def V(self) -> Tensor:
        """(n, rank)."""
        return self._factors[2]

    def numpy(self) -> tuple[np.ndarray, np.ndarray]:
        """L and S as NumPy arrays. NumPy has no bfloat16, so that becomes float32."""
        dtype = torch.float32 if self.low_rank.dtype == torch.bfloat16 else self.low_rank.dtype
        return self.low_rank.to(dtype).numpy(force=True), self.sparse.to(dtype).numpy(force=True)

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.low_rank, self.sparse))

    def __post_init__(self) -> None:
        if callable(self.gap):  # it stands in until the first read, and holds a copy of D
            vars(self)["_sharper_gap"] = vars(self).pop("gap")

    def __getattr__(self, name: str) -> float:
        if name != "gap":
            raise AttributeError(f"'Decomposition' object has no attribute {name!r}")
        if sharper_gap := vars(self).get("_sharper_gap"):
            vars(self).update(gap=sharper_gap(), _sharper_gap=None)
        return vars(self)["gap"]

    def __getstate__(self) -> dict[str, Any]:
        return {"gap": self.gap} | vars(self)

    @property
    def _is_batch(self) -> bool:
        return self.low_rank.ndim > 2 and self._stack_dim is None

    @cached_property
    def _factors(self) -> tuple[Tensor, ...]:
        low_rank = unstacked(self).low_rank
        *batch, rows, columns = low_rank.shape
        if batch:
            rank = max((member.rank for member in self._members), default=0)
            shapes = (*batch, rows, rank), (*batch, rank), (*batch, columns, rank)
            parts = [[pad(f, (0, rank - m.rank)) for f in m._factors] for m in self._members]
            return tuple(
                _stacked([factors[index] for factors in parts], shape, like)
                for index, (shape, like) in enumerate(
                    zip(shapes, (low_rank, low_rank.real, low_rank), strict=True)
                )
            )
        transposed = self._shared_values is None and rows < columns
        tall = tensors.widen(low_rank.T if transposed else low_rank)
        right = torch.eye(tall.shape[1]) if self._vectors is None else self._vectors
        right = right.to(tall)
        if self._shared_values is None:
            left, values, turn = torch.linalg.svd(tall @ right, full_matrices=False)
            right = right @ turn.mH
        else:
            values, order = self._shared_values.to(tall.real).sort(descending=True)
            right = right[:, order]
            left = tall @ right / values
        if transposed:
            left, right = right.conj_physical(), left.conj_physical()
        return (
            left[:, : self.rank].to(low_rank),
            values[: self.rank].to(low_rank.real),
            right[:, : self.rank].to(low_rank),
        )

    def __repr__(self) -> str:
        head = f"Decomposition(shape={tuple(self.low_rank.shape)}, dtype={self.low_rank.dtype}, "
        if self._is_batch:
            count = sum(member.converged for member in self._members)
            return f"{head}converged={count} of {len(self._members)})"
        return head + (
            f"rank={self.rank}, objective={self.objective:.7g}, residual={self.residual:.2g}, "
            f"gap={self.gap:.2g}, svd_count={self.svd_count}, converged={self.converged})"
        )


def stacked(result: Decomposition, shape: torch.Size, dim: int) -> Decomposition:
    """With L and S in the ``shape`` of the stack whose columns it has split."""
    low_rank, sparse = (as_stack(part, shape, dim) for part in result)
    return _with_parts(result, low_rank, sparse, dim)


def unstacked(result: Decomposition) -> Decomposition:
    """With L and S as matrices, if they are stacks."""
    if (dim := result._stack_dim) is None:
        return result
    return _with_parts(
        result, as_columns(result.low_rank, dim), as_columns(result.sparse, dim), None
    )


def _with_parts(
    result: Decomposition, low_rank: Tensor, sparse: Tensor, dim: int | None
) -> Decomposition:
    gap = vars(result).get("_sharper_gap") or result.gap  # a gap that is put off stays so
    return replace(result, low_rank=low_rank, sparse=sparse, gap=gap, _stack_dim=dim)


def batched(members: list[Decomposition], data: Tensor) -> Decomposition:
    """The results for the matrices of ``data``, in row order, as one."""
    like, batch = data.new_empty(0, dtype=tensors.result_dtype(data)), data.shape[:-2]
    wide = tensors.widest_float(data.device)
    numbers = dict.fromkeys(("objective", "residual", "gap", "_penalty"), wide)
    numbers |= {"rank": torch.long, "svd_count": torch.long, "converged": torch.bool}
    fields: dict[str, Any] = {
        name: data.new_tensor([getattr(m, name) for m in members], dtype=dtype).view(batch)
        for name, dtype in numbers.items()
    }
    for name in "low_rank", "sparse", "_multiplier":
        fields[name] = _stacked([getattr(member, name) for member in members], data.shape, like)
        views = fields[name].flatten(0, -3)  # so that no matrix is held twice
        members = [replace(m, **{name: view}) for m, view in zip(members, views, strict=True)]
    return Decomposition(**fields, _members=tuple(members))


def _stacked(parts: list[Tensor], shape: Sequence[int], like: Tensor) -> Tensor:
    return torch.stack(parts).view(shape) if parts else like.new_empty(shape)

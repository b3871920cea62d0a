"""Robust PCA as a differentiable layer."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..falc.tensors import check_number, no_autocast
from ..problems.unrolled import default_penalties, unrolled_pcp
from .frames import check_frames
from .state import Versioned


class Layers(NamedTuple):
    background: Tensor
    foreground: Tensor


class RobustPCA(Versioned):
    """Split each clip into L and S by a fixed number of FALC steps on

        minimise ‖L‖* + μ‖S‖₁   subject to   ‖L + S − clip‖∞ ≤ δ.

    It takes (T, C, H, W) or (B, T, C, H, W), as uint8 or as float in 0..1, and returns
    ``(background, foreground)`` of that shape, as floats on the 0..1 scale. The foreground is
    signed. Gradients are exact, and finite also on still, black and exactly low-rank clips.

    Args:
        delta: δ. The default, 0, is PCP.
        steps: How many FALC steps to take.
        sparse_weight: μ. By default 1/√max(C·H·W, T).
        learnable: Make μ, δ and the steps' penalties parameters. Each is the logarithm of a factor
            on FALC's value, so it starts at 0 and the value stays positive. A δ of 0 stays 0.
        checkpoint: Recompute in backward, so that memory grows like √steps.

    >>> background, foreground = RobustPCA()(torch.rand(2, 8, 3, 16, 16))
    >>> background.shape
    torch.Size([2, 8, 3, 16, 16])
    """

    FORMAT_VERSION = 1

    def __init__(
        self,
        *,
        delta: float = 0.0,
        steps: int = 16,
        sparse_weight: float | None = None,
        learnable: bool = False,
        checkpoint: bool = False,
    ) -> None:
        super().__init__()
        if not isinstance(steps, int) or steps < 1:
            raise ValueError(f"steps must be a whole number of at least 1, got {steps!r}")
        if sparse_weight is not None:
            check_number("sparse_weight", sparse_weight, positive=True)
        self.delta, self.steps = check_number("delta", delta), steps
        self.sparse_weight, self.learnable, self.checkpoint = sparse_weight, learnable, checkpoint
        self._penalties = default_penalties(steps)
        self.log_penalties = nn.Parameter(torch.zeros(steps)) if learnable else None
        self.log_sparse_weight = nn.Parameter(torch.zeros(())) if learnable else None
        self.log_delta = nn.Parameter(torch.zeros(())) if learnable and delta else None

    def forward(self, clips: Tensor) -> Layers:
        clips = check_frames(clips, {4: "(T, C, H, W)", 5: "(B, T, C, H, W)"})
        data = clips.reshape(-1, clips.shape[-4], math.prod(clips.shape[-3:]))
        data = data.to(torch.promote_types(clips.dtype, torch.float32))
        data = data if clips.is_floating_point() else data / 255

        def scaled(value: float | list[float], log_factor: Tensor | None) -> Tensor:
            tensor = torch.tensor(value, dtype=data.dtype, device=data.device)
            return tensor if log_factor is None else tensor * log_factor.to(data.dtype).exp()

        weight = self.sparse_weight or max(data.shape[1:]) ** -0.5
        with no_autocast(data.device):
            parts = unrolled_pcp(
                data,
                scaled(self._penalties, self.log_penalties),
                scaled(weight, self.log_sparse_weight),
                scaled(self.delta, self.log_delta) if self.delta else None,
                self.checkpoint,
            )
        dtype = clips.dtype if clips.is_floating_point() else data.dtype
        return Layers(*(part.reshape(clips.shape).to(dtype) for part in parts))

    def extra_repr(self) -> str:
        return f"delta={self.delta}, steps={self.steps}, learnable={self.learnable}"

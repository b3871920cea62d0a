"""Robust PCA as a differentiable layer."""

import math
import warnings
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..falc.tensors import check_number, no_autocast
from ..problems.unrolled import default_penalties, unrolled_pcp
from .frames import Output, check_frames, check_output, foreign_range, pick
from .state import Versioned

_LAYOUTS = {4: "(T, C, H, W)", 5: "(B, T, C, H, W)"}
_HALF_LEVEL = 0.5
"""The rounding error of 0..255. A smaller δ was most likely meant for 0..1."""


class Layers(NamedTuple):
    background: Tensor
    foreground: Tensor


class RobustPCA(Versioned):
    """Split each clip into L and S by a fixed number of FALC steps on

        minimise ‖L‖* + μ‖S‖₁   subject to   ‖L + S − clip‖∞ ≤ δ.

    It takes (T, C, H, W) or (B, T, C, H, W), and returns ``(background, foreground)`` of that
    shape, as floats. uint8 is read as 0..1; floats, such as feature maps, keep their own scale.
    The foreground is signed. Gradients are exact, and finite also on still, black and exactly
    low-rank clips. Asking for a second derivative is an error.

    Args:
        delta: δ, on the scale of the results. The default, 0, is PCP.
        steps: How many FALC steps to take.
        sparse_weight: μ. By default 1/√max(C·H·W, T).
        learnable: Make μ, δ and the steps' penalties parameters. Each is the logarithm of a factor
            on FALC's value, so it starts at 0 and the value stays positive. A δ of 0 stays 0.
        checkpoint: Recompute in backward, so that memory grows like √steps.
        output: Return one tensor, as `nn.Sequential` needs: the ``"background"``, the
            ``"foreground"`` |S|, or with ``"append"`` the clip with |S| as further channels.

    >>> background, foreground = RobustPCA()(torch.rand(2, 8, 3, 16, 16))
    >>> background.shape
    torch.Size([2, 8, 3, 16, 16])
    """

    FORMAT_VERSION = 1

    output: Output | None = None  # also for layers that were pickled without one

    def __init__(
        self,
        *,
        delta: float = 0.0,
        steps: int = 16,
        sparse_weight: float | None = None,
        learnable: bool = False,
        checkpoint: bool = False,
        output: Output | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(steps, int) or steps < 1:
            raise ValueError(f"steps must be a whole number of at least 1, got {steps!r}")
        if sparse_weight is not None:
            check_number("sparse_weight", sparse_weight, positive=True)
        self.delta, self.steps = check_number("delta", delta), steps
        self.sparse_weight, self.learnable, self.checkpoint = sparse_weight, learnable, checkpoint
        self.output = None if output is None else check_output(output)
        self._penalties = default_penalties(steps)
        self.log_penalties = nn.Parameter(torch.zeros(steps)) if learnable else None
        self.log_sparse_weight = nn.Parameter(torch.zeros(())) if learnable else None
        self.log_delta = nn.Parameter(torch.zeros(())) if learnable and delta else None

    def forward(self, clips: Tensor) -> Any:
        """`Layers`, or one tensor if there is an ``output``."""
        # Without parameters there is nothing to move, so clips may be on any device.
        device = None if self.log_penalties is None else self.log_penalties.device
        clips = check_frames(clips, _LAYOUTS, device, feature_maps=True)
        if 0 < self.delta < _HALF_LEVEL and foreign_range(clips):
            # The text holds no measured value, so that it is shown once and not for each batch.
            warnings.warn(
                f"delta={self.delta} is taken on the scale of the frames, which are not in 0..1",
                stacklevel=1,
            )
        data = clips.reshape(-1, clips.shape[-4], math.prod(clips.shape[-3:]))
        data = data.to(torch.promote_types(clips.dtype, torch.float32))
        data = data if clips.is_floating_point() else data / 255

        weight = self.sparse_weight or max(data.shape[1:]) ** -0.5
        with no_autocast(data.device):
            parts = unrolled_pcp(
                data,
                _scaled(self._penalties, self.log_penalties, data),
                _scaled(weight, self.log_sparse_weight, data),
                _scaled(self.delta, self.log_delta, data) if self.delta else None,
                self.checkpoint,
            )
        dtype = clips.dtype if clips.is_floating_point() else data.dtype
        layers = Layers(*(part.reshape(clips.shape).to(dtype) for part in parts))
        return layers if self.output is None else pick(self.output, clips, *layers)

    def extra_repr(self) -> str:
        output = "" if self.output is None else f", output={self.output!r}"
        return f"delta={self.delta}, steps={self.steps}, learnable={self.learnable}{output}"


def _scaled(value: float | list[float], log_factor: Tensor | None, like: Tensor) -> Tensor:
    tensor = torch.tensor(value, dtype=like.dtype, device=like.device)
    return tensor if log_factor is None else tensor * log_factor.to(like.dtype).exp()

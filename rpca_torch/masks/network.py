"""The small U-Net that turns features into a mask. `scripts/training` makes its weights."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn.functional import conv2d, interpolate, pad

from ..imaging.images import runs_on_cpu
from .features import COUNT

LAYERS = {
    "stem": (COUNT, 32, 1),
    "down1": (32, 32, 2),
    "think1": (32, 32, 3),
    "down2": (32, 48, 3),
    "think2": (48, 48, 3),
    "down3": (48, 64, 3),
    "think3": (64, 64, 3),
    "rethink3": (64, 64, 3),
    "narrow3": (64, 48, 1),
    "up2": (48, 48, 3),
    "narrow2": (48, 32, 1),
    "up1": (32, 32, 3),
    "narrow1": (32, 16, 1),
    "skip": (32, 16, 1),
    "up0": (16, 16, 3),
    "head": (16, 4, 1),
}
"""Each convolution's inputs, outputs and side."""

Weights = Mapping[str, Tensor]
"""``NAME.weight`` and ``NAME.bias`` for each of `LAYERS`."""


def logits(features: Tensor, weights: Weights) -> Tensor:
    """From (T, COUNT, h, w) to the log odds of an object at each corner, float (T, 1, 2h, 2w)."""

    def layer(name: str, x: Tensor, stride: int = 1) -> Tensor:
        weight, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
        return conv2d(x, weight, bias, stride, LAYERS[name][2] // 3)

    def join(fine: Tensor, coarse: Tensor) -> Tensor:
        return interpolate(coarse, scale_factor=2.0)[..., : fine.shape[2], : fine.shape[3]] + fine

    height, width = features.shape[2:]
    if height % 2 or width % 2:
        features = pad(features, (0, width % 2, 0, height % 2), "replicate")
    x0 = layer("stem", features).relu_()
    x1 = layer("think1", layer("down1", x0, 2).relu_()).relu_()
    x2 = layer("think2", layer("down2", x1, 2).relu_()).relu_()
    x3 = layer("think3", layer("down3", x2, 2).relu_()).relu_()
    x3 = x3 + layer("rethink3", x3).relu_()
    x2 = layer("up2", join(x2, layer("narrow3", x3))).relu_()
    x1 = layer("up1", join(x1, layer("narrow2", x2))).relu_()
    x0 = layer("up0", join(layer("skip", x0), layer("narrow1", x1)).relu_()).relu_()
    # As `pixel_shuffle`, which is three times as slow.
    corners = layer("head", x0).permute(0, 2, 3, 1).unflatten(3, (2, 2)).transpose(2, 3)
    return corners.float().flatten(3).flatten(1, 2)[:, None, : 2 * height, : 2 * width]


def fastest_dtype(device: torch.device) -> torch.dtype:
    """bfloat16 on a CPU that multiplies it natively, which is twice as fast."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if runs_on_cpu(device) and native() else torch.float32

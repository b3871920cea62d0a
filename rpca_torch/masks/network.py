"""The thin U-Net that turns features into a mask. `scripts/training` makes its weights.

It thinks in blocks of 2×2 cells and coarser. Outlines stay sharp because its last layer says, for
each cell, how much each pixel's own difference from the background counts.
"""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn.functional import conv2d, interpolate, pad, pixel_shuffle

from ..imaging.images import runs_on_cpu
from .features import COUNT

LAYERS = {
    "down1": (COUNT, 32, 2),
    "think1": (32, 16, 3),
    "down2": (16, 48, 3),
    "think2": (48, 32, 3),
    "down3": (32, 64, 3),
    "think3": (64, 64, 3),
    "rethink3": (64, 64, 3),
    "narrow3": (64, 32, 1),
    "up2": (32, 32, 3),
    "narrow2": (32, 16, 1),
    "skip": (32, 16, 1),
    "up1": (16, 16, 3),
    "head": (16, 24, 1),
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
        return fine + interpolate(coarse, scale_factor=2.0)[..., : fine.shape[2], : fine.shape[3]]

    height, width = features.shape[2:]
    if height % 2 or width % 2:
        features = pad(features, (0, width % 2, 0, height % 2), "replicate")
    x0 = layer("down1", features.contiguous(memory_format=torch.channels_last), 2).relu_()
    x1 = layer("think1", x0).relu_()
    x2 = layer("think2", layer("down2", x1, 2).relu_()).relu_()
    x3 = layer("think3", layer("down3", x2, 2).relu_()).relu_()
    x3 = x3 + layer("rethink3", x3).relu_()
    x2 = layer("up2", join(x2, layer("narrow3", x3))).relu_()
    x1 = layer("up1", join(layer("skip", x0).add_(x1), layer("narrow2", x2)).relu_()).relu_()
    odds, signed, unsigned = _shuffled(layer("head", x1)).split([4, 1, 1], 1)
    own = features[:, :4]
    odds = odds.addcmul(signed, own, value=4).addcmul_(unsigned, own.abs(), value=4)
    return _shuffled(odds.float())[..., : 2 * height, : 2 * width]


def _shuffled(planes: Tensor) -> Tensor:
    """`pixel_shuffle` by 2, which on a CPU is several times as slow as four strided copies."""
    if planes.requires_grad or not runs_on_cpu(planes.device):
        return pixel_shuffle(planes, 2)
    count, channels, height, width = planes.shape
    shuffled = planes.new_empty(count, channels // 4, 2 * height, 2 * width)
    for corner in range(4):
        shuffled[..., corner // 2 :: 2, corner % 2 :: 2] = planes[:, corner::4]
    return shuffled


def fastest_dtype(device: torch.device) -> torch.dtype:
    """bfloat16 on a CPU that multiplies it natively, which is twice as fast."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if runs_on_cpu(device) and native() else torch.float32

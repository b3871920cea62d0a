"""The wide U-Net that teaches the shipped one. It has twice the features.

`teacher.pt` holds its weights. They were trained on these rendered scenes alone, without throngs.
"""

from pathlib import Path

import torch
from torch.nn.functional import conv2d, interpolate, pixel_shuffle

from rpca_torch.imaging.planes import box_mean
from rpca_torch.masks.features import Noise, least_difference, mean_of_corners, unexplained

WEIGHTS = Path(__file__).with_name("teacher.pt")
LAYERS = {
    "stem": (32, 32, 1),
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


def load():
    return {name: value.float() for name, value in torch.load(WEIGHTS, weights_only=True).items()}


def features(seen, base, noise, contrast, grain):
    """The thin network's arguments give 32 features here."""
    usual, floor = Noise(*noise.split(1, 1)), least_difference(contrast, grain)
    per_noise, per_contrast = 1 / (3 * (usual.calm + floor)), 1 / (0.3 * contrast + 4 * floor)
    per_detail = 1 / (0.06 * contrast + 3 * floor)
    luma, chroma = (seen.cells - base.cells).split([4, 2], 1)
    change, (tint, texture) = seen.level - base.level, unexplained(seen, base)
    reach = torch.where(change > 0, usual.brighter, usual.darker)
    amount, base_amount = seen.amount + floor / 2, base.amount + floor / 2
    shared = box_mean(mean_of_corners(seen.detail * base.detail))
    parts = [
        luma * per_noise,
        seen.detail * per_detail,
        base.detail * per_detail,
        change * per_contrast,
        change / (2 * (reach + floor)),
        ((seen.level + 4) / (base.level + 4).clamp(min=1)).clamp(min=0.01).log() * 2,
        chroma * (3 * per_contrast),
        tint * (3 * per_contrast),
        tint / (2 * usual.tint + floor),
        texture / (2 * usual.texture + floor),
        2 * shared / (amount * base_amount),
        (amount / base_amount).log() * 2,
        base_amount * per_detail,
        base.level / (2 * contrast + 20 * floor),
        (base.level - 128) / 64,
        seen.cells[:, 4:].norm(dim=1, keepdim=True) * per_contrast,
        base.cells[:, 4:].norm(dim=1, keepdim=True) * per_contrast,
        noise * per_detail,
    ]
    stacked = torch.cat(parts, 1)
    return stacked.div_(stacked.abs().add_(1))


def logits(features, weights):
    """From (T, 32, h, w) with sides that 8 divides, to log odds, (T, 1, 2h, 2w)."""

    def layer(name, x, stride=1):
        weight, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
        return conv2d(x, weight, bias, stride, LAYERS[name][2] // 3)

    def join(fine, coarse):
        return interpolate(coarse, scale_factor=2.0) + fine

    x0 = layer("stem", features.contiguous(memory_format=torch.channels_last)).relu_()
    x1 = layer("think1", layer("down1", x0, 2).relu_()).relu_()
    x2 = layer("think2", layer("down2", x1, 2).relu_()).relu_()
    x3 = layer("think3", layer("down3", x2, 2).relu_()).relu_()
    x3 = x3 + layer("rethink3", x3).relu_()
    x2 = layer("up2", join(x2, layer("narrow3", x3))).relu_()
    x1 = layer("up1", join(x1, layer("narrow2", x2))).relu_()
    x0 = layer("up0", join(layer("skip", x0), layer("narrow1", x1)).relu_()).relu_()
    return pixel_shuffle(layer("head", x0), 2)

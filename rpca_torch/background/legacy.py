"""What version 1 of the subtractor stored, and what programs exported with it call."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from .mask import find_masks


def upgrade_noise(noise: Tensor) -> Tensor:
    """`features.Noise` from version 1's variances of luma, chroma and gradient at each corner."""
    if len(noise) != 3:
        return noise
    luma, chroma, gradient = avg_pool2d(noise.float(), 2, ceil_mode=True).sqrt()
    planes = [0.7 * luma, luma, luma, chroma, torch.minimum(0.8 * luma, gradient)]
    return torch.stack(planes).to(noise.dtype)


@torch.library.custom_op("rpca_torch::masks", mutates_args=())
def masks(frames: Tensor, backgrounds: Tensor, noise: Tensor, sensitivity: float) -> Tensor:
    return find_masks(frames, backgrounds, upgrade_noise(noise), sensitivity).contiguous()


masks.register_fake(lambda frames, *_: frames.new_empty(frames.shape[:3], dtype=torch.bool))

"""What earlier versions of the subtractor stored, and what programs exported with them call."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from .mask import find_masks
from .view import View


def upgrade_view(basis: Tensor, noise: Tensor, reference: Tensor) -> list[View]:
    """The view of versions 1 and 2, if fitted. Only a shaking camera had a ``reference``."""
    if not basis.numel():
        return []
    noise = upgrade_noise(noise)
    if not reference.numel():
        return [View(basis, noise)]
    known = torch.ones_like(noise[0], dtype=torch.bool)
    return [View(basis, noise, known, ~known)]


def upgrade_state(state: dict[str, Tensor], prefix: str) -> None:
    """Rename the entries of a model of version 1 or 2, which start with ``prefix``."""
    names = "basis", "noise", "reference"
    if all(prefix + name in state for name in names):
        for view in upgrade_view(*(state.pop(prefix + name) for name in names)):
            state.update(view.state_dict(prefix=f"{prefix}view.0."))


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

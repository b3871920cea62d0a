"""An alpha channel that torchvision's transforms move and scale, but do not recolour.

As a `Mask` it would lose its soft edges in a resize, and stay in 0..255 after `ToDtype`. As a plain
`Image` it would be normalised and jittered. To import this takes seconds, as torchvision does.
"""

from torch import Tensor
from torchvision import tv_tensors
from torchvision.transforms.v2 import functional


class Alpha(tv_tensors.Image):
    """The opacity that goes with a grey picture, as (..., 1, H, W)."""


class ColourAlpha(Alpha):
    """The opacity that goes with an RGB picture, as (..., 1, H, W)."""


_RECOLOURING = (
    functional.adjust_brightness,
    functional.adjust_contrast,
    functional.adjust_gamma,
    functional.adjust_hue,
    functional.adjust_saturation,
    functional.adjust_sharpness,
    functional.autocontrast,
    functional.equalize,
    functional.erase,
    functional.gaussian_noise,
    functional.grayscale_to_rgb,
    functional.invert,
    functional.jpeg,
    functional.normalize,
    functional.permute_channels,
    functional.posterize,
    functional.rgb_to_grayscale,
    functional.solarize,
)
"""A blur is not among these: an object that is blurred has a blurred outline too."""


def _unchanged(alpha: Tensor, *arguments: object, **keywords: object) -> Tensor:
    return alpha


def _dimensions_of_picture(alpha: Tensor) -> list[int]:
    """`RandomPhotometricDistort` and its like refuse a sample whose images differ in channels."""
    return [3, *alpha.shape[-2:]]


# This is torchvision's documented way, and concerns our own classes alone.
for _function in _RECOLOURING:
    functional.register_kernel(_function, Alpha)(_unchanged)
functional.register_kernel(functional.get_dimensions, ColourAlpha)(_dimensions_of_picture)

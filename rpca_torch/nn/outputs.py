"""What the subtractor returns, from its backgrounds and its probabilities."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..imaging.images import to_unit
from ..masks import at_full_size, enlarged
from .frames import MaskedOutput, pick


class Parts(NamedTuple):
    """For some frames. Each part is made only if the output needs it."""

    backgrounds: Callable[[], Tensor]
    """(T, H, W, C) floats in 0..1."""
    probabilities: Callable[[], Tensor]
    """As a `Masker` gives them."""


def shape_output(
    output: MaskedOutput | None, frames: Tensor, parts: Parts, delta: float
) -> Tensor | tuple[Tensor, Tensor, Tensor]:
    """The ``output`` for (..., C, H, W) frames, or else their background, foreground and mask."""
    dtype = frames.dtype if frames.is_floating_point() else torch.float32
    size = frames.shape[-2:]

    def planes(part: Tensor) -> Tensor:
        return part.permute(0, 3, 1, 2).contiguous().view(*frames.shape[:-3], part.shape[3], *size)

    def layers() -> tuple[Tensor, Tensor]:
        background = planes(parts.backgrounds())
        foreground = to_unit(frames).contiguous() - background
        if delta:
            foreground = torch.nn.functional.softshrink(foreground, delta)
        return background.to(dtype), foreground.to(dtype)

    if output == "background" or output == "foreground" or output == "append":
        return pick(output, frames, *layers())
    if output == "probability":
        return planes(at_full_size(parts.probabilities(), *size)[..., None].to(dtype))
    mask = planes(enlarged(parts.probabilities(), *size)[..., None])
    if output == "mask":
        return mask.to(dtype)
    if output == "cutout":
        return to_unit(frames).to(dtype).contiguous() * mask
    return *layers(), mask

"""What the modules have in common: checking the frames that come in, and picking what goes out."""

import math
import warnings
from typing import Literal, TypeVar, get_args

import torch
from torch import Tensor

from ..imaging.images import is_traced

Output = Literal["background", "foreground", "append"]
MaskOnly = Literal["mask", "probability", "cutout"]
MaskedOutput = Literal[Output, MaskOnly]
T = TypeVar("T")

_MOST_CHANNELS = 4
_MEAN_OVERSHOOT = 0.05
"""How far beyond 0..1 a frame may lie on average. Noise of deviation 0.1 on black gives 0.04."""
_PEAK_OVERSHOOT = 1.0


def check_frames(
    frames: Tensor,
    layouts: dict[int, str],
    device: torch.device | None = None,
    *,
    feature_maps: bool = False,
) -> Tensor:
    """Return a plain tensor, if it is float or uint8, in one of ``layouts``, and on ``device``.

    ``layouts`` names the layout for each number of dimensions; all end in (C, H, W). Where
    ``feature_maps`` are welcome, a shape that only looks like another layout gets a warning.
    """
    if not isinstance(frames, Tensor):
        raise TypeError(f"frames must be a tensor, got {type(frames).__name__}")
    if frames.ndim not in layouts or 0 in frames.shape:
        expected = " or ".join(layouts.values())
        raise ValueError(f"frames must have shape {expected}, got {tuple(frames.shape)}")
    if _has_channels_before_time(frames):
        doubt = (
            f"frames must have shape {layouts[frames.ndim]}, but {tuple(frames.shape)} looks like "
            f"({'B, ' * (frames.ndim - 4)}C, T, H, W): if it is, pass frames.transpose(-4, -3)"
        )
        if not feature_maps:
            raise ValueError(doubt)
        if not is_traced():
            warnings.warn(doubt, stacklevel=1)
    if not frames.is_floating_point() and frames.dtype != torch.uint8:
        raise TypeError(f"frames must be uint8, or float in 0..1, got {frames.dtype}")
    if device is not None and frames.device != device:
        raise ValueError(
            f"the frames are on {frames.device}, but the module is on {device}: "
            "move one of them with .to()"
        )
    # A tracer's own subclass must stay; torchvision's would cost a dispatch in every operation.
    return frames if torch.compiler.is_compiling() else frames.as_subclass(Tensor)


def check_range(frames: Tensor) -> bool:
    """Refuse (..., C, H, W) floats on another scale than 0..1, and say whether all are finite."""
    limits = _limits(frames)
    if not all(map(math.isfinite, limits)):
        check_range(frames.nan_to_num(0.0, 0.0, 0.0))
        return False
    if span := foreign_range(frames, limits):
        raise ValueError(
            f"float frames must be in 0..1, but these span {span}: "
            "divide 0..255 by 255, and normalise after this module, not before it"
        )
    return True


def foreign_range(frames: Tensor, limits: list[float] | None = None) -> str | None:
    """The span of floats that are plainly on another scale than 0..1, as text.

    The overshoot of bicubic resizing or of added noise is no other scale.
    """
    low, high = limits or _limits(frames)
    if not (peak := max(-low, high - 1)) > _MEAN_OVERSHOOT:
        return None
    if peak <= _PEAK_OVERSHOOT:
        frames = frames.detach()
        overshoot = (frames - frames.clamp(0, 1)).abs_().mean((-3, -2, -1))
        if overshoot.max() <= _MEAN_OVERSHOOT:
            return None
    return f"{low:.3g}..{high:.3g}"


def check_output(output: T, kinds: object = Output) -> T:
    if output not in get_args(kinds):
        raise ValueError(f"output must be one of {get_args(kinds)}, got {output!r}")
    return output


def pick(output: Output, frames: Tensor, background: Tensor, foreground: Tensor) -> Tensor:
    """The background, the foreground's magnitude, or ``frames`` with that as further channels.

    All are (..., C, H, W). The result has the dtype and the scale of ``background``.
    """
    if output == "background":
        return background
    if output == "foreground":
        return foreground.abs()
    if frames.shape[-1] <= _MOST_CHANNELS < frames.shape[-3] and not is_traced():
        warnings.warn(
            f"to append channels, frames must end in (C, H, W), but {tuple(frames.shape)} looks "
            "like (H, W, C): if it is, pass frames.movedim(-1, -3)",
            stacklevel=1,
        )
    frames = frames if frames.is_floating_point() else frames.to(background.dtype) / 255
    return torch.cat([frames, foreground.abs()], dim=-3)


def _has_channels_before_time(frames: Tensor) -> bool:
    """Whether it would be one or three frames, of more channels than any picture has."""
    if frames.ndim < 4:
        return False
    count, channels, _, width = frames.shape[-4:]
    # The count comes last, so that an export with a dynamic one is not tied to its value.
    return channels > _MOST_CHANNELS and width > _MOST_CHANNELS and count in (1, 3)


def _limits(frames: Tensor) -> list[float]:
    """Frames that are traced or transformed have no values to look at, and pass as 0..1."""
    if not frames.is_floating_point() or not has_values(frames):
        return [0.0, 1.0]
    return torch.stack(torch.aminmax(frames.detach())).tolist()


def has_values(frames: Tensor) -> bool:
    return not (is_traced() or torch._C._are_functorch_transforms_active() or frames.is_meta)

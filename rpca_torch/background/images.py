"""Small operations on stacks of frames."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

P = ParamSpec("P")
T = TypeVar("T")

LEVEL = 1 / 255
"""One step of 8-bit video."""

DETAIL_PIXELS = 130_000
"""Masks and noise are worked out on at most this many pixels."""
COARSE_PIXELS = 33_000
"""Shake and outlines are worked out on at most this many."""


def to_unit(frames: Tensor) -> Tensor:
    """As float32 in 0..1."""
    return frames.float() if frames.is_floating_point() else frames.float().mul_(LEVEL)


def to_bytes_(frames: Tensor) -> Tensor:
    """Round floats in 0..1 to uint8, perhaps using them as scratch memory."""
    if frames.device.type == "cpu" and frames.is_contiguous():  # one vectorised pass, not three
        rows = frames.numpy().reshape(len(frames), -1)
        return torch.from_numpy(cv2.convertScaleAbs(rows, alpha=255)).view(frames.shape)
    return frames.mul_(255).round_().to(torch.uint8)


def reduction(height: int, width: int, pixels: int) -> int:
    """The least whole factor to divide the sides by that leaves at most ``pixels``."""
    return math.ceil(math.sqrt(height * width / pixels))


def reduced_size(height: int, width: int, pixels: int) -> tuple[int, int]:
    factor = reduction(height, width, pixels)
    return -(-height // factor), -(-width // factor)


def resize(
    image: np.ndarray, size: tuple[int, int], interpolation: int = cv2.INTER_AREA
) -> np.ndarray:
    """Resize to (height, width), keeping a channel axis of length 1."""
    if image.shape[:2] == size:
        return image
    return cv2.resize(image, size[::-1], interpolation=interpolation).reshape(
        *size, *image.shape[2:]
    )


def shrink(frame: Tensor, size: tuple[int, int]) -> np.ndarray:
    """One frame, area-averaged, as uint8 on the CPU for the work that OpenCV does."""
    if frame.is_floating_point():
        frame = to_bytes_(frame.detach().float().clamp(0, 1))
    return resize(np.ascontiguousarray(frame.cpu().numpy()), size)


def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    width = 2 * round(2.2 * sigma) + 1
    return cv2.GaussianBlur(image, (width, width), sigma)


def is_traced() -> bool:
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def runs_on_cpu(device: torch.device) -> bool:
    """Whether to take a CPU's short cuts. A GPU or a tracer wants few operators and no branches."""
    return device.type == "cpu" and not is_traced()


def constant(make: Callable[P, T]) -> Callable[P, T]:
    """Keep the tensors that a function makes, so that a device is sent them only once."""
    kept: Callable[..., T] = functools.lru_cache(32)(torch.inference_mode(False)(make))

    @functools.wraps(make)
    def get(*args: P.args, **kwargs: P.kwargs) -> T:
        return (make if is_traced() else kept)(*args, **kwargs)

    return get


def box_mean(planes: Tensor) -> Tensor:
    """The mean of each 3×3 neighbourhood of (C, h, w) or (T, C, h, w) planes."""
    if not runs_on_cpu(planes.device):
        return avg_pool2d(pad(planes, (1, 1, 1, 1), "replicate"), 3, 1)
    planes = torch.cat([planes[..., :1, :], planes, planes[..., -1:, :]], -2)
    planes = planes[..., :-2, :] + planes[..., 1:-1, :] + planes[..., 2:, :]
    planes = torch.cat([planes[..., :1], planes, planes[..., -1:]], -1)
    return (planes[..., :-2] + planes[..., 1:-1] + planes[..., 2:]) / 9


def sum_channels(image: np.ndarray) -> np.ndarray:
    """As ``image.sum(-1)``, which is slow over so short an axis."""
    return functools.reduce(np.add, (image[..., channel] for channel in range(image.shape[-1])))


def noise_deviation(frames: Sequence[Tensor]) -> float:
    """The standard deviation of the sensor's noise, from consecutive frames."""
    samples = torch.stack([to_unit(frame[::3, ::3]).flatten()[::5] for frame in frames])
    changes = samples.diff(dim=0).abs() if len(frames) > 1 else samples * 0
    spread = max(float(changes.median()) / 0.6745, LEVEL)
    for _ in range(3):  # what moves is trimmed off; rounding makes the median alone too coarse
        spread = float(changes[changes <= 3 * spread + LEVEL].square().mean().sqrt())
    return max(spread / math.sqrt(2), LEVEL / math.sqrt(12))


def median(values: Tensor) -> Tensor:
    """Along the first axis. CUDA refuses torch's own in deterministic mode, for its indices."""
    if values.is_cpu:
        return values.median(0).values
    return values.sort(0).values[(len(values) - 1) // 2]


def masked_median(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The median along the first axis over ``keep``, which must hold somewhere on that axis."""
    ordered = np.where(keep, values, np.inf)
    ordered.sort(0)
    middle = np.broadcast_to((keep.sum(0, keepdims=True) - 1) // 2, (1, *values.shape[1:]))
    return np.take_along_axis(ordered, middle, 0)[0]

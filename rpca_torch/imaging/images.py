"""Small operations on stacks of frames."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

import cv2
import numpy as np
import torch
from torch import Tensor

from ..falc.tensors import is_cpu

P = ParamSpec("P")
T = TypeVar("T")

LEVEL = 1 / 255
"""One step of 8-bit video."""


def to_unit(frames: Tensor) -> Tensor:
    """As float32 in 0..1."""
    return frames.float() if frames.is_floating_point() else frames.float().mul_(LEVEL)


def to_bytes_(frames: Tensor) -> Tensor:
    """Round floats in 0..1 to uint8, perhaps using them as scratch memory."""
    if is_cpu(frames.device) and frames.is_contiguous():  # one vectorised pass, not three
        rows = frames.numpy().reshape(len(frames), -1)
        return torch.from_numpy(cv2.convertScaleAbs(rows, alpha=255)).view(frames.shape)
    return frames.mul_(255).round_().to(torch.uint8)


def quantised(frames: Tensor) -> Tensor:
    """A contiguous uint8 copy of frames that are uint8, or floats in about 0..1."""
    frames = frames.detach()
    if frames.is_floating_point():
        return to_bytes_(frames.float().clamp(0, 1)).contiguous()
    return frames.clone(memory_format=torch.contiguous_format)


def to_bytes(image: np.ndarray) -> np.ndarray:
    """As contiguous uint8, which may share the image's memory."""
    if image.dtype == np.uint8:
        return np.ascontiguousarray(image)
    return cv2.convertScaleAbs(np.maximum(image, 0), alpha=255).reshape(image.shape)


def evenly(items: Sequence[T], count: int) -> list[T]:
    """At most ``count`` evenly spaced items, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[round(place)] for place in places]


def reduction(height: int, width: int, pixels: int) -> int:
    """The least whole factor to divide the sides by that leaves at most ``pixels``."""
    return math.ceil(math.sqrt(height * width / pixels))


def to_grey(image: np.ndarray) -> np.ndarray:
    """(H, W), from an (H, W, C) picture in RGB or grey."""
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) if image.shape[2] == 3 else image[..., 0]


def as_jpeg(image: np.ndarray, quality: int = 88) -> bytes:
    """Of a uint8 (H, W, C) picture in RGB or grey."""
    return cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def resize(
    image: np.ndarray, size: tuple[int, ...], interpolation: int = cv2.INTER_AREA
) -> np.ndarray:
    """Resize to (height, width), keeping a channel axis of length 1."""
    if image.shape[:2] == size:
        return image
    return cv2.resize(image, size[::-1], interpolation=interpolation).reshape(
        *size, *image.shape[2:]
    )


def blend(first: Tensor, second: Tensor, share: float) -> Tensor:
    """Two pictures of one type, with this ``share`` of the second."""
    if not runs_on_cpu(first.device):
        mix = torch.lerp(first.float(), second.float(), share)
        return mix if first.is_floating_point() else mix.round_().to(torch.uint8)
    mixed = cv2.addWeighted(first.numpy(), 1 - share, second.numpy(), share, 0)
    return torch.from_numpy(mixed).view(first.shape)


def fill(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Float (h, w, C) ``values`` where the weight is 1, and where it is 0 their surroundings'."""
    weighted = values * weights[..., None]
    if min(weights.shape) < 3:
        around = weighted.sum((0, 1)) / (weights.sum() + 1e-9)
    else:
        coarse = cv2.pyrDown(weights)
        means = np.atleast_3d(cv2.pyrDown(weighted)) / (coarse[..., None] + 1e-9)
        around = resize(fill(means, np.minimum(1, 2 * coarse)), weights.shape, cv2.INTER_LINEAR)
    return weighted + (1 - weights[..., None]) * around


def solve_positive(normal: Tensor, pull: Tensor) -> Tensor:
    """Solve (T, n, n) positive definite systems for (T, n, 1) right sides, as (T, n)."""
    if not torch.compiler.is_compiling():
        return torch.linalg.solve_ex(normal, pull)[0][..., 0]
    # ONNX has no solver. Such a matrix can be eliminated without pivoting.
    rows = torch.cat([normal, pull], 2)
    for index, unit in enumerate(normal.new_ones(normal.shape[1]).diag().split(1, 1)):
        row = rows.narrow(1, index, 1)
        rows = torch.addcmul(rows, unit - rows.narrow(2, index, 1), row / row.narrow(2, index, 1))
    return rows[..., -1]


def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    width = 2 * round(2.2 * sigma) + 1
    return cv2.GaussianBlur(image, (width, width), sigma)


def is_traced() -> bool:
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def runs_on_cpu(device: torch.device) -> bool:
    """Whether to take a CPU's short cuts. A GPU or a tracer wants few operators and no branches."""
    return is_cpu(device) and not is_traced()


def constant(make: Callable[P, T]) -> Callable[P, T]:
    """Keep the tensors that a function makes, so that a device is sent them only once."""
    kept: Callable[..., T] = functools.lru_cache(32)(torch.inference_mode(False)(make))

    @functools.wraps(make)
    def get(*args: P.args, **kwargs: P.kwargs) -> T:
        return (make if is_traced() else kept)(*args, **kwargs)

    return get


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


def masked_median(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The median along the first axis over ``keep``, which must hold somewhere on that axis."""
    ordered = np.where(keep, values, np.inf)
    ordered.sort(0)
    middle = np.broadcast_to((keep.sum(0, keepdims=True) - 1) // 2, (1, *values.shape[1:]))
    return np.take_along_axis(ordered, middle, 0)[0]

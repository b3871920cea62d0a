"""Small operations on stacks of frames."""

import functools
import math
from collections.abc import Iterable, Sequence

import cv2
import numpy as np
import torch
from torch import Tensor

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
    """Round floats in 0..1 to uint8, using them as scratch memory."""
    scaled = frames.mul_(255).add_(0.5)
    if frames.device.type == "cpu":  # NumPy's cast is vectorised, and several times as fast
        return torch.from_numpy(scaled.numpy().astype(np.uint8))
    return scaled.to(torch.uint8)


def reduced_size(height: int, width: int, pixels: int) -> tuple[int, int]:
    """The size after dividing by the least whole factor that leaves at most ``pixels``."""
    factor = math.ceil(math.sqrt(height * width / pixels))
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


def shrink(frames: Iterable[Tensor], size: tuple[int, int]) -> np.ndarray:
    """Area-averaged float32 frames in 0..1 on the CPU, for the work that OpenCV does."""
    shrunk = []
    for frame in frames:
        is_bytes = frame.dtype == torch.uint8
        array = (frame if is_bytes else frame.detach().float()).cpu().contiguous().numpy()
        shrunk.append(resize(array, size) * np.float32(LEVEL if is_bytes else 1))
    return np.stack(shrunk)


def noise_deviation(frames: Sequence[Tensor]) -> float:
    """The standard deviation of the sensor's noise, from consecutive frames."""
    samples = torch.stack([to_unit(frame[::3, ::3]).flatten()[::5] for frame in frames])
    changes = samples.diff(dim=0).abs() if len(frames) > 1 else samples * 0
    spread = max(float(changes.median()) / 0.6745, LEVEL)
    for _ in range(3):  # what moves is trimmed off; rounding makes the median alone too coarse
        spread = float(changes[changes <= 3 * spread + LEVEL].square().mean().sqrt())
    return max(spread / math.sqrt(2), LEVEL / math.sqrt(12))


@functools.cache
def disc(radius: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1, 2 * radius + 1))


def closed(mask: np.ndarray, radius: int) -> np.ndarray:
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, disc(radius))


def opened(mask: np.ndarray) -> np.ndarray:
    return cv2.morphologyEx(mask, cv2.MORPH_OPEN, disc(1))


def label(mask: np.ndarray, connectivity: int = 8) -> tuple[int, np.ndarray]:
    """The number of regions, counting the background as region 0, and their uint16 labels."""
    return cv2.connectedComponents(mask, connectivity=connectivity, ltype=cv2.CV_16U)


def masked_median(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The median along the first axis over ``keep``, which must hold somewhere on that axis."""
    ordered = np.sort(np.where(keep, values, np.inf), axis=0)
    middle = np.broadcast_to((keep.sum(0, keepdims=True) - 1) // 2, (1, *values.shape[1:]))
    return np.take_along_axis(ordered, middle, 0)[0]


def median(values: np.ndarray) -> np.ndarray:
    """The lower median along the first axis. Sorting is vectorised, and beats ``np.median``."""
    return np.sort(values, axis=0)[(len(values) - 1) // 2]

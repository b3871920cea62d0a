"""The part of the picture to watch."""

from pathlib import Path

import cv2
import numpy as np

from ..background.images import resize
from .errors import UsageError, size_text
from .sources import Reader, read_image


def load_region(path: Path) -> np.ndarray:
    """255 where the image is bright and opaque, and 0 elsewhere."""
    try:
        image = np.atleast_3d(read_image(path, cv2.IMREAD_UNCHANGED))
    except OSError as error:
        raise UsageError(f"--roi: {error}") from error
    brightness = image[..., :3].max(2).astype(np.float32)
    if image.shape[2] == 4:  # painted on a transparent layer, perhaps in black
        brightness = (brightness if brightness.any() else 1) * image[..., 3].astype(np.float32)
    if not brightness.any():
        raise UsageError(f"--roi: {path} is all black, but the region to watch must be bright")
    return (brightness > brightness.max() / 2) * np.uint8(255)


def fit_region(region: np.ndarray, reader: Reader) -> np.ndarray:
    if region.shape not in (reader.source_size, reader.shape[:2]):
        raise UsageError(
            f"--roi: the image has size {size_text(region.shape)}, "
            f"but {reader.source.name} has {size_text(reader.source_size)}"
        )
    return resize(region, reader.shape[:2], cv2.INTER_NEAREST_EXACT)

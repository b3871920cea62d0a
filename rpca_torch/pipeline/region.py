"""The part of the picture to watch: ``--roi`` less ``--ignore``."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ..errors import UsageError, size_text
from ..imaging import Frame
from ..imaging.images import resize
from ..reading.images import read_image
from ..reading.reader import Reader
from ..settings import Area, Settings


class Region(NamedTuple):
    """Where to look, as boolean maps at the size of the frames and at the working size."""

    full: Tensor
    reduced: Tensor


def draw_region(settings: Settings, reader: Reader, device: torch.device) -> Region | None:
    """None for the whole picture."""
    if not settings.roi and not settings.ignore:
        return None
    looked, ignored = draw_areas(settings, reader)
    reduced = _touched(looked) & ~_touched(ignored)
    if not reduced.any():
        raise UsageError(f"--roi and --ignore leave nothing of {reader.source.name} to watch")
    return Region(*(torch.from_numpy(each).to(device) for each in (looked & ~ignored, reduced)))


def draw_areas(settings: Settings, reader: Reader) -> tuple[np.ndarray, np.ndarray]:
    """Boolean maps at the size of the frames: what is looked at, and what is ignored."""
    size = reader.shape[:2]
    looked, ignored = np.full(size, not settings.roi), np.zeros(size, bool)
    for area in settings.roi:
        looked |= _draw("--roi", area, reader)
    for area in settings.ignore:
        ignored |= _draw("--ignore", area, reader)
    return looked, ignored


def _touched(area: np.ndarray) -> np.ndarray:
    return Frame(area[..., None].astype(np.float32)).reduced[..., 0] > 0


def _draw(flag: str, area: Area, reader: Reader) -> np.ndarray:
    name, size = reader.source.name, size_text(reader.source_size)
    if isinstance(area, Path):
        picture = _load(flag, area)
        if picture.shape not in (reader.source_size, reader.shape[:2]):
            given = size_text(picture.shape)
            raise UsageError(f"{flag}: the image has size {given}, but {name} has {size}")
    else:
        picture = np.zeros(reader.source_size, np.uint8)
        cv2.fillPoly(picture, [np.array(area, np.int32)], 1)
        if not picture.any():
            raise UsageError(f"{flag}: the polygon lies outside the {size} pixels of {name}")
    return resize(picture, reader.shape[:2], cv2.INTER_NEAREST_EXACT) > 0


def _load(flag: str, path: Path) -> np.ndarray:
    """1 where the image is bright and opaque, and 0 elsewhere."""
    try:
        image = np.atleast_3d(read_image(path, cv2.IMREAD_UNCHANGED))
    except OSError as error:
        raise UsageError(f"{flag}: {error}") from error
    brightness = image[..., :3].max(2).astype(np.float32)
    if image.shape[2] == 4:  # painted on a transparent layer, perhaps in black
        brightness = (brightness if brightness.any() else 1) * image[..., 3].astype(np.float32)
    if not brightness.any():
        raise UsageError(f"{flag}: {path} is all black, but the area that it marks must be bright")
    return (brightness > brightness.max() / 2).view(np.uint8)

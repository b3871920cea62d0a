"""A folder of images as a video."""

import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np

from ..errors import VideoError
from .source import DEFAULT_RATE, MAX_SIDE, Frame, check_size

_IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}


class ImageFolder:
    """The images in a folder, in natural order (f2 before f10), at 25 frames a second."""

    rate, pixel_aspect = DEFAULT_RATE, Fraction(1)

    def __init__(self, folder: Path) -> None:
        self.name = str(folder)
        self.warnings: list[str] = []
        self.paths = sorted(filter(_is_image, folder.iterdir()), key=_natural_key)
        if not self.paths:
            raise VideoError(f"{folder}: the folder holds no images")
        self.count_from_header: int | None = len(self.paths)

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        first = None
        for index, path in enumerate(self.paths):
            if (seconds := float(index / self.rate)) < start - 1e-6:
                continue
            try:
                image = read_image(path)
            except VideoError as error:
                if first is None and path == self.paths[-1]:
                    raise
                if (message := f"skipped {error}") not in self.warnings:
                    self.warnings.append(message)
                continue
            first = image if first is None else first
            if (image.shape[:2], image.dtype) != (first.shape[:2], first.dtype):
                raise VideoError(
                    f"{path}: its size is {_describe(image)}, "
                    f"but the images before it are {_describe(first)}"
                )
            yield Frame(image, seconds)


def read_image(path: Path, flags: int = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR) -> np.ndarray:
    try:
        image = cv2.imdecode(np.frombuffer(path.read_bytes(), np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise VideoError(
            f"{path}: it is not an image of at most {MAX_SIDE}×{MAX_SIDE}, or is damaged"
        )
    check_size(str(path), *image.shape[:2])
    return image


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in _IMAGE_SUFFIXES and path.name[0] != "." and path.is_file()


def _natural_key(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _describe(image: np.ndarray) -> str:
    return f"{image.shape[1]}×{image.shape[0]} at {8 * image.itemsize} bits"

"""A folder of images, or a TIFF of many pages."""

import bisect
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, ImageSequence

from ..errors import VideoError
from ..imaging import Frame
from ..imaging.images import evenly
from .ffmpeg.timing import usual_step
from .inputs import TIFF_SUFFIXES, images_in, videos_in
from .photos import PILLOW_ERRORS, capture_times
from .source import DEFAULT_RATE, INSTANT, MAX_SIDE, Source, Start, Warn, check_size

_AS_STORED = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
_BATCH_BYTES = 2**26
_METAMORPH_PLANES = 33629
"""The TIFF tag with an entry for each plane that MetaMorph has put into one page."""


class _Page(NamedTuple):
    path: Path
    number: int


class Images(Source):
    """The images in natural order (f2 before f10), at their capture times or a steady rate."""

    def __init__(self, path: Path, fps: Fraction | None = None, warn: Warn | None = None) -> None:
        super().__init__(str(path), warn)
        self._omissions: list[str] = []
        omit = self._omissions.append
        paths = _images_in(path, omit) if path.is_dir() else [path]
        self._pages = [
            _Page(path, number) for path in paths for number in _page_numbers(path, omit)
        ]
        self.count_from_header, self.rate = len(self._pages), fps or DEFAULT_RATE
        self._times = [float(index / self.rate) for index in range(len(self._pages))]
        if len(paths) == len(self._pages) and (taken := capture_times(paths, self.warn)):
            # Their times are differences on the camera's clock, so they are shown by that.
            instant, self._times = taken[0].replace(tzinfo=UTC).timestamp(), taken[1]
            self.start = Start(instant, "the photos' EXIF data", UTC)
            if step := usual_step(self._times):
                self.playback_rate = self.rate
                self.rate = 1 / Fraction(max(step, 0.001)).limit_denominator(1000)

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        for message in self._omissions:
            self.warn(message)
        first = bisect.bisect_left(self._times, start - INSTANT)
        return self._read(range(first, len(self._times)), quiet=False)

    def sample(self, start: float, end: float, span: int, count: int) -> Iterator[Frame]:
        first, last = (bisect.bisect_left(self._times, seconds) for seconds in (start, end))
        return self._read(evenly(range(first, min(last, first + span)), count), quiet=True)

    def photo(self, seconds: float) -> str:
        path = self._pages[max(0, bisect.bisect(self._times, seconds + INSTANT) - 1)].path
        return "" if str(path) == self.name else path.name

    def filmed_at(self, seconds: float) -> datetime | None:
        """EXIF data names no zone, so this computer's is taken."""
        time = self.time_of_day(seconds)
        return time and time.astimezone(UTC)

    def _read(self, indices: Sequence[int], quiet: bool) -> Iterator[Frame]:
        first = None
        pages = [self._pages[index] for index in indices]
        for index, page, image in zip(indices, pages, _decoded(pages), strict=True):
            name = f"{page.path}, page {page.number + 1}" if page.number else str(page.path)
            if image is None and not quiet:
                if first is None and index == indices[-1]:
                    raise _unreadable(name)
                self.warn(f"skipped {_unreadable(name)}")
            if image is None:
                continue
            check_size(name, *image.shape[:2])
            first = image if first is None else first
            if (image.shape[:2], image.dtype) != (first.shape[:2], first.dtype):
                raise VideoError(
                    f"{name}: its size is {_describe(image)}, "
                    f"but the images before it are {_describe(first)}"
                )
            yield Frame(image, self._times[index])


def read_image(path: Path, flags: int = _AS_STORED) -> np.ndarray:
    if not (images := _read_pages(_Page(path, 0), 1, flags)):
        raise _unreadable(str(path))
    check_size(str(path), *images[0].shape[:2])
    return images[0]


def _images_in(folder: Path, warn: Warn) -> list[Path]:
    paths = sorted(images_in(folder), key=natural_key)
    if not paths:
        inner = (path for below in folder.glob("[!.]*/") for path in images_in(below))
        hint = f"; to read each folder in it, pass {folder / '*'}" if any(inner) else ""
        raise VideoError(f"{folder}: the folder holds no images{hint}")
    if videos := videos_in(folder):
        more = f" and {len(videos) - 1} more" if len(videos) > 1 else ""
        warn(
            f"it is read as a folder of images, without the video {videos[0]}{more}; "
            "name videos as inputs to read them"
        )
    return paths


def _decoded(pages: Sequence[_Page]) -> Iterator[np.ndarray | None]:
    """OpenCV goes through all of a TIFF's earlier pages for each read, so it reads many at once."""
    done, most = 0, 1
    while done < len(pages):
        (path, number), count = pages[done], 1
        while count < min(most, len(pages) - done) and pages[done + count] == (
            path,
            number + count,
        ):
            count += 1
        images = _read_pages(pages[done], count, _AS_STORED)
        yield from images
        if not images:
            yield None
        done += max(1, len(images))
        most = min(256, max(1, _BATCH_BYTES // images[0].nbytes)) if images else 1


def _read_pages(first: _Page, count: int, flags: int) -> Sequence[np.ndarray]:
    path, number = first
    try:
        if path.suffix.lower() in TIFF_SUFFIXES and str(path).isascii():  # also beyond 2 GiB
            return cv2.imreadmulti(str(path), number, count, flags=flags)[1]
        if number or count > 1:
            pages = (number, number + count)
            return cv2.imdecodemulti(np.memmap(path, mode="r"), flags, range=pages)[1]
        image = cv2.imdecode(np.frombuffer(path.read_bytes(), np.uint8), flags)
    except cv2.error:
        return []
    return [] if image is None else [image]


def _page_numbers(path: Path, warn: Warn) -> Sequence[int]:
    """A TIFF's pages of one size: the commonest that is no smaller than the first page's."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return [0]
    try:
        with Image.open(path) as tiff:
            planes = np.size(getattr(tiff, "tag_v2", {}).get(_METAMORPH_PLANES, 0))
            sizes = [page.size for page in ImageSequence.Iterator(tiff)]
    except PILLOW_ERRORS:  # it knows fewer pixel formats than OpenCV
        return range(max(1, cv2.imcount(str(path)) if str(path).isascii() else 1))
    if planes > len(sizes):
        warn(f"only the first of the {planes} planes of {path} is read; save it as a plain TIFF")
    counts = Counter(size for size in sizes if math.prod(size) >= math.prod(sizes[0]))
    main = max(counts, key=lambda size: (counts[size], math.prod(size)))
    return [number for number, size in enumerate(sizes) if size == main]


def _unreadable(name: str) -> VideoError:
    return VideoError(f"{name}: it is not an image of at most {MAX_SIDE}×{MAX_SIDE}, or is damaged")


def natural_key(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _describe(image: np.ndarray) -> str:
    return f"{image.shape[1]}×{image.shape[0]} at {8 * image.itemsize} bits"

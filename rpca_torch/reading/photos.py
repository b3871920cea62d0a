"""When photos were taken, from their EXIF data."""

import itertools
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from PIL import ExifTags, Image

from .source import Warn

PILLOW_ERRORS = (OSError, ValueError, SyntaxError, TypeError, Image.DecompressionBombError)

_FASTEST_BURST = 120


def capture_times(paths: Sequence[Path], warn: Warn) -> tuple[datetime, list[float]] | None:
    """The first photo's time and everyone's seconds since, rising, if most photos state one."""
    if not any(map(_taken, paths[:3])):
        return None
    stated = list(map(_taken, paths))
    known = [time for time in stated if time is not None]
    if 2 * len(known) <= len(stated):
        return None
    if known != sorted(known):
        warn("the capture times are not in the order of the file names, and are not used")
        return None
    offsets = [(time - known[0]).total_seconds() if time else 0.0 for time in stated]
    seconds = itertools.accumulate(offsets, max)  # a photo without one joins the last that has
    bursts = [(start, len(list(same))) for start, same in itertools.groupby(seconds)]
    if max(count for _, count in bursts) > _FASTEST_BURST:  # copies of one photo's data
        return None
    # Most cameras state whole seconds, so photos that share a time share the second after it.
    rooms = [min(1.0, b - a) for (a, _), (b, _) in itertools.pairwise(bursts)] + [1.0]
    return known[0], [
        start + room * index / count
        for (start, count), room in zip(bursts, rooms, strict=True)
        for index in range(count)
    ]


def _taken(path: Path) -> datetime | None:
    """``DateTime`` is not read, as editors set it to when they saved the file."""
    try:
        with Image.open(path) as photo:
            if photo.format == "PNG" and "exif" not in photo.info:
                return None  # or Pillow would decode the pixels to look behind them
            tags = photo.getexif().get_ifd(ExifTags.IFD.Exif)
        text = str(tags.get(ExifTags.Base.DateTimeOriginal, "")).strip("\0 ")
        digits = str(tags.get(ExifTags.Base.SubsecTimeOriginal, "")).strip("\0 ")
        fraction = timedelta(seconds=float(f"0.{digits}") if digits.isdecimal() else 0)
        return datetime.strptime(text, "%Y:%m:%d %H:%M:%S") + fraction
    except PILLOW_ERRORS:
        return None

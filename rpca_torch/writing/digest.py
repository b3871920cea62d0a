"""``digest.mp4``: the clips of a folder's events in one video, in order of time."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import timedelta
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from ..errors import VideoError, clock
from ..folder.ownership import DIGEST_MARK, is_digest
from ..folder.record import Row
from ..imaging.images import resize
from ..reading.opening import open_input
from ..reading.reader import Reader
from ..reading.source import Warn
from ..settings import Settings
from ..threads import ahead
from .captions import draw_caption
from .catalogue import Listing, short_names, span_in_file, time_of_day
from .encoding.codecs import DIGEST_H264
from .encoding.encoder import VideoWriter
from .staging import Staging

if TYPE_CHECKING:
    from av.container.core import Chapter

_RATE = Fraction(30)
"""The most frames in a second. Slower clips keep their own times."""
_LEAST_SIZE = 360, 640
"""Smaller clips are enlarged, so that the caption can be read."""
_MOST_SIZE = 720, 1280
_AHEAD = 4
"""How many pictures are made while the encoder works."""
_MILLISECOND = Fraction(1, 1000)


class _Part(NamedTuple):
    """One event of the digest."""

    row: Row
    camera: str
    lead: float
    """The seconds of its clip before it begins."""

    def caption(self, since_start: float) -> str:
        """Photos are not played at their own pace, so their caption's clock stands still."""
        since_start = 0 if self.row.get("first_photo") else since_start
        if time := time_of_day(self.row):
            when = f"{time + timedelta(seconds=since_start):%Y-%m-%d %H:%M:%S}"
        else:
            when = clock(int(max(0, span_in_file(self.row)[0] + since_start)))[:-3]
        camera = Path(self.row["file"]).name if self.row.get("file_seconds") else self.camera
        text = "  ".join(filter(None, [when, camera, self.row.get("label")]))
        return text.encode(errors="replace").decode()


def write_digest(path: Path, listings: Sequence[Listing], warn: Warn) -> bool:
    """Return whether there was anything to write. If not, an earlier digest is removed."""
    names = short_names([listing.name for listing in listings])
    parts = [_Part(r, names[each.name], each.lead(r)) for each in listings for r in each.events]
    parts.sort(key=lambda part: part.row.get("start_time") or "~")
    sizes = [_size_of(path.parent, part) for part in parts]
    if missing := sizes.count(None):
        warn(f"it lacks {missing} of {len(parts)} events, whose clips are missing or damaged")
    if not any(sizes):
        warn("it is not written, as there is no event to show")
        if is_digest(path):
            path.unlink()
        return False
    largest = np.max([size for size in sizes if size], 0).clip(_LEAST_SIZE, _MOST_SIZE)
    size = tuple(int(side) // 2 * 2 for side in largest)
    playable = [part for part, own in zip(parts, sizes, strict=True) if own]
    with Staging() as staging:
        writer = VideoWriter(staging.draft(path), size, _RATE, DIGEST_H264)
        try:
            writer.container.metadata["comment"] = DIGEST_MARK
            writer.container.set_chapters([*_play(writer, path.parent, playable, size, warn)])
            writer.close()
        except BaseException:
            writer.abandon()
            raise
    return True


def _open(folder: Path, part: _Part, warn: Warn | None = None) -> closing[Reader]:
    return closing(open_input(str(folder / part.row["clip"]), Settings(), warn, quiet=True))


def _warn_of(part: _Part, warn: Warn, message: str) -> None:
    warn(f"{part.row['clip']}: {message}")


def _size_of(folder: Path, part: _Part) -> tuple[int, ...] | None:
    """None if its clip cannot be played."""
    if not part.row["clip"]:
        return None
    try:
        with _open(folder, part) as reader:
            return reader.shape[:2]
    except VideoError:
        return None


def _play(
    writer: VideoWriter, folder: Path, parts: Sequence[_Part], size: tuple[int, ...], warn: Warn
) -> Iterator["Chapter"]:
    """Write each part's frames, and yield its chapter. Times are counted in frames at `_RATE`."""
    begins = 0
    for number, part in enumerate(parts, 1):
        written = begins - 1
        with (
            _open(folder, part, partial(_warn_of, part, warn)) as reader,
            closing(ahead(_pictures(reader, part, size), _AHEAD)) as pictures,
        ):
            for tick, picture in pictures:
                written = begins + tick
                writer.write(picture, float(written / _RATE))
            ends = written + max(1, round(_RATE / reader.source.rate))
        if number == len(parts) and ends - 1 > written:  # only the last frame gives the length
            writer.write(picture, float((ends - 1) / _RATE))
        yield {
            "id": number,
            "start": round(begins / _RATE / _MILLISECOND),
            "end": round(ends / _RATE / _MILLISECOND),
            "time_base": _MILLISECOND,
            "metadata": {"title": part.caption(0)},
        }
        begins = ends


def _pictures(
    reader: Reader, part: _Part, size: tuple[int, ...]
) -> Iterator[tuple[int, np.ndarray]]:
    """The frames that `_RATE` has room for, each after its time in frames at that rate."""
    last = -1
    for frame in reader:
        if (tick := round(frame.seconds * _RATE)) > last:
            picture = _letterboxed(frame.image_bytes, size)
            draw_caption(picture, part.caption(frame.seconds - part.lead))
            yield (last := tick), picture


def _letterboxed(image: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    scale = min(size[0] / image.shape[0], size[1] / image.shape[1])
    height, width = (max(1, round(side * scale)) for side in image.shape[:2])
    top, left = (size[0] - height) // 2, (size[1] - width) // 2
    picture = np.zeros((*size, 3), np.uint8)
    way = cv2.INTER_AREA if scale <= 0.5 else cv2.INTER_LINEAR
    picture[top : top + height, left : left + width] = resize(image, (height, width), way)
    return picture

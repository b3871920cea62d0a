"""From decoded pictures to those that a player shows, by FFmpeg's filters.

In this order, a picture is deinterlaced, cropped, turned upright, and given square pixels.
"""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import av
import av.filter
import numpy as np

from .decoder import Picture
from .framing import Framing, Margins

Filter = tuple[str, str]
"""The name of one of FFmpeg's filters, and its arguments."""

_DEINTERLACE = "bwdif", "mode=send_frame:deint=interlaced"
"""One picture for each frame, at the time of its first field. Progressive frames pass unchanged."""


class Orientation(NamedTuple):
    """One of the eight. A picture is transposed first, and then flipped."""

    transposes: bool = False
    flips_across: bool = False
    flips_down: bool = False

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "Orientation":
        """The nearest to its display matrix, which takes (x, y) to (ax + cy, bx + dy)."""
        if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
            return cls()
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
        if abs(b) + abs(c) > abs(a) + abs(d):
            return cls(True, c < 0, b < 0)
        return cls(False, a < 0, d < 0)

    @property
    def is_mirror(self) -> bool:
        return sum(self) % 2 == 1

    def filters(self) -> list[Filter]:
        steps = ("transpose", "cclock_flip"), ("hflip", ""), ("vflip", "")
        return list(itertools.compress(steps, self))


class Display:
    """Shows one track's pictures, framed and turned as its ``first`` is. Threads may share it."""

    def __init__(self, first: av.VideoFrame, framing: Framing) -> None:
        self._coded_size = first.height, first.width
        self.orientation = Orientation.of(first)
        crop, aspect = framing.crop, framing.pixel_aspect
        height = first.height - crop.top - crop.bottom
        width = first.width - crop.left - crop.right
        if min(height, width) < 1:
            crop, height, width = Margins(), first.height, first.width

        self._geometry = self.orientation.filters()
        if any(crop):
            self._geometry.insert(0, ("crop", f"{width}:{height}:{crop.left}:{crop.top}:exact=1"))
        if self.orientation.transposes:
            height, width, aspect = width, height, 1 / aspect
        self.stored_size = height, width
        """The height and the width of an upright picture, before its pixels are made square."""
        self.size = _widened(height, 1 / aspect), _widened(width, aspect)
        if self.size != self.stored_size:
            self._geometry.append(_scale(self.size))

        self._first_field = None if first.interlaced_frame else framing.first_field
        """That of every picture, if the container tells of fields and the codec does not."""
        has_fields = first.interlaced_frame or bool(self._first_field) or framing.may_have_fields
        self.is_plain = not self._geometry and not has_fields
        """Whether pictures are shown just as they are decoded."""
        needs_more = any(crop) or self.orientation.is_mirror or has_fields
        self.suits_browsers = not needs_more
        """Whether it is enough to turn and stretch the pictures, which every browser does."""

    def show(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        """An interlaced picture waits for the one after it."""
        has_fields = bool(self._first_field)

        def layout(picture: Picture) -> _GraphInput:
            nonlocal has_fields
            frame = picture.frame
            has_fields |= frame.interlaced_frame
            size = frame.height, frame.width
            return _GraphInput(
                size, frame.format.name, frame.colorspace, frame.color_range, has_fields
            )

        for shared, run in itertools.groupby(pictures, layout):
            yield from _filtered(run, shared, self._filters(shared))

    def _filters(self, layout: "_GraphInput") -> list[Filter]:
        filters = [_DEINTERLACE] if layout.has_fields else []
        if self._first_field:
            filters.insert(0, ("setfield", self._first_field))
        if self._geometry:
            # Crops and flips only move pointers, which would leave planes that NumPy misreads.
            filters += [_scale(self._coded_size), *self._geometry, ("copy", "")]
        return filters


class _GraphInput(NamedTuple):
    """What the pictures that go through one graph of filters must have in common."""

    size: tuple[int, int]
    format: str
    colorspace: int
    color_range: int
    has_fields: bool


def _filtered(
    pictures: Iterable[Picture], layout: _GraphInput, filters: list[Filter]
) -> Iterator[Picture]:
    if not filters:
        yield from pictures
        return
    graph = av.filter.Graph()
    graph.threads = 1  # a forked child would hang in freeing a graph whose threads it lacks
    height, width = layout.size
    source = (
        f"video_size={width}x{height}:pix_fmt={layout.format}:time_base=1/1:pixel_aspect=1/1"
        f":colorspace={int(layout.colorspace)}:range={int(layout.color_range)}"
    )
    steps = [("buffer", source), *filters, ("buffersink", "")]
    graph.link_nodes(*(graph.add(name, arguments or None) for name, arguments in steps)).configure()
    times = deque[float]()

    def finished() -> Iterator[Picture]:
        while times:
            try:
                frame = graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
            yield Picture(frame, times.popleft())

    for number, (frame, seconds) in enumerate(pictures):
        frame.pts = number
        times.append(seconds)
        graph.vpush(frame)
        yield from finished()
    graph.vpush(None)
    yield from finished()


def _scale(size: tuple[int, int]) -> Filter:
    return "scale", f"{size[1]}:{size[0]}:flags=bicubic"


def _widened(side: int, factor: Fraction) -> int:
    """Pixels are made square by lengthening a side, which loses no detail. It stays even."""
    return side + 2 * round(side * max(0.0, float(factor) - 1) / 2)

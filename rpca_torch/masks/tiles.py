"""Moving the busy parts of a picture together, so that a CPU need not work on the rest.

With a few small people in view, that saves about a third of a frame's time.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

Box = tuple[slice, slice]
"""Rows and columns of tiles."""

_SIZES = 12
"""How many sizes a picture is packed to. The CPU compiles, and keeps, kernels for each."""
_LEAST_SAVING = 400
"""In tiles. A box lacks the wider view, which is too high a price for a millisecond or two."""


class TilePacker:
    """Boxes round the ``wanted`` tiles of a grid, side by side in the least size that they fit.

    A blank beside a box would look like an edge. So the room between the boxes shows more of the
    picture, mirrored beyond its rim.
    """

    def __init__(self, wanted: np.ndarray) -> None:
        self._grid = rows, columns = wanted.shape
        whole = slice(0, rows), slice(0, columns)
        boxes = sorted(map(_with_margin, _boxes(wanted, whole)), key=_size, reverse=True)
        self.size, self._moves = self._grid, [(whole, whole)]
        for size in _sizes(rows, columns):
            if (places := _packed(boxes, *size)) is not None:
                self.size, self._moves = size, list(zip(boxes, places, strict=True))
                break

    def gather(self, pictures: Sequence[Tensor], side: int) -> Sequence[Tensor]:
        """Pack (T, C, h, w) ``pictures``, in which a tile is ``side`` across."""
        if self.size == self._grid:
            return pictures
        height, width = pictures[0].shape[2:]
        down, across = (side * self._offsets()).repeat(side, 1).repeat(side, 2)
        rows = _mirrored(down + np.arange(down.shape[0])[:, None], height)
        columns = _mirrored(across + np.arange(down.shape[1]), width)
        sources = torch.from_numpy(rows * width + columns).flatten()
        return [
            planes.flatten(2)
            .gather(2, sources.expand(*planes.shape[:2], -1))
            .unflatten(2, rows.shape)
            for planes in pictures
        ]

    def scatter(self, packed: Tensor, out: Tensor, side: int) -> Tensor:
        """Put the boxes back in their places in ``out``."""
        for box, place in self._moves:
            part = _view(out, box, side)
            top, left = (side * max(0, -span.start) for span in box)
            found = _view(packed, place, side)[..., top:, left:]
            part.copy_(found[..., : part.shape[2], : part.shape[3]])
        return out

    def _offsets(self) -> np.ndarray:
        """How far down and across each tile lies in the picture, from its place here."""
        moves = [(place, _offset(box, place)) for box, place in self._moves]
        offsets = np.zeros((2, *self.size), int) + moves[0][1]
        for (rows, columns), offset in sorted(moves, key=lambda move: move[0][0].stop):
            offsets[:, max(0, rows.start - 1) :, max(0, columns.start - 1) :] = offset
        for (rows, columns), offset in moves:
            offsets[:, rows, columns] = offset
        return offsets


def _mirrored(places: np.ndarray, count: int) -> np.ndarray:
    """If the last cell were repeated, an object at the rim would look like a band of light."""
    inward = np.abs(places + 0.5)
    return np.minimum(inward, 2 * count - inward).clip(0, count - 1).astype(int)


def _sizes(rows: int, columns: int) -> list[tuple[int, int]]:
    """The packed sizes that pay for a grid. Things crowd in bands, so they are rather wide."""
    shares = (step / _SIZES for step in range(1, _SIZES))
    sizes = {(math.ceil(rows * share**0.9), math.ceil(columns * share**0.6)) for share in shares}
    return sorted(size for size in sizes if math.prod(size) <= rows * columns - _LEAST_SAVING)


def _boxes(wanted: np.ndarray, box: Box) -> Iterator[Box]:
    """Cut along empty rows and columns for as long as there are any."""
    rows, columns = (_runs(wanted[box].sum(1 - axis) > 0, box[axis].start) for axis in range(2))
    if len(rows) == len(columns) == 1:
        yield rows[0], columns[0]
    elif len(rows) > 1:
        for span in rows:
            yield from _boxes(wanted, (span, box[1]))
    else:
        for span in columns:
            yield from _boxes(wanted, (box[0], span))


def _runs(line: np.ndarray, first: int) -> list[slice]:
    flags = [False, *line.tolist(), False]
    edges = [first + at for at in range(len(line) + 1) if flags[at] != flags[at + 1]]
    return list(map(slice, edges[::2], edges[1::2]))


def _packed(boxes: list[Box], rows: int, columns: int) -> list[Box] | None:
    """Each box's place, as high up as there is room; None if they do not all fit.

    A box moves by an even count of tiles, as the network sees the picture in steps of two.
    """
    if sum(math.prod(_size(box)) for box in boxes) > rows * columns:
        return None
    filled, places = [0] * columns, []
    for box in boxes:
        height, width = _size(box)
        lefts = range(box[1].start % 2, columns - width + 1, 2)
        top, left = min(((max(filled[at : at + width]), at) for at in lefts), default=(rows, 0))
        top += (box[0].start - top) % 2
        if top + height > rows:
            return None
        filled[left : left + width] = [top + height] * width
        places.append((slice(top, top + height), slice(left, left + width)))
    return places


def _with_margin(box: Box) -> Box:
    down, across = box
    return slice(down.start - 1, down.stop + 1), slice(across.start - 1, across.stop + 1)


def _offset(box: Box, place: Box) -> np.ndarray:
    return np.array([[[box[axis].start - place[axis].start]] for axis in range(2)])


def _size(box: Box) -> tuple[int, int]:
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def _view(planes: Tensor, box: Box, side: int) -> Tensor:
    rows, columns = (slice(side * max(0, span.start), side * span.stop) for span in box)
    return planes[..., rows, columns]

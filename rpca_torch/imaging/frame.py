"""The record of one frame, from the decoder to the outputs."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

import cv2
import numpy as np
import torch
from torch import Tensor

from .cells import cell_grid, cell_side
from .images import resize, to_bytes, to_grey

T = TypeVar("T")

MOMENT_SECONDS = 0.06
"""Frames that are so far apart show a walker's motion, and hardly any change of light."""
MOMENT_FRAMES = 3
"""The most frames that are taken for that time."""


def once(make: Callable[["Frame"], T]) -> Callable[["Frame"], T]:
    """Keep what a function makes of a frame's pixels, for all the records that share them."""

    @functools.wraps(make)
    def get(frame: "Frame") -> T:
        if make not in frame._made:
            frame._made[make] = make(frame)
        return frame._made[make]

    return get


class Deferred(NamedTuple):
    """A uint8 picture that is made only when it is needed, as is its reduction."""

    shape: tuple[int, int, int]
    luma: np.ndarray
    image: Callable[[], np.ndarray]
    reduced: Callable[[], np.ndarray]


class Original(NamedTuple):
    """A deep frame before it was stretched over 0..1."""

    values: np.ndarray
    """uint16, in the frame's shape."""
    low: float
    """The value that became 0."""
    high: float
    """The value that became 1."""
    bits: int


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """Nobody changes a frame or its arrays. Each stage adds what it finds with `replace`."""

    pixels: np.ndarray | Deferred
    seconds: float = 0.0
    repeats: bool = False
    """Whether it showed nothing new, so that the frame before stands in with its pixels."""
    number: float = 0
    """Its place in the run. For a frame that was reached by a seek, this is an estimate."""
    motion: np.ndarray | None = None
    """The homography from the cells of the frame before to its own, if the camera moved."""
    cut: float | None = None
    """If a new scene begins with it, the time of the cut. A live run knows that only later."""
    adrift: int = 0
    """How many frames in a row have matched neither the scene nor each other."""
    is_fleeting: bool = False
    """Whether it is of a shot too short to count as a scene. A live run never knows that."""
    pose: np.ndarray = field(default_factory=lambda: np.eye(3))
    """The homography from its cells to a place that it has in common with other frames."""
    change: np.ndarray | None = None
    """How far its `thumbnail` is from that of a frame a moment away, if the camera was at rest."""
    given_side: int = 0
    """A canvas is larger than its frames, but has their cells."""
    original: Original | None = None
    """If an output is to have the input's own values."""
    on_device: Tensor | None = None
    """The same pixels, in RGB or grey, if they came from a GPU and so need not go up again."""
    _made: dict[Callable[..., Any], Any] = field(default_factory=dict)

    @classmethod
    def of(cls, picture: Tensor, **fields: Any) -> Self:
        """From an (H, W, C) tensor on any device, whose memory it may share."""
        picture = picture.detach().cpu()
        picture = picture.float() if picture.is_floating_point() else picture
        return cls(picture.numpy(), **fields)

    def repeated(self, seconds: float = 0.0) -> "Frame":
        """A later frame that shows nothing new."""
        return Frame(self.pixels, seconds, repeats=True, _made=self._made)

    def beside(self, thumbnail: np.ndarray) -> "Frame":
        """With its `change`, from the thumbnail of a frame that is about `MOMENT_SECONDS` away."""
        if thumbnail.shape != self.thumbnail.shape:
            return self
        return replace(self, change=cv2.absdiff(self.thumbnail, thumbnail))

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    @once
    def image(self) -> np.ndarray:
        return self.pixels.image() if isinstance(self.pixels, Deferred) else self.pixels

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape

    @property
    def tensor(self) -> Tensor:
        return torch.from_numpy(self.image)

    def on(self, device: torch.device) -> Tensor:
        """Its pixels on that device."""
        return (self.tensor if self.on_device is None else self.on_device).to(device)

    @property
    def side(self) -> int:
        """Of a cell, in pixels."""
        return self.given_side or cell_side(*self.shape[:2])

    @property
    def cells(self) -> tuple[int, int]:
        """How many rows and columns of them it has."""
        return cell_grid(self.shape, self.side)

    def in_corners(self, reduced: np.ndarray) -> np.ndarray:
        """A picture at the working size, padded to whole cells."""
        size = 2 * self.cells[0], 2 * self.cells[1]
        return _padded(reduced, *size).reshape(*size, *reduced.shape[2:])

    def in_cells(self, reduced: np.ndarray) -> np.ndarray:
        """Each cell's mean of a picture at the working size."""
        return resize(self.in_corners(reduced), self.cells)

    @property
    @once
    def image_bytes(self) -> np.ndarray:
        return to_bytes(self.image)

    @property
    @once
    def reduced(self) -> np.ndarray:
        """At the working size, by averaging."""
        if isinstance(self.pixels, Deferred):
            return self.pixels.reduced()
        image, factor = self.image, self.side // 2
        rows, columns = (-(-size // factor) for size in image.shape[:2])
        if factor == 1 or min(rows, columns) < 2:
            return np.ascontiguousarray(image[::factor, ::factor])
        while factor > 1:
            step = factor if factor % 2 else 2  # OpenCV halves several times as fast
            if step == 3:  # and takes a third as long for this mean as for its own
                image = cv2.blur(image, (3, 3), anchor=(0, 0), borderType=cv2.BORDER_REPLICATE)
            way = cv2.INTER_NEAREST if step == 3 else cv2.INTER_AREA
            image = cv2.resize(image, None, None, 1 / step, 1 / step, way)
            factor //= step
        return _padded(image, rows, columns).reshape(rows, columns, -1)

    @property
    @once
    def reduced_bytes(self) -> np.ndarray:
        return to_bytes(self.reduced)

    @property
    @once
    def grey(self) -> np.ndarray:
        """uint8, with one pixel for each cell."""
        return self.in_cells(to_grey(self.reduced_bytes))

    @property
    @once
    def texture(self) -> np.ndarray:
        """`grey` over the brightness of its surroundings, so that light does not count."""
        lifted = cv2.add(self.grey, 24.0, dtype=cv2.CV_32F)
        ratio = cv2.divide(lifted, cv2.blur(lifted, (25, 25)))
        return cv2.addWeighted(ratio, 170, ratio, 0, -42, dtype=cv2.CV_8U)

    @property
    @once
    def thumbnail(self) -> np.ndarray:
        """A grid of green or grey pixels as uint8: all that is seen of most frames of a scan."""
        stride = max(1, min(self.shape[:2]) // 110)
        if isinstance(self.pixels, Deferred):
            return self.pixels.luma[::stride, ::stride].copy()
        image = np.atleast_3d(self.image)  # a source's grey frames have no axis of channels
        return to_bytes(image[::stride, ::stride, image.shape[2] // 2])


def _padded(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    if (size := image.shape[:2]) == (rows, columns):
        return image
    return cv2.copyMakeBorder(image, 0, rows - size[0], 0, columns - size[1], cv2.BORDER_REPLICATE)

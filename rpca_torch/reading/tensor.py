"""Frames that a program hands over: tensors or RGB arrays, all at hand or one after another."""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ..falc.tensors import is_cpu
from ..imaging import MOMENT_FRAMES, MOMENT_SECONDS, Frame
from ..imaging.images import evenly, quantised
from ..nn.frames import check_range
from .source import DEFAULT_RATE, INSTANT, Source, Warn

_LAYOUTS = "a (C, H, W) tensor, or an (H, W, C) or (H, W) array, with 1 or 3 channels"


class GivenFrames(NamedTuple):
    name: str
    frames: Sequence[Any] | Tensor | np.ndarray | Iterator[Tensor]
    """An iterator gives each once, and any of the others can be read again."""
    first: Tensor
    """As (C, H, W)."""

    @classmethod
    def of(cls, video: Any, first: Any, rest: Iterator[Any]) -> "GivenFrames":
        """Of a ``video`` whose ``first`` frame has been taken from `unbatched`."""
        name = "the tensor" if isinstance(video, Tensor) else "the frames"
        is_at_hand = isinstance(video, Sequence | Tensor | np.ndarray) and not _is_batch(video[0])
        return cls(name, video if is_at_hand else itertools.chain([first], rest), _planes(first))


def unbatched(items: Iterable[Any]) -> Iterator[Any]:
    """The items, with each batch's frames in its place."""
    for item in items:
        yield from item if _is_batch(item) else [item]


class TensorFrames(Source):
    """Frames in RGB or grey, as uint8 or as floats in 0..1, on any device."""

    def __init__(self, given: GivenFrames, fps: Fraction | None, warn: Warn | None) -> None:
        super().__init__(given.name, warn)
        self._frames = given.frames
        self._shape = given.first.shape
        self.rate = fps or DEFAULT_RATE
        self.is_read_once = isinstance(given.frames, Iterator)
        if not isinstance(given.frames, Iterator):
            self.count_from_header = len(given.frames)

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        if isinstance(self._frames, Iterator):
            numbered = enumerate(self._frames)
            wanted = (pair for pair in numbered if pair[0] / self.rate >= start - INSTANT)
            return itertools.starmap(self._frame, wanted)
        return self._read(range(self._first_from(start - INSTANT), len(self._frames)))

    def sample(self, start: float, end: float, span: int, count: int) -> Iterator[Frame]:
        moment = min(MOMENT_FRAMES, math.ceil(MOMENT_SECONDS * self.rate))
        for index in evenly(range(*map(self._first_from, (start, end)))[:span], count):
            frame, other = self._read([index, max(0, index - moment)])
            yield frame.beside(other.thumbnail) if index else frame

    def _first_from(self, seconds: float) -> int:
        indices = range(self.count_from_header or 0)
        return bisect.bisect_left(indices, seconds, key=lambda index: float(index / self.rate))

    def _read(self, indices: Iterable[int]) -> Iterator[Frame]:
        if not isinstance(self._frames, Iterator):
            yield from (self._frame(index, self._frames[index]) for index in indices)

    def _frame(self, index: int, item: Any) -> Frame:
        """Its pixels are a copy, as a decoder may fill the same memory again."""
        planes, seconds = _planes(item), float(index / self.rate)
        if planes.shape != self._shape:
            raise ValueError(
                f"frames must have one size, but frame {index} has the (C, H, W) of "
                f"{tuple(planes.shape)} and the first {tuple(self._shape)}"
            )
        if not check_range(planes):
            raise ValueError(f"frames must be finite, but frame {index} holds NaN or infinity")
        if not is_cpu(planes.device):
            on_device = quantised(planes.permute(1, 2, 0))
            image = on_device.cpu().numpy()
            image = cv2.cvtColor(image, cv2.COLOR_RGB2BGR) if len(planes) == 3 else image[..., 0]
            return Frame(image, seconds, on_device=on_device)
        planes = quantised(planes) if planes.is_floating_point() else planes
        if len(planes) == 3 and planes.stride(0) == 1:  # its channels come last in memory
            return Frame(cv2.cvtColor(planes.permute(1, 2, 0).numpy(), cv2.COLOR_RGB2BGR), seconds)
        return Frame(cv2.merge(list(planes.contiguous().numpy()[::-1])), seconds)


def _is_batch(item: Any) -> bool:
    return getattr(item, "ndim", None) == 4


def _planes(item: Any) -> Tensor:
    """One frame as (C, H, W), which may share the item's memory."""
    if not isinstance(item, Tensor | np.ndarray):
        raise TypeError(f"a frame must be {_LAYOUTS}, got {type(item).__name__}")
    if isinstance(item, Tensor):
        planes = item.detach().as_subclass(Tensor)
    else:
        pixels = torch.from_numpy(np.require(item, requirements=["C", "W"]))
        planes = pixels.movedim(-1, 0) if item.ndim == 3 else pixels[None]
    if planes.ndim != 3 or len(planes) not in (1, 3) or not planes.numel():
        kind = "a tensor" if isinstance(item, Tensor) else "an array"
        raise ValueError(f"a frame must be {_LAYOUTS}, got {kind} of shape {tuple(item.shape)}")
    if not planes.is_floating_point() and planes.dtype != torch.uint8:
        raise TypeError(f"frames must be uint8, or float in 0..1, got {item.dtype}")
    return planes

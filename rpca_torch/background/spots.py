"""Backgrounds and masks for frames whose places in their views are known."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from . import poses
from .finder import Finder
from .images import blend
from .renderer import Renderer
from .view import Placed
from .warp import chosen


class Fade(NamedTuple):
    """A view that is on its way out."""

    renderer: Renderer
    pose: np.ndarray
    """From the new view's canvas to its own."""
    length: int
    done: int = 0


class Spot(NamedTuple):
    """All that it takes to separate one frame, whatever the separator has gone on to since."""

    renderer: Renderer
    field: np.ndarray | None
    """None for a fixed camera's frame in its place."""
    fade: Fade | None

    def is_like(self, other: "Spot") -> bool:
        """Whether one frame would get the same background at both."""
        is_steady = all(spot.field is None and spot.fade is None for spot in (self, other))
        return is_steady and self.renderer is other.renderer


@torch.inference_mode()
def separate(
    frames: Tensor, spots: Sequence[Spot], sensitivity: float = 1.0
) -> tuple[Tensor, Callable[[], Tensor]]:
    """The uint8 backgrounds of (T, H, W, C) frames, which must not be changed.

    Their masks are left to a function, which may run later and in any thread, or not at all.
    """
    runs: list[Placed] = []
    groups = [[*group] for _, group in itertools.groupby(spots, _kind)]
    for group, some in zip(groups, frames.split([*map(len, groups)]), strict=True):
        fields = _uploaded([spot.field for spot in group], frames.device)
        placed = group[0].renderer.runs(some, fields)
        runs += placed if group[0].fade is None else [_faded(placed, some, group)]
    masks = partial(_masks, frames, runs, sensitivity)
    return _joined([run.backgrounds for run in runs]), masks


def _kind(spot: Spot) -> tuple[object, ...]:
    return spot.renderer, spot.field is None, spot.fade and spot.fade.renderer


def _uploaded(fields: list[np.ndarray | None], device: torch.device) -> Tensor | None:
    if fields[0] is None:
        return None
    return torch.from_numpy(np.stack(fields)).to(device, non_blocking=device.type != "mps")  # type: ignore[arg-type]


def _faded(runs: list[Placed], frames: Tensor, spots: list[Spot]) -> Placed:
    """Mix in the outgoing view, where it knows the scene."""
    fade, new = spots[0].fade, _merged(runs)
    assert fade is not None
    own = poses.grid(tuple(new.noise.shape[-2:]))
    fields: list[np.ndarray | None] = [None]
    if spots[0].field is not None or not Finder(fade.renderer.view).is_home(fade.pose):
        places = (own if spot.field is None else own + spot.field for spot in spots)
        fields = [poses.moved(each, fade.pose) - own for each in places]
    old = _merged(fade.renderer.runs(frames, _uploaded(fields, frames.device)))
    backgrounds = torch.empty_like(new.backgrounds, memory_format=torch.contiguous_format)
    for index, spot in enumerate(spots):
        assert spot.fade is not None
        left = 1 - (spot.fade.done + 0.5) / fade.length
        backgrounds[index] = blend(new.backgrounds[index], old.backgrounds[index], left)
    for placed in (old, new):
        if placed.unknown is not None:
            backgrounds = chosen(placed.unknown, new.backgrounds, backgrounds)
    return new._replace(backgrounds=backgrounds)


def _merged(runs: list[Placed]) -> Placed:
    if runs[0].unknown is None:
        return runs[0]._replace(backgrounds=_joined([run.backgrounds for run in runs]))
    return Placed(*(_joined(list(parts)) for parts in zip(*runs, strict=True)))


@torch.inference_mode()
def _masks(frames: Tensor, runs: list[Placed], sensitivity: float) -> Tensor:
    pairs = zip(frames.split([len(run.backgrounds) for run in runs]), runs, strict=True)
    return _joined([placed.masks(some, sensitivity) for some, placed in pairs])


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts)

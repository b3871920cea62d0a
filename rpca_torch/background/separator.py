"""Backgrounds and masks for a run of frames, as the camera moves and the views change."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from . import poses
from .finder import Finder, Position, recognise
from .images import blend
from .layout import after
from .model import MOST_VIEWS, BackgroundModel
from .renderer import Renderer
from .view import Placed, View
from .warp import chosen

_HOME = np.eye(3)
_REMEMBERED_BYTES = 256 * 2**20


class _Fade(NamedTuple):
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
    fade: _Fade | None


class Separator:
    """Applies the current view. A new one fades in, so that the background does not jump.

    `follow` must be told of every frame in turn, and `separate` of those that are wanted.
    """

    def __init__(self, sensitivity: float = 1.0, device: torch.device | None = None) -> None:
        """Views are copied to ``device``, if one is given."""
        self.sensitivity, self.device = sensitivity, device
        self.finder: Finder | None = None
        self.remembered: list[Finder] = []
        """Views of other places, the latest last."""
        self.pose = _HOME
        """From the last frame to the current view's canvas."""
        self.position: Position | None = None
        """Of the last frame that had to be looked for."""
        self._fade: _Fade | None = None
        self._renderer: Renderer

    @property
    def model(self) -> BackgroundModel:
        others = [finder for finder in self.remembered if finder is not self.finder]
        return BackgroundModel(finder.view for finder in [*others, self.finder] if finder)

    @property
    def overlay(self) -> np.ndarray | None:
        """What is known to move with the camera."""
        views = [view for view in self.model.views if not view.is_fixed]
        return views[-1].overlay.cpu().numpy() if views else None

    def switch(self, view: View | Finder, fade: int = 0, pose: np.ndarray = _HOME) -> None:
        """Change to ``view`` over the next ``fade`` frames. The last frame has ``pose`` in it."""
        self._fade = None
        if fade and self.finder is not None:
            self._fade = _Fade(self._renderer, self.pose @ np.linalg.inv(pose), fade)
        self.finder = view if isinstance(view, Finder) else Finder(view)
        self._renderer = Renderer(self.finder.view, self.device)
        self.move_to(pose)

    def move_to(self, pose: np.ndarray, position: Position | None = None) -> None:
        """Take the camera to be at ``pose``. Without a position, the next frame is looked for."""
        assert self.finder is not None
        self.pose, self.position, self._is_home = pose, position, self.finder.is_home(pose)

    def remember(self, finder: Finder) -> None:
        """Keep a view for the camera's return. Those that were left longest ago make room."""
        self.remembered = [*(other for other in self.remembered if other is not finder), finder]
        del self.remembered[: 1 - MOST_VIEWS]
        while sum(other.nbytes for other in self.remembered[1:]) > _REMEMBERED_BYTES:
            del self.remembered[0]

    def serves(self, motion: np.ndarray | None) -> bool:
        """Whether the current view will do for the frame that comes after this motion."""
        assert self.finder is not None
        return motion is None or self.finder.serves(after(self.pose, motion))

    def recall(
        self,
        frame: Tensor,
        fade: int = 0,
        share: float | None = None,
        among: list[Finder] | None = None,
    ) -> bool:
        """Change to a remembered view, if one serves the frame, or knows this ``share`` of it."""
        among = self.remembered if among is None else among
        if not among or (found := recognise(frame, among)) is None:
            return False
        finder, pose = found
        if not (finder.serves(pose) if share is None else finder.coverage(pose) >= share):
            return False
        if finder is self.finder:
            self.move_to(pose)
        else:
            self.switch(finder, fade, pose)
        return True

    def follow(self, frame: Tensor, motion: np.ndarray | None) -> Spot:
        """Take the next frame, which is on the host."""
        self._find(frame, motion)
        if (fade := self._fade) is not None:
            self._fade = fade._replace(done=fade.done + 1) if fade.done + 1 < fade.length else None
        field = None if self._is_home or self.position is None else self.position.field
        return Spot(self._renderer, field, fade)

    def _find(self, frame: Tensor, motion: np.ndarray | None) -> None:
        finder, last = self.finder, self.pose
        assert finder is not None
        if motion is not None or (self.position is None and not self._is_home):
            guess = after(last, motion)
            # An object that fills the picture moves as a scene would, but matches no view.
            found = finder.confirm(frame, [guess] if motion is None else [guess, last])
            found = found or finder.assume(frame, last if self._is_home else guess)
            self.move_to(found.pose, found)

    @torch.inference_mode()
    def separate(
        self, frames: Tensor, spots: Sequence[Spot]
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
        masks = partial(_masks, frames, runs, self.sensitivity)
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

"""Choosing the view for each frame of a run, as the camera moves and the views change."""

import numpy as np
import torch
from torch import Tensor

from .finder import Finder, Position, recognise
from .layout import after
from .model import MOST_VIEWS, BackgroundModel
from .renderer import Renderer
from .spots import Fade, Spot
from .view import View

_HOME = np.eye(3)
_REMEMBERED_BYTES = 256 * 2**20
_COASTING = 12
"""Frames are looked for so long after the last motion, as a passing lorry may only hide it."""


class Separator:
    """Applies the current view. A new one fades in, so that the background does not jump.

    `follow` must be told of every frame in turn, and `spots.separate` of those that are wanted.
    """

    def __init__(self, device: torch.device | None = None) -> None:
        """Views are copied to ``device``, if one is given."""
        self.device = device
        self.finder: Finder | None = None
        self.remembered: list[Finder] = []
        """Views of other places, the latest last."""
        self.pose = _HOME
        """From the last frame to the current view's canvas."""
        self.position: Position | None = None
        """Of the last frame that had to be looked for."""
        self._fade: Fade | None = None
        self._coasts = 0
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
            self._fade = Fade(self._renderer, self.pose @ np.linalg.inv(pose), fade)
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
        self._move_with(frame, motion)
        return self._spot(frame)

    def _move_with(self, frame: Tensor, motion: np.ndarray | None) -> None:
        self._coasts = max(0, self._coasts - 1) if motion is None else _COASTING
        if motion is not None or (self._coasts and not self._is_home):
            self._find(frame, motion)

    def _spot(self, frame: Tensor) -> Spot:
        if self.position is None and not self._is_home:
            self._find(frame, None)
        if (fade := self._fade) is not None:
            self._fade = fade._replace(done=fade.done + 1) if fade.done + 1 < fade.length else None
        field = None if self._is_home or self.position is None else self.position.field
        return Spot(self._renderer, field, fade)

    def _find(self, frame: Tensor, motion: np.ndarray | None) -> None:
        finder, last, guess = self.finder, self.pose, after(self.pose, motion)
        assert finder is not None
        # An object that fills the picture moves as a scene would, but matches no view.
        found = finder.confirm(frame, [guess] if motion is None else [guess, last])
        found = found or finder.assume(frame, last if self._is_home else guess)
        self.move_to(found.pose, found)

"""Finding frames on a view's canvas, on the host."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor

from . import flow, poses
from .layout import Shot
from .scenes import same_scene
from .view import View

_COVERS, _ZOOM = 0.92, 1.28
"""A view serves a frame of which it knows this share, at up to this factor from its own scale."""
_CONFIRMS, _RECOGNISES = 0.15, 0.3
"""The support for a pose that was expected, and for one that was searched for."""
_PLAIN = 0.68
"""With less support, a part of the scene may have slid too far for its points to be followed."""


class Position(NamedTuple):
    """Where a frame lies on a canvas."""

    pose: np.ndarray
    field: np.ndarray
    """As in `warp`."""
    support: float


class Finder:
    """A view, with the small picture of its empty scene that frames are registered to."""

    def __init__(self, view: View) -> None:
        self.view, self.size = view, tuple(view.noise.shape[1:])
        self.frame_size = self.size if view.is_fixed else tuple(view.overlay.shape)
        self.keys: list[Shot] = []
        """A few key frames with their poses in the view, if it is to be refitted later."""

    @property
    def nbytes(self) -> int:
        return self.view.basis.nbytes + sum(key.frame.nbytes for key in self.keys)

    @cached_property
    def _grey(self) -> np.ndarray:
        return poses.to_grey(self.view.basis[0], self.view.side)

    @cached_property
    def _texture(self) -> np.ndarray:
        return poses.texture(self._grey)

    @cached_property
    def _known(self) -> np.ndarray | None:
        return None if self.view.is_fixed else self.view.known.cpu().numpy().view(np.uint8)

    @cached_property
    def _landmarks(self) -> poses.Landmarks:
        return poses.Landmarks(self._texture, self._known)

    @cached_property
    def _points(self) -> np.ndarray:
        """All over the part of a frame that shows the scene."""
        points = poses.scattered(self.frame_size)
        if self.view.is_fixed:
            return points
        return points[
            poses.lies_in(points, self.frame_size, (~self.view.overlay).cpu().numpy(), -1)
        ]

    def coverage(self, pose: np.ndarray) -> float:
        """The share of a frame with this pose that the view knows."""
        places = poses.moved(self._points, pose)
        return float(poses.lies_in(places, self.size, self._known, margin=-0.5).mean())

    def serves(self, pose: np.ndarray, share: float = _COVERS) -> bool:
        return (
            1 / _ZOOM < poses.zoom(pose, self.frame_size) < _ZOOM and self.coverage(pose) >= share
        )

    def is_home(self, pose: np.ndarray) -> bool:
        """Whether this is a fixed camera's frame, which needs no moving at all."""
        return self.view.is_fixed and poses.distance(pose, self.size) < poses.SAME_PLACE

    def confirm(self, frame: Tensor, guesses: Iterable[np.ndarray]) -> Position | None:
        """The frame's position from the first guess that leads to one."""
        grey = poses.to_grey(frame)
        picture = poses.texture(grey)
        for guess in guesses:
            match = poses.register(picture, self._texture, guess, self._known)
            if match and match.support >= _CONFIRMS:
                if self.view.is_fixed and match.travel < poses.SAME_PLACE:
                    return self._position(grey, np.eye(3), match.support, bend=False)
                bend = match.strain > flow.BENDS or match.support < _PLAIN
                return self._position(grey, match.pose, match.support, bend)
        return None

    def assume(self, frame: Tensor, pose: np.ndarray) -> Position:
        """A position that the picture does not confirm."""
        return self._position(poses.to_grey(frame), pose, 0.0, bend=not self.is_home(pose))

    def _position(self, grey: np.ndarray, pose: np.ndarray, support: float, bend: bool) -> Position:
        own = poses.grid(grey.shape)
        places = poses.moved(own, pose)
        return Position(
            pose, (flow.bent(grey, self._grey, places) if bend else places) - own, support
        )


def recognise(frame: Tensor, finders: Iterable[Finder]) -> tuple[Finder, np.ndarray] | None:
    """Of the views that show the frame's place, the one that suits it best, with the pose."""
    landmarks, best, most = poses.Landmarks(poses.texture(poses.to_grey(frame))), None, 0.0
    for finder in finders:
        match = landmarks.find_in(finder._landmarks)
        if match and match.support >= _RECOGNISES:
            merit = match.support * finder.coverage(match.pose) + finder.serves(match.pose)
            best, most = ((finder, match.pose), merit) if merit > most else (best, most)
    return best


def knows(finders: Sequence[Finder], frame: Tensor) -> bool:
    """Whether a frame shows the place of any of the views, if only under other light."""
    scenes = (finder.view.basis[0] for finder in finders)
    return any(same_scene(scene, frame) for scene in scenes) or bool(recognise(frame, finders))

"""Finding frames on a view's canvas, on the host."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ..camera import Warp, flow, poses, same_scene
from ..imaging import Frame
from .views import View

_COVERS, _ZOOM = 0.92, 1.28
"""A view serves a frame of which it knows this share, at up to this factor from its own scale."""
_CONFIRMS, _RECOGNISES = 0.15, 0.3
"""The inlier ratio for a pose that was expected, and for one that was searched for."""
_PLAIN = 0.68
"""With fewer inliers, a part of the scene may have slid too far for its points to be followed."""


class Locator:
    """A view, with the picture of its empty scene that frames are registered to."""

    def __init__(self, view: View) -> None:
        self.view = view

    @cached_property
    def reduced(self) -> View:
        return self.view.reduced()

    @cached_property
    def _scene(self) -> Frame:
        return Frame.of(self.view.basis[0], given_side=self.view.side)

    @cached_property
    def _known(self) -> np.ndarray | None:
        return None if self.view.is_fixed else self.view.known.cpu().numpy().view(np.uint8)

    @cached_property
    def _landmarks(self) -> poses.Landmarks:
        return poses.Landmarks(self._scene.texture, self._known)

    @cached_property
    def _points(self) -> np.ndarray:
        """All over the part of a frame that shows the scene."""
        points = poses.scattered(size := self.view.frame_cells)
        if self.view.is_fixed:
            return points
        return points[poses.lies_in(points, size, (~self.view.overlay).cpu().numpy(), -1)]

    def coverage(self, pose: np.ndarray) -> float:
        """The share of a frame with this pose that the view knows."""
        places, size = poses.moved(self._points, pose), self.view.noise.shape[1:]
        return float(poses.lies_in(places, size, self._known, margin=-0.5).mean())

    def serves(self, pose: np.ndarray) -> bool:
        zoom = poses.zoom(pose, self.view.frame_cells)
        return 1 / _ZOOM < zoom < _ZOOM and self.coverage(pose) >= _COVERS

    def is_home(self, pose: np.ndarray) -> bool:
        """Whether this is a fixed camera's frame, which needs no moving at all."""
        return self.view.is_fixed and poses.distance(pose, self.view.frame_cells) < poses.SAME_PLACE

    def locate(
        self, frame: Frame, *guesses: np.ndarray, otherwise: np.ndarray | None = None
    ) -> tuple[Warp, float]:
        """The frame's place from the first guess that leads to one, and its inlier ratio.

        If none does, the ratio is 0, and the pose is ``otherwise`` or the first guess.
        """
        for guess in guesses:
            match = poses.register(frame.texture, self._scene.texture, guess, self._known)
            if match and match.inlier_ratio >= _CONFIRMS:
                if self.view.is_fixed and match.travel < poses.SAME_PLACE:
                    return Warp(np.eye(3)), match.inlier_ratio
                is_plain = match.strain <= flow.BENDS and match.inlier_ratio >= _PLAIN
                return self._warp(frame, match.pose, is_plain), match.inlier_ratio
        pose = guesses[0] if otherwise is None else otherwise
        return self._warp(frame, pose, self.is_home(pose)), 0.0

    def _warp(self, frame: Frame, pose: np.ndarray, is_plain: bool) -> Warp:
        if is_plain:
            return Warp(pose)
        return Warp(pose, flow.bent(frame.grey, self._scene.grey, Warp(pose).places(frame.cells)))


def recognise(frame: Frame, locators: Iterable[Locator]) -> list[tuple[Locator, np.ndarray]]:
    """The views that show the frame's place, each with the pose in it. The best comes first."""
    found = []
    for locator in locators:
        match = poses.landmarks(frame).find_in(locator._landmarks)
        if match and match.inlier_ratio >= _RECOGNISES:
            merit = match.inlier_ratio * locator.coverage(match.pose) + locator.serves(match.pose)
            found.append((merit, locator, match.pose))
    return [each[1:] for each in sorted(found, key=lambda each: -each[0])]


def knows(locators: Sequence[Locator], frame: Frame) -> bool:
    """Whether a frame shows the place of any of the views, if only under other light."""
    is_alike = any(same_scene(locator._scene, frame) for locator in locators)
    return is_alike or bool(recognise(frame, locators))

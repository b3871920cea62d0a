"""Following the camera over the current view."""

from enum import Enum
from typing import NamedTuple

import numpy as np
import torch

from ...camera import Warp, trajectory
from ...imaging import Frame
from ..batch import PlacedView, Placement
from ..locator import Locator
from ..rendering import Renderer

REST_FRAMES = 16


class Gait(Enum):
    MOVING = "the camera has moved in this frame"
    COASTING = "not for a few frames, but a passing lorry may only hide its motion"
    STOPPED = "not for `REST_FRAMES`, so it has stopped at a place"


class Fade(NamedTuple):
    """A view that is on its way out."""

    renderer: Renderer
    pose: np.ndarray
    """From the new view's canvas to its own."""
    length: int
    done: int = 0


class CameraFollower:
    """Knows where the latest frame lies in the view. A new view fades in, so that nothing jumps."""

    def __init__(self, locator: Locator, pose: np.ndarray, device: torch.device | None) -> None:
        self._device, self.renderer = device, Renderer(locator, device)
        self.fade: Fade | None = None
        self.stop: Locator | None = None
        """The remembered view of the place, for as long as the camera is still there."""
        self._like: float | None = None
        """As `Placement.same_as`, if a frame that repeats may have the last one's results."""
        self.rested = 0
        """For how many frames the camera has not moved."""
        self._move_to(Warp(pose), None)

    @property
    def locator(self) -> Locator:
        return self.renderer.locator

    @property
    def gait(self) -> Gait:
        if not self.rested:
            return Gait.MOVING
        return Gait.COASTING if self.rested < REST_FRAMES else Gait.STOPPED

    def switch(self, locator: Locator, pose: np.ndarray, fade: int = 0) -> None:
        """Change to a view in which the latest frame has about this pose, over ``fade`` frames."""
        if locator is not self.locator:
            self.fade = Fade(self.renderer, self.pose @ np.linalg.inv(pose), fade) if fade else None
            self.renderer = Renderer(locator, self._device)
        self._move_to(Warp(pose), None)

    def move(self, frame: Frame) -> None:
        """Go on to the next frame."""
        self.rested = self.rested + 1 if frame.motion is None else 0
        if self.gait is Gait.MOVING:
            # An object that fills the picture moves as a scene would, but matches no view.
            guess, home = (
                trajectory.after(self.pose, frame.motion),
                None if self.warp else self.pose,
            )
            self._move_to(*self.locator.locate(frame, guess, self.pose, otherwise=home))
        elif self.gait is Gait.COASTING and self.warp:
            self._move_to(*self.locator.locate(frame, self.pose))

    def placement(self, frame: Frame) -> Placement:
        """Of the latest frame. It is asked for once."""
        if self.inlier_ratio is None and self.warp:
            self._move_to(*self.locator.locate(frame, self.pose))
        like = self._like if frame.repeats and self._like is not None else frame.number
        placement = Placement(frame, PlacedView(self.renderer, self.warp), like, self.inlier_ratio)
        if (fade := self.fade) is None:
            self._like = like
            return placement
        self.fade = fade._replace(done=fade.done + 1) if fade.done + 1 < fade.length else None
        is_home = not self.warp and fade.renderer.locator.is_home(fade.pose)
        warp = None if is_home else (self.warp or Warp(np.eye(3))).then(fade.pose)
        share = 1 - (fade.done + 0.5) / fade.length
        return placement._replace(outgoing=PlacedView(fade.renderer, warp), outgoing_share=share)

    def _move_to(self, warp: Warp, inlier_ratio: float | None) -> None:
        """The ratio is None if the frame has not been registered, and 0 if that has failed."""
        self.pose: np.ndarray = warp.pose
        self.warp = None if self.locator.is_home(warp.pose) else warp
        self.inlier_ratio = inlier_ratio
        self._like = None

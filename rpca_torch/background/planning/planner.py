"""The planner, which owns a camera's key frames and its remembered views."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import torch

from ...camera import CONFIRMING_FRAMES, same_place, trajectory
from ...imaging import Frame
from ...imaging.images import evenly, quantised
from ..batch import Batch, PlacedView, Placement
from ..locator import Locator, recognise
from ..rendering import Renderer
from ..views import View
from . import stopgaps
from .ahead import Ahead, plan_ahead
from .atlas import Atlas, Stop
from .behind import Refits, plan_behind
from .follower import REST_FRAMES, CameraFollower, Gait
from .keys import KeyFrames
from .layout import Plan
from .span import Way
from .worker import Worker

KEY_FRAMES, _PERIODS_REMEMBERED = 64, 6
_FEWEST_FRAMES = 4
"""A view serves at least so many, however fast the camera is."""
_FADE, _QUICK_FADE, _KEYS_OF_A_STOP = 64, 3, 12


class Planner:
    """Says for each frame in turn which view serves it, and has new views learned.

    A view that no longer serves gives way to one from the ``atlas``, if that does. Otherwise it
    depends on what the planner is given:

    - With a frame's ``future``, the next view is learned at once, from the frames that it serves.
    - With a ``worker``, views are learned from past frames while frames go on, and `stopgaps`
      serve meanwhile.
    - Without ``learn``, the atlas is all that there is.

    A view is learned again after ``period`` frames. The views that the camera only passes through
    are kept in ``passed``, if that is given, and are never gone back to. ``earlier_keys`` are
    frames that went before the first, and count as far as they show its place.
    """

    follower: CameraFollower

    def __init__(
        self,
        learn: Callable[[Plan], View] | None,
        atlas: Atlas | None = None,
        *,
        period: float = math.inf,
        most_keys: int = KEY_FRAMES,
        device: torch.device | None = None,
        worker: Worker[View] | None = None,
        passed: Atlas | None = None,
        earlier_keys: Iterable[Frame] = (),
    ) -> None:
        self._earlier_keys = earlier_keys
        self._learn, self.atlas, self._passed = learn, atlas or Atlas(), passed
        self.period, self.device, self.worker = period, device, worker
        self.keys, self.refits = KeyFrames(most_keys), Refits()
        self.is_astray = False
        """Whether it has just searched in vain, and the view knows little of the frame."""
        self._searched, self._began, self._expires = -math.inf, -math.inf, math.inf
        """Numbers of frames: when a view was last looked for, and this one's first and too late."""

    @property
    def current(self) -> list[Locator]:
        """The view that serves, if there is one yet."""
        return [self.follower.locator] if hasattr(self, "follower") else []

    @property
    def views(self) -> list[View]:
        """All that it knows, with the current one last."""
        others = [*(self._passed.stops if self._passed else ()), *self.atlas.stops]
        return [
            each.view for each in [*(o for o in others if o not in self.current), *self.current]
        ]

    def set_memory(self, frames: float) -> None:
        """With a worker, learn from about this many of the latest frames."""
        self.period = max(2, round(frames / _PERIODS_REMEMBERED))

    def resume(self, views: Sequence[View], keys: Sequence[Frame], count: int) -> None:
        """With a worker, begin from ``views`` that were learned from ``count`` earlier frames.

        It goes on in the last view, with those ``keys`` that lie in it. For lack of any, a fixed
        view's empty scene stands in, and any other view is only remembered.
        """
        self.atlas = Atlas(views)
        locator = [*self.atlas.stops][-1]
        if len(views) > 1 or not locator.view.is_fixed:
            found = ((key, recognise(key, [locator])) for key in evenly(keys, self.keys.capacity))
            keys = [replace(key, pose=places[0][1]) for key, places in found if places]
        if not keys and locator.view.is_fixed:
            keys = [Frame.of(quantised(locator.view.basis[0]))] * _KEYS_OF_A_STOP
        if not keys:
            return
        self.keys.spread(keys, count or round(self.period), _PERIODS_REMEMBERED * self.period)
        self.refits.put_off(self.keys, self.period)
        self._switch(locator, self.keys.here)
        if len(views) > 1:
            self.follower.stop = locator
        else:  # a refit is to replace it, and not to become a second view
            self.atlas = Atlas()

    def place(self, frame: Frame, future: Ahead | None = None, learns: bool = True) -> Placement:
        """Take the next frame. Unless it ``learns``, the current view stays as it is."""
        begins = not self.current or (learns and frame.cut is not None)
        keys = self.keys
        if begins:  # frames that cannot wait have shown the new scene for a while
            keys = (
                keys.split_off(CONFIRMING_FRAMES - 1) if self.worker else KeyFrames(keys.capacity)
            )
        if not self.current:
            alike = filter(partial(same_place, frame), self._earlier_keys)
            keys.frames += [replace(key, number=-1) for key in islice(alike, keys.capacity // 4)]
            self._earlier_keys = ()
        if self.current and learns and (begins or frame.motion is not None):
            self._leave()
        self.keys, keys.here = keys, trajectory.after(keys.here, frame.motion)
        if begins:
            self.refits = Refits()
        else:
            self.follower.move(frame)
        now = replace(frame, pose=self.keys.here, motion=None if begins else frame.motion)
        if learns:
            self._choose_view(now, future, begins)
        if learns and self.worker is not None:
            self._learn_behind(now, self.worker)
        return self.follower.placement(frame)

    def _choose_view(self, now: Frame, future: Ahead | None, begins: bool) -> None:
        needs_view, is_unsure, self.is_astray = begins, False, False
        if self.current:
            follower, moves = self.follower, now.motion is not None
            serves = not begins and (not moves or follower.locator.serves(follower.pose))
            follower.stop = follower.stop if serves else None
            follower.rested = 0 if begins else follower.rested
            if future is not None and now.number >= self._expires:
                needs_view = not (serves and self._ends_soon(now, future))
                self._expires = math.inf
            if moves and now.number >= self._searched + _FEWEST_FRAMES:
                needs_view |= not serves
                is_unsure = not follower.inlier_ratio or bool(self.worker and not follower.stop)
        if not (needs_view or is_unsure) or self._recall(now, begins) or not needs_view:
            return
        if future is not None:
            self._learn_ahead(now, future, begins)
        elif self.worker is not None:
            if begins:
                self._switch(stopgaps.still(now), np.eye(3))
        else:
            if not self.current:
                self._switch([*self.atlas.stops][-1], np.eye(3))
            self.is_astray = self.follower.locator.coverage(self.follower.pose) < 0.5

    def _recall(self, now: Frame, begins: bool) -> bool:
        """Go back to a remembered view, if one serves. Where none can be learned, half will do."""
        self._searched = now.number
        if (found := self.atlas.recall(now, now.number + REST_FRAMES)) is None:
            return False
        locator, pose = found
        if not (locator.serves(pose) if self._learn else locator.coverage(pose) >= 0.5):
            return False
        self._switch(locator, pose, 0 if begins else _QUICK_FADE)
        keys, (kept, self._expires) = self.keys, self.atlas.stops[locator]
        kept = trajectory.rebased(kept, keys.here @ np.linalg.inv(pose))
        keys.frames = [
            replace(key, number=keys.count - len(kept) + i) for i, key in enumerate(kept)
        ]
        keys.clean, self._began, self.follower.stop = None, now.number, locator
        self.refits = Refits(self.refits.began_at, keys.count + self.period / 4)
        return True

    def _learn_ahead(self, now: Frame, future: Ahead, begins: bool) -> None:
        assert self._learn is not None
        moves = now.motion is not None
        background = partial(self._background, now) if moves else None
        length = self._reach(now) if moves else self.period
        if not begins:  # the keys lie on the view's canvas, where this is surer than odometry
            self.keys.here = self.follower.pose
        plan, length = plan_ahead(self.keys, future, length, background, self._overlay)
        self.keys.rebase(plan.now.pose)
        stays, (near, whole) = self.keys.way is Way.STAYS, future.near(self.period)
        fade = _FADE if stays and not moves else _QUICK_FADE
        fade = min(fade, len(near) // 2 + 1) if whole else fade
        self._switch(Locator(self._learn(plan)), plan.now.pose, 0 if begins else fade)
        self._began, self._expires = now.number, now.number + length
        if self._passed is None:
            self.atlas.forget(now.number)
        if stays:
            self._remember(Stop([], now.number + self.period))
        elif self._passed is not None:
            self._passed.add(self.follower.locator, Stop([]))

    def _learn_behind(self, now: Frame, worker: Worker[View]) -> None:
        assert self._learn is not None
        self.keys.offer(now, _PERIODS_REMEMBERED * self.period)
        if self.refits.keep_up(now, self.keys, self.follower, worker, self.period):
            plan = plan_behind(self.keys, now, self.follower.rested, self._overlay)
            worker.start(partial(self._learn, plan))
            self.refits.begin(plan, self.keys, self.period)

    def _leave(self) -> None:
        """A view that was learned from the past is at its best when the camera leaves its stop."""
        if self.worker is not None and self.follower.gait is Gait.STOPPED:
            some = self.keys.frames[:: 1 + len(self.keys.frames) // _KEYS_OF_A_STOP]
            to_canvas = self.follower.pose @ np.linalg.inv(self.keys.here)
            self._remember(Stop(trajectory.rebased(some, to_canvas)))

    def _remember(self, stop: Stop) -> None:
        self.atlas.add(self.follower.locator, stop, replacing=self.follower.stop)
        self.follower.stop = self.follower.locator

    def _switch(self, locator: Locator, pose: np.ndarray, fade: int = 0) -> None:
        if self.current:
            self.follower.switch(locator, pose, fade)
        else:
            self.follower = CameraFollower(locator, pose, self.device)

    def _reach(self, now: Frame) -> float:
        """How far to look ahead. It shrinks while the camera keeps moving on."""
        return min(self.period, max(64, 4 * (now.number - self._began)))

    def _ends_soon(self, now: Frame, future: Ahead) -> bool:
        """A short tail is not worth a refit."""
        tail = self.period // 8 if self._reach(now) == self.period else _FEWEST_FRAMES
        near, whole = future.near(tail)
        return whole and len(near) < tail

    @property
    def _overlay(self) -> np.ndarray | None:
        """What is known to move with the camera."""
        views = [each.view for each in [*self.atlas.stops, *self.current]]
        overlays = [view.overlay for view in views if not view.is_fixed]
        return overlays[-1].cpu().numpy() if overlays else None

    def _background(self, now: Frame) -> Frame:
        """Of the latest frame, in the frame's own form."""
        # The view's own renderer may still be at work on earlier frames, in another thread.
        layer = PlacedView(Renderer(self.follower.locator), self.follower.warp)
        reduced, full = (
            torch.from_numpy(image)[None].to(self.follower.locator.view.basis.device)
            for image in (now.reduced, now.image_bytes)
        )
        image = Batch([Placement(now, layer)], reduced).begin_full_backgrounds(full)()[0]
        return Frame.of(image if now.image.dtype == np.uint8 else image / 255, number=now.number)

"""Choosing key frames, and the times of refits, where only past frames can be seen."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...camera import poses, trajectory
from ...imaging import Frame
from ..locator import Locator
from ..views import View
from . import stopgaps
from .follower import REST_FRAMES, CameraFollower
from .keys import KeyFrames
from .layout import Plan, keys_on_the_way, lay_out
from .span import LEAST_PARALLAX, Way, parallax
from .worker import Worker

_REFIT_AWAY = 0.15
"""A refit is hastened once the camera has gone this share of the picture's width."""
_LEAST_GAP, _LONGEST_DELAY, _BENT_SPAN = 6, 64, 40
"""In frames."""
_EARLY, _EARLY_GHOST_CHECK, _GHOST_CHECK = 96, 4, 12
"""Ghosts are looked for every so many frames: more often in the first, which leave the most."""
_EARLY_SECONDS = 4.0
"""At a low rate, the first frames last no longer than this."""


def plan_behind(keys: KeyFrames, now: Frame, rested: int, overlay: np.ndarray | None) -> Plan:
    """The view of where the camera has lately been. Keys that are of no more use are forgotten."""
    keys.rebase(np.eye(3))
    now = replace(now, number=keys.count - 1, pose=keys.here)
    if rested > 2 * REST_FRAMES and trajectory.is_near(now, keys.frames[-1]):
        keys.keep(partial(trajectory.is_near, other=now))
    way = Way.STAYS if all(trajectory.is_near(key, now) for key in keys.frames) else Way.TRAVELS
    recent = [key for key in keys.frames if key.number > keys.count - _BENT_SPAN]
    may_slide = not rested and (way is Way.TRAVELS or keys.way is Way.SLIDES)
    if may_slide and parallax(recent) > LEAST_PARALLAX:
        keys.keep(lambda key: key.number > keys.frames[-1].number - _BENT_SPAN)
        way, served = Way.SLIDES, [now]
    else:
        served = [*(key for key in keys.frames if trajectory.is_near(key, now, _REFIT_AWAY)), now]
    chosen = [] if way is Way.STAYS else keys_on_the_way(keys.frames, served, keys.capacity, way)
    keys.way = way
    plan = lay_out(chosen or keys.frames, served, now, way, overlay)
    seconds = now.seconds - keys.frames[0].seconds  # 0 if the frames have no times
    return plan._replace(is_early=keys.count < _EARLY and seconds < _EARLY_SECONDS)


@dataclass
class Refits:
    """They come often at first, and then once in each period. Times are `KeyFrames.count`.

    `state.py` stores the fields in their order.
    """

    began_at: int = 0
    begins_at: float = 4
    takes_over_at: int = 0
    pending: np.ndarray | None = None
    """If one is under way, the pose from the key frames' common place to its canvas."""
    checked: Frame | None = None
    """The frame in which ghosts were last looked for."""

    def keep_up(
        self,
        now: Frame,
        keys: KeyFrames,
        follower: CameraFollower,
        worker: Worker[View],
        period: float,
    ) -> bool:
        """Give the frame the best view that there is yet, and say whether to begin a refit."""
        if now.motion is not None:
            keys.keep(partial(trajectory.shows, other=now))
            stopgaps.widen(follower, now)
            away = poses.distance(keys.here, now.cells) / now.cells[1]
            if keys.way is Way.SLIDES or away > _REFIT_AWAY:
                self.begins_at = min(self.begins_at, self.began_at + 2 * _LEAST_GAP)
        earlier = self.checked if follower.rested else None
        if self.pending is not None and keys.count >= self.takes_over_at and worker.is_free():
            pose, self.pending = self.pending @ keys.here, None  # a failure is raised only once
            learned = Locator(worker.result())
            if learned.coverage(pose) > 0.5:  # or else the camera has left meanwhile
                fade = int(min(16, keys.count // 16, period / 2, max(2, follower.rested)))
                follower.switch(stopgaps.without_ghosts(learned, pose, now, earlier), pose, fade)
                stopgaps.widen(follower, now)
        if follower.rested % (_EARLY_GHOST_CHECK if keys.count < _EARLY else _GHOST_CHECK) == 0:
            mended = stopgaps.without_ghosts(follower.locator, follower.pose, now, earlier)
            if mended is not follower.locator:
                follower.switch(mended, follower.pose, _EARLY_GHOST_CHECK // 2)
            self.checked = now
        if now.repeats and self.begins_at < self.began_at + period:  # it has nothing to teach
            self.begins_at += 1
        self.begins_at = min(self.begins_at, keys.count + period)
        is_time = self.pending is None and keys.count >= self.begins_at and bool(keys.frames)
        return is_time and worker.is_free()

    def begin(self, plan: Plan, keys: KeyFrames, period: float) -> None:
        gap = self.put_off(keys, period)
        delay = min(gap // 2, _LEAST_GAP if keys.way is Way.SLIDES else _LONGEST_DELAY)
        self.takes_over_at = keys.count + delay
        self.pending = plan.now.pose

    def put_off(self, keys: KeyFrames, period: float) -> int:
        """The ``keys`` count as learned now. Return the frames until they are learned again."""
        gap = int(min(max(_LEAST_GAP, (keys.count - keys.frames[0].number) // 3), period))
        self.began_at = keys.count
        self.begins_at = keys.count + gap
        return gap

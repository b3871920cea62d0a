"""Choosing a view's key frames, and laying them out on its canvas."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...camera import poses, trajectory
from ...imaging import Frame
from ..learning import Layout
from .span import BENT_REACH, BRIEF_KEYS, BRIEF_STEP, Way


class Plan(NamedTuple):
    """A view that is to be learned. The poses are against its canvas."""

    keys: list[Frame]
    layout: Layout | None
    """None for a fixed camera."""
    now: Frame
    """The frame at which it was planned."""
    is_early: bool = False
    """Whether its keys are from the first moments of a scene, and no later ones can be seen."""


def keys_on_the_way(
    frames: Sequence[Frame], served: Sequence[Frame], most: int, way: Way
) -> list[Frame]:
    """Of a travelling camera's ``frames``, some that show the place of the ``served`` ones.

    They are evenly spaced in time and in the camera's way alike, so that all parts are seen.
    """
    centre, duration = _middle(served), served[-1].number - served[0].number + 1
    reach = max(BENT_REACH, duration) if way is Way.SLIDES else math.inf
    frames = [
        f for f in frames if abs(f.number - centre.number) <= reach and trajectory.shows(f, centre)
    ]
    seen_for = frames[-1].number - frames[0].number if frames and way is Way.TRAVELS else 0
    most = min(most, max(BRIEF_KEYS, round(seen_for / 10)))
    if len(frames) <= most:
        return frames
    path = np.cumsum([0, *map(trajectory.distance, frames[1:], frames)])
    time = np.array([frame.number - frames[0].number for frame in frames])
    along = path / max(path[-1], 1e-6) + time / time[-1]
    chosen = np.abs(along - np.linspace(0, along[-1], most)[:, None]).argmin(1)
    return [frames[index] for index in np.unique(chosen)]


def lay_out(
    keys: Sequence[Frame], served: Sequence[Frame], now: Frame, way: Way, overlay: np.ndarray | None
) -> Plan:
    """A camera that is nearly always in one place needs no layout, and loses the other keys."""
    usual, travels = _middle(served), way is not Way.STAYS
    steady = [key for key in keys if trajectory.distance(key, usual) <= poses.SAME_PLACE]
    if steady and not travels and len(keys) - len(steady) < max(2, len(keys) / 20):
        return Plan(steady, None, trajectory.rebased([now], np.linalg.inv(usual.pose))[0])
    centre = min(range(len(keys)), key=lambda index: trajectory.distance(keys[index], usual))
    anchor, size = keys[centre], np.array(usual.cells[::-1])
    shown = [poses.corners(f.cells, trajectory.between(f, anchor)) for f in [anchor, *served]]
    corners, margin = np.concatenate(shown), 0.02 * size * travels
    before = np.ceil(margin - corners.min(0)).clip(0, size // 2)
    after = np.ceil(margin + corners.max(0) - (size - 1)).clip(0, size // 2)
    width, height = map(int, size + before + after)
    bends, brief = way is Way.SLIDES, is_brief(keys, way)
    now, *placed = trajectory.rebased(
        [now, *keys], poses.shift(*before) @ np.linalg.inv(anchor.pose)
    )
    return Plan(placed, Layout(centre, (height, width), bends, travels, brief, overlay), now)


def is_brief(keys: Sequence[Frame], way: Way) -> bool:
    if way is Way.TRAVELS:
        return keys[-1].number - keys[0].number < BRIEF_STEP * len(keys)
    return way is Way.SLIDES


def _middle(frames: Sequence[Frame]) -> Frame:
    """The one that is nearest to the others."""
    some = frames[:: 1 + len(frames) // 32]
    corners = np.array([poses.corners(f.cells, trajectory.between(f, some[0])) for f in some])
    return some[int(np.abs(corners - np.median(corners, 0)).sum((1, 2)).argmin())]

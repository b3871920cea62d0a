"""Planning a view: the frames that it serves and is learned from, and the size of its canvas."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from torch import Tensor

from . import flow, poses
from .features import cell_grid
from .images import evenly
from .overlay import find_overlay

NEARBY = 0.07
"""A camera that is less than this share of the picture's width away shows much the same view."""
REST_FRAMES = 16
"""A camera that is still for so many frames has stopped at a place."""
_MOST_AREA, _MOST_ZOOM = 1.7, 1.35
"""How much a canvas may exceed a frame, and how much its frames may differ in scale."""
LEAST_PARALLAX, _MOST_SLIDE = 0.07, 6.0
"""The cells in a frame from which a view is bent, and the cells in all that it is bent over."""
_SLIDING_SHARE, _DOUBTED_SHARE = 0.14, 0.35
"""How much of the picture must slide so; the latter where parallax would be a surprise."""
_FEWEST_SERVED, _BRIEF_STEP = 8, 5
"""In frames: the least that a bent view serves, and the most between a brief one's keys."""
_BENT_REACH, _BRIEF_KEYS = 28, 20
"""How many frames to either side a bent view is learned from, and how many keys a brief one has."""


class Shot(NamedTuple):
    """An (H, W, C) frame, its number in the run, and its pose against a place common to all."""

    frame: Tensor
    number: float
    pose: np.ndarray

    @property
    def size(self) -> poses.Size:
        return cell_grid(*self.frame.shape[:2])

    def to(self, other: "Shot") -> np.ndarray:
        return np.linalg.solve(other.pose, self.pose)

    def away(self, other: "Shot") -> float:
        """In cells."""
        return 0.0 if self.pose is other.pose else poses.distance(self.to(other), self.size)


class Reach(NamedTuple):
    count: int  # type: ignore[assignment]
    """How many shots one view can serve."""
    travels: bool
    """Whether the camera goes elsewhere meanwhile, and does not just shake."""
    bends: bool
    """Whether there is parallax."""


class Layout(NamedTuple):
    """Key frames on a canvas."""

    poses: list[np.ndarray]
    """From each key frame to the canvas, roughly."""
    centre: int
    """The key frame that is only shifted, by whole cells."""
    size: poses.Size
    bends: bool
    travels: bool
    is_brief: bool
    """Whether the key frames are so close in time that objects can be followed across them."""


def reach(shots: Sequence[Shot], last: Reach | None = None) -> Reach:
    """How far a view can go that starts with the first of ``shots``, after the ``last`` view.

    A camera that was bent for may be sliding on, though its far distance is still. One that was
    not is likely to be mounted, and what slides in a small part of its picture is traffic.
    """
    was_bent = last is not None and last.bends
    was_rigid = last is not None and not last.bends
    count, travels = _reach_by_area(shots)
    if not travels and (not was_bent or _rests(shots, 0)):
        return Reach(count, travels=False, bends=False)
    start, duration = shots[0].number, shots[count - 1].number - shots[0].number + 1
    span = _BENT_REACH if was_bent else min(max(duration, _BENT_REACH), 5 * _BENT_REACH)
    slide = parallax([shot for shot in shots if shot.number < start + span], was_rigid)
    if slide < LEAST_PARALLAX:
        return Reach(count, travels, bends=False)
    end = start + min(duration, max(_FEWEST_SERVED, _MOST_SLIDE / slide))
    return Reach(sum(shot.number < end for shot in shots), travels=True, bends=True)


def _reach_by_area(shots: Sequence[Shot]) -> tuple[int, bool]:
    """How many shots fit on a canvas, and whether the camera travels over it.

    A camera that rests has a view of just that place, which is remembered for its return.
    """
    first, size, rests, travels = shots[0], shots[0].size, _rests(shots, 0), False
    low, high, zooms = np.zeros(2), np.array(size[::-1], float) - 1, (1.0, 1.0)
    for index, shot in enumerate(shots[1:], 1):
        if shot.pose is shots[index - 1].pose:
            if travels and _rests(shots, index - 1):
                return index, True
            continue
        pose, leaves = shot.to(first), shot.away(first) > NEARBY * size[1]
        if rests and leaves:
            return index, False
        corners, zoom = poses.corners(size, pose), poses.zoom(pose, size)
        low, high = np.minimum(low, corners.min(0)), np.maximum(high, corners.max(0))
        zooms = min(zooms[0], zoom), max(zooms[1], zoom)
        area = np.prod(high - low + 1) / (math.prod(size) * zooms[0] * zooms[1])
        if area > _MOST_AREA or zooms[1] > _MOST_ZOOM * zooms[0]:
            return index, True
        travels |= leaves
    return len(shots), travels


def parallax(shots: Sequence[Shot], doubted: bool = False) -> float:
    """By how many cells in a frame the nearer parts of the scene slide against its pose.

    Traffic does so too, but only now and then in any one place, and amid what keeps to the pose.
    """
    step = max(1, sum(shot.number < shots[0].number + 3 for shot in shots))
    if not (pairs := evenly(list(zip(shots, shots[step:], strict=False)), 5)):
        return 0.0
    greys = [[poses.to_grey(shot.frame) for shot in pair] for pair in pairs]
    overlay = find_overlay([grey for grey, _ in greys], [first.pose for first, _ in pairs], None)
    speeds = [
        flow.between(here, there, first.to(second), overlay).parallax
        / (second.number - first.number)
        for (first, second), (here, there) in zip(pairs, greys, strict=True)
    ]
    lasting, later = np.sort(speeds, 0)[len(speeds) // 4], shots[min(4 * step, len(shots) - 1)]
    pictures = poses.texture(greys[0][0]), poses.texture(poses.to_grey(later.frame))
    if match := poses.register(*pictures, shots[0].to(later)):
        points = (match.points * len(lasting) / len(pictures[0])).astype(np.int32)
        cv2.fillConvexPoly(lasting, cv2.convexHull(points), 0)
    return float(np.quantile(lasting, 1 - (_DOUBTED_SHARE if doubted else _SLIDING_SHARE)))


def horizon(shots: Sequence[Shot], reach: Reach) -> float:
    """The number of the frame beyond which none helps to learn the view."""
    if reach.count == len(shots):
        return math.inf
    end = shots[reach.count].number
    if reach.bends:
        return end / 2 + max(_BENT_REACH, end)
    return 2.5 * end if reach.travels else end


def middle(served: Sequence[Shot]) -> Shot:
    """The shot that is nearest to the others."""
    some = served[:: 1 + len(served) // 32]
    corners = np.array([poses.corners(shot.size, shot.to(some[0])) for shot in some])
    return some[int(np.abs(corners - np.median(corners, 0)).sum((1, 2)).argmin())]


def choose_keys(
    shots: Sequence[Shot], served: Sequence[Shot], most: int, bends: bool
) -> list[Shot]:
    """Of a travelling camera's ``shots``, some that show the place of the ``served`` ones.

    They are evenly spaced in time and in the camera's way alike, so that all parts are seen.
    """
    centre, duration = middle(served), served[-1].number - served[0].number + 1
    span = max(_BENT_REACH, duration) if bends else math.inf
    shots = [s for s in shots if abs(s.number - centre.number) <= span and shows(s, centre)]
    seen_for = shots[-1].number - shots[0].number if shots and not bends else 0
    most = min(most, max(_BRIEF_KEYS, round(seen_for / 10)))
    if len(shots) <= most:
        return shots
    way = np.cumsum([0, *map(Shot.away, shots[1:], shots)])
    time = np.array([shot.number - shots[0].number for shot in shots])
    along = way / max(way[-1], 1e-6) + time / time[-1]
    chosen = np.abs(along - np.linspace(0, along[-1], most)[:, None]).argmin(1)
    return [shots[index] for index in np.unique(chosen)]


def with_borrowed(keys: list[Shot], others: Sequence[Shot], most: int) -> list[Shot]:
    """The key frames of a stop, with some from ``others`` that see the same place from elsewhere.

    Someone who stands there for the whole stop may be gone in those.
    """
    others = [shot for shot in others if shows(shot, keys[-1], least=0.4)]
    if len(others) < REST_FRAMES / 2:
        return keys
    share = min(len(others), 2 * most // 3)
    chosen = evenly(keys, most - share) + evenly(others, share)
    return sorted(chosen, key=lambda shot: shot.number)


def shows(shot: Shot, other: Shot, least: float = 0.2) -> bool:
    """Whether a shot shows enough of the other's place, at much its scale, to learn from."""
    if shot.pose is other.pose:
        return True
    pose, size = other.to(shot), shot.size
    return 0.45 < poses.zoom(pose, size) < 2.2 and poses.overlap(pose, size) > least


def lay_out(
    keys: Sequence[Shot], served: Iterable[Shot], bends: bool = False, travels: bool = False
) -> tuple[list[Tensor], Layout | None, np.ndarray]:
    """The frames to learn from, their layout, and the pose from the common place to the canvas.

    A camera that is nearly always in one place needs no layout, and loses the other key frames.
    """
    served = list(served)
    usual = middle(served)
    steady = [key for key in keys if key.away(usual) <= poses.SAME_PLACE]
    if steady and not travels and len(keys) - len(steady) < max(2, len(keys) / 20):
        return [key.frame for key in steady], None, np.linalg.inv(usual.pose)
    centre = min(range(len(keys)), key=lambda index: keys[index].away(usual))
    anchor, size = keys[centre], np.array(usual.size[::-1])
    corners = np.concatenate([poses.corners(s.size, s.to(anchor)) for s in [anchor, *served]])
    margin = 0.02 * size * travels
    before = np.ceil(margin - corners.min(0)).clip(0, size // 2)
    after = np.ceil(margin + corners.max(0) - (size - 1)).clip(0, size // 2)
    to_canvas = poses.shift(*before) @ np.linalg.inv(anchor.pose)
    width, height = map(int, size + before + after)
    placed = [to_canvas @ key.pose for key in keys]
    layout = Layout(placed, centre, (height, width), bends, travels, is_brief(keys, bends, travels))
    return [key.frame for key in keys], layout, to_canvas


def is_brief(keys: Sequence[Shot], bends: bool, travels: bool) -> bool:
    return bends or (travels and keys[-1].number - keys[0].number < _BRIEF_STEP * len(keys))


def after(pose: np.ndarray, motion: np.ndarray | None) -> np.ndarray:
    """The next frame's pose. A resting camera keeps the very same one."""
    return pose if motion is None else poses.normalised(pose @ np.linalg.inv(motion))


def referred(shots: Iterable[Shot], pose: np.ndarray) -> list[Shot]:
    """The shots against another common place. Those that shared a pose still do."""
    changed: dict[int, np.ndarray] = {}
    return [s._replace(pose=changed.setdefault(id(s.pose), pose @ s.pose)) for s in list(shots)]


def _rests(shots: Sequence[Shot], start: int) -> bool:
    for shot in shots[start + 1 :]:
        if shot.pose is not shots[start].pose:
            return False
        if shot.number >= shots[start].number + REST_FRAMES:
            return True
    return False

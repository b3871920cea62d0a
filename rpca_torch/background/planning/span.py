"""How many of a moving camera's frames one view can serve."""

import math
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import cv2
import numpy as np

from ...camera import find_overlay, flow, poses, trajectory
from ...imaging import Frame
from ...imaging.images import evenly
from .follower import REST_FRAMES

_MOST_AREA, _MOST_ZOOM = 1.7, 1.35
"""How much a canvas may exceed a frame, and how much its frames may differ in scale."""
LEAST_PARALLAX, _MOST_SLIDE = 0.07, 6.0
"""The cells in a frame from which a view is bent, and the cells in all that it is bent over."""
_SLIDING_SHARE, _DOUBTED_SHARE = 0.14, 0.35
"""How much of the picture must slide so; the latter where parallax would be a surprise."""
_FEWEST_SERVED, BENT_REACH = 8, 28
"""In frames: the least that a bent view serves, and how far to either side it is learned from."""
BRIEF_STEP, BRIEF_KEYS = 5, 20
"""The most frames between a brief view's keys, and how many keys it has."""
_SHAKE = 0.015
"""A mounted camera mostly keeps within this share of its picture's width."""


class Way(Enum):
    """What the camera does while a view serves it."""

    STAYS = "it is fixed, or only shakes"
    TRAVELS = "it goes elsewhere, and a homography follows it"
    SLIDES = "it travels with parallax, so that the key frames are bent onto the canvas"


class ViewSpan(NamedTuple):
    served: int
    """How many of the frames."""
    way: Way


def view_span(frames: Sequence[Frame], last: Way | None, is_all: bool = True) -> ViewSpan:
    """How far a view can go that starts with the first of ``frames``, after the ``last`` view.

    A camera that was bent for may be sliding on, though its far distance is still. One that was
    not is likely to be mounted, and what slides in a small part of its picture is traffic.
    ``is_all`` says that no later frames will be looked at.
    """
    rigid, was_bent = _span_by_area(frames), last is Way.SLIDES
    if is_all and last is not Way.STAYS and rigid.served == len(frames) and _drifts(frames):
        rigid = ViewSpan(len(frames), Way.TRAVELS)
    if rigid.way is Way.STAYS and (not was_bent or _rests(frames, 0)):
        return rigid
    start, duration = frames[0].number, frames[rigid.served - 1].number - frames[0].number + 1
    end = start + (BENT_REACH if was_bent else min(max(duration, BENT_REACH), 5 * BENT_REACH))
    slide = parallax([f for f in frames if f.number < end], last is not None and not was_bent)
    if slide < LEAST_PARALLAX:
        return rigid
    end = start + min(duration, max(_FEWEST_SERVED, _MOST_SLIDE / slide))
    return ViewSpan(sum(frame.number < end for frame in frames), Way.SLIDES)


def horizon(frames: Sequence[Frame], span: ViewSpan) -> float:
    """How many frames after the first there are, beyond which none helps to learn the view."""
    if span.served == len(frames):
        return math.inf
    end = frames[span.served].number - frames[0].number
    if span.way is Way.SLIDES:
        return end / 2 + max(BENT_REACH, end)
    return 2.5 * end if span.way is Way.TRAVELS else end


def parallax(frames: Sequence[Frame], doubted: bool = False) -> float:
    """By how many cells in a frame the nearer parts of the scene slide against its pose.

    Traffic does so too, but only now and then in any one place, and amid what keeps to the pose.
    """
    step = max(1, sum(frame.number < frames[0].number + 3 for frame in frames))
    if not (pairs := evenly(list(zip(frames, frames[step:], strict=False)), 5)):
        return 0.0
    overlay = find_overlay([one.grey for one, _ in pairs], [one.pose for one, _ in pairs], None)
    speeds = [
        flow.between(one.grey, other.grey, trajectory.between(one, other), overlay).parallax
        / (other.number - one.number)
        for one, other in pairs
    ]
    lasting = np.sort(speeds, 0)[len(speeds) // 4]
    first, later = frames[0], frames[min(4 * step, len(frames) - 1)]
    if match := poses.register(first.texture, later.texture, trajectory.between(first, later)):
        points = (match.inliers * len(lasting) / len(first.texture)).astype(np.int32)
        cv2.fillConvexPoly(lasting, cv2.convexHull(points), 0)
    return float(np.quantile(lasting, 1 - (_DOUBTED_SHARE if doubted else _SLIDING_SHARE)))


def _span_by_area(frames: Sequence[Frame]) -> ViewSpan:
    """As many frames as fit on a canvas.

    A camera that rests has a view of just that place, which is remembered for its return.
    """
    first, size, rests, way = frames[0], frames[0].cells, _rests(frames, 0), Way.STAYS
    low, high, zooms = np.zeros(2), np.array(size[::-1], float) - 1, (1.0, 1.0)
    for index, frame in enumerate(frames[1:], 1):
        if trajectory.rests(frame, frames[index - 1]):
            if way is Way.TRAVELS and _rests(frames, index - 1):
                return ViewSpan(index, way)
            continue
        if not trajectory.is_near(frame, first):
            if rests:
                return ViewSpan(index, Way.STAYS)
            way = Way.TRAVELS
        pose = trajectory.between(frame, first)
        corners, zoom = poses.corners(size, pose), poses.zoom(pose, size)
        low, high = np.minimum(low, corners.min(0)), np.maximum(high, corners.max(0))
        zooms = min(zooms[0], zoom), max(zooms[1], zoom)
        area = np.prod(high - low + 1) / (math.prod(size) * zooms[0] * zooms[1])
        if area > _MOST_AREA or zooms[1] > _MOST_ZOOM * zooms[0]:
            return ViewSpan(index, Way.TRAVELS)
    return ViewSpan(len(frames), way)


def _drifts(frames: Sequence[Frame]) -> bool:
    """Whether the camera is on its way, and only the lack of time keeps it near its start.

    A slow subject has no more time to leave its place, so only its flow can tell it from the scene.
    """
    if (duration := frames[-1].number - frames[0].number + 1) > BRIEF_STEP * BRIEF_KEYS:
        return False
    shake = _SHAKE * min(1, duration / REST_FRAMES)
    away = sum(not trajectory.is_near(frame, frames[0], shake) for frame in frames)
    return away > len(frames) / 2 and not any(_rests(frames, at) for at in range(len(frames)))


def _rests(frames: Sequence[Frame], start: int) -> bool:
    for frame in frames[start + 1 :]:
        if not trajectory.rests(frame, frames[start]):
            return False
        if frame.number >= frames[start].number + REST_FRAMES:
            return True
    return False

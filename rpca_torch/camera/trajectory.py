"""A camera's trajectory: frames whose poses refer to one common place. Distances are in cells."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..imaging import Frame
from . import poses


def after(pose: np.ndarray, motion: np.ndarray | None) -> np.ndarray:
    """The next frame's pose."""
    return pose if motion is None else poses.normalised(pose @ np.linalg.inv(motion))


def chained(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Consecutive frames, with their poses against the first."""
    pose = np.eye(3)
    for index, frame in enumerate(frames):
        pose = after(pose, frame.motion if index else None)
        yield replace(frame, pose=pose)


def rebased(frames: Iterable[Frame], pose: np.ndarray) -> list[Frame]:
    """The frames against another common place, to which ``pose`` leads from theirs."""
    return [replace(frame, pose=pose @ frame.pose) for frame in frames]


def between(frame: Frame, other: Frame) -> np.ndarray:
    return np.linalg.solve(other.pose, frame.pose)


def rests(frame: Frame, other: Frame) -> bool:
    """Whether the camera has not moved at all from one to the other."""
    return frame.pose.tobytes() == other.pose.tobytes()


def distance(frame: Frame, other: Frame) -> float:
    return 0.0 if rests(frame, other) else poses.distance(between(frame, other), frame.cells)


def is_near(frame: Frame, other: Frame, share: float = 0.07) -> bool:
    """Whether they are within this share of their width. By default they show much the same."""
    return distance(frame, other) < share * frame.cells[1]


def shows(frame: Frame, other: Frame, least: float = 0.2) -> bool:
    """Whether a frame shows enough of the other's place, at much its scale, to learn from."""
    if rests(frame, other):
        return True
    pose, size = between(other, frame), frame.cells
    return 0.45 < poses.zoom(pose, size) < 2.2 and poses.overlap(pose, size) > least

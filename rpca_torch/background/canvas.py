"""Bringing a moving camera's key frames onto one canvas."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from torch import Tensor

from . import flow, poses, warp
from .features import rim_cells
from .images import masked_median
from .layout import Layout
from .overlay import find_overlay

_FEATHER = 0.2
"""A key frame counts fully from this share of its height inwards."""
_NEAR_KEYS = 3.0
"""With parallax, it counts half when it is so many keys from the centre."""


class Canvas(NamedTuple):
    """The key frames, and boolean maps with a pixel for each cell."""

    frames: list[Tensor]
    seen: np.ndarray
    """For each key frame, the part of the canvas that it shows."""
    moving: np.ndarray
    """And where in that something moves on its own."""
    weights: np.ndarray
    """How much it counts there: less near its edge, so that it leaves no seam."""
    overlay: np.ndarray
    """The part of a frame that moves with the camera."""


def paint(frames: Sequence[Tensor], layout: Layout, overlay: np.ndarray | None) -> Canvas:
    """``overlay`` is what was known so far."""
    greys = [poses.to_grey(frame) for frame in frames]
    placed, strain = _registered([poses.texture(grey) for grey in greys], layout)
    overlay = find_overlay(greys, placed, overlay)
    maps = [poses.moved(poses.grid(layout.size), np.linalg.inv(pose)) for pose in placed]
    moving = [np.zeros_like(grey) for grey in greys]
    if layout.is_brief:
        _follow_flows(greys, placed, layout, overlay, maps, moving)
    rim = rim_cells(overlay.shape[1])
    usable = np.pad((~overlay).view(np.uint8)[rim:-rim, rim:-rim], rim)
    if strain > flow.BENDS and not layout.bends:
        maps = _bent_together(greys, maps, [usable & ~each for each in moving])
    seen = np.stack([_look_up(usable, places) for places in maps])
    inward = cv2.distanceTransform(usable, cv2.DIST_L1, 3) / (_FEATHER * len(usable))
    weights = np.stack([flow.pull(np.minimum(inward, 1) + 0.01, places) for places in maps])
    # One that is zoomed out is blurred.
    weights *= np.array(
        [[[min(1, poses.zoom(p, overlay.shape) ** -4)]] for p in placed], np.float32
    )
    if layout.bends:
        lapse = np.abs(np.arange(len(maps), dtype=np.float32) - layout.centre)
        weights /= 1 + (lapse[:, None, None] / _NEAR_KEYS) ** 2
    shape = warp.canvas_shape(frames[0].shape, layout.size)
    painted = [warp.resampled(*pair, shape) for pair in zip(frames, maps, strict=True)]
    return Canvas(painted, seen, np.stack(list(map(_look_up, moving, maps))), weights, overlay)


def _outwards(layout: Layout) -> list[tuple[int, int]]:
    """Each key frame but the centre, after its neighbour on the centre's side."""
    later = [(index - 1, index) for index in range(layout.centre + 1, len(layout.poses))]
    return later + [(index + 1, index) for index in reversed(range(layout.centre))]


def _registered(pictures: list[np.ndarray], layout: Layout) -> tuple[list[np.ndarray], float]:
    """Poses from the centre itself where that is well seen, and the strain that they leave."""
    placed, strains = list(layout.poses), [0.0]
    for inner, outer in _outwards(layout):
        placed[outer] = placed[inner] @ np.linalg.solve(layout.poses[inner], layout.poses[outer])
        for other in (inner,) if layout.bends else (layout.centre, inner):
            guess = np.linalg.solve(placed[other], placed[outer])
            match = poses.register(pictures[outer], pictures[other], guess)
            shared = poses.overlap(guess, pictures[outer].shape)
            if match and (other == inner or match.support * shared > 0.25):
                placed[outer] = placed[other] @ match.pose
                strains.append(match.strain)
                break
    return placed, float(np.median(strains))


def _bent_together(
    greys: list[np.ndarray], maps: list[np.ndarray], usable: list[np.ndarray]
) -> list[np.ndarray]:
    """Bend each key frame onto the median of them all, which undoes a lens and small errors."""
    pulled = np.stack(list(map(flow.pull, greys, maps)))
    shown = np.stack(list(map(_look_up, usable, maps)))
    scene = masked_median(pulled.astype(np.float32), shown | ~shown.any(0)).astype(np.uint8)
    return [flow.bent(scene, grey, places) for grey, places in zip(greys, maps, strict=True)]


def _follow_flows(
    greys: list[np.ndarray],
    placed: list[np.ndarray],
    layout: Layout,
    overlay: np.ndarray,
    maps: list[np.ndarray],
    moving: list[np.ndarray],
) -> None:
    """Fill in what moves on its own, and bend each map as the scene slides from key to key."""
    for inner, outer in _outwards(layout):
        pose = np.linalg.solve(placed[outer], placed[inner])
        out = flow.between(greys[inner], greys[outer], pose, overlay)
        back = flow.between(greys[outer], greys[inner], np.linalg.inv(pose), overlay)
        moving[inner] |= out.objects
        moving[outer] |= back.objects
        if layout.bends:
            maps[outer] = poses.moved(maps[inner] + flow.pull(out.slide, maps[inner]), pose)


def _look_up(marks: np.ndarray, places: np.ndarray) -> np.ndarray:
    return cv2.remap(marks, places, None, cv2.INTER_NEAREST) > 0

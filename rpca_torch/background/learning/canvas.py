"""Bringing a moving camera's key frames onto one canvas."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ...camera import Warp, find_overlay, flow, poses, trajectory
from ...imaging import Frame, rim_cells
from ...imaging.images import fill, masked_median

_FEATHER = 0.2
"""A key frame counts fully from this share of its height inwards."""
_NEAR_KEYS = 3.0
"""With parallax, it counts half when it is so many keys from the centre."""
_FADING, _QUORUM = 0.85, 0.75
"""What a vote keeps of its weight from one key frame to the next, and the share that decides."""
_ASTRAY = 0.7
"""A pixel is lost if the flow back misses its start by so many cells."""


class Layout(NamedTuple):
    """A canvas, on which the key frames' poses place them roughly."""

    centre: int
    """The key frame that is only shifted, by whole cells."""
    size: poses.Size
    bends: bool
    travels: bool
    is_brief: bool
    """Whether the key frames are so close in time that objects can be followed across them."""
    overlay: np.ndarray | None
    """What is known so far to move with the camera."""


class Canvas(NamedTuple):
    """The key frames, and boolean maps with a pixel for each cell."""

    frames: list[Frame]
    seen: np.ndarray
    """For each key frame, the part of the canvas that it shows."""
    moving: np.ndarray
    """And where in that something moves on its own."""
    weights: np.ndarray
    """How much it counts there: less near its edge, so that it leaves no seam."""
    overlay: np.ndarray
    """The part of a frame that moves with the camera."""


def paint(keys: Sequence[Frame], layout: Layout) -> Canvas:
    greys, side = [key.grey for key in keys], keys[0].side
    placed, strain = _registered(keys, layout)
    overlay = find_overlay(greys, placed, layout.overlay)
    warps = [Warp(np.linalg.inv(pose)) for pose in placed]
    maps, moving = [each.places(layout.size) for each in warps], [*map(np.zeros_like, greys)]
    if layout.is_brief and len(keys) > 1:
        _follow_flows(greys, placed, layout, overlay, maps, moving)
    rim = rim_cells(overlay.shape[1])
    usable = np.pad((~overlay).view(np.uint8)[rim:-rim, rim:-rim], rim)
    if strain > flow.BENDS and not layout.bends:
        maps = _bent_together(greys, maps, [usable & ~each for each in moving])
    if strain > flow.BENDS or layout.bends:
        warps = [Warp(each.pose, places) for each, places in zip(warps, maps, strict=True)]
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
    shape, pairs = [side * cells for cells in layout.size], zip(keys, warps, strict=True)
    painted = [Frame(warp.pull(key.image, shape, side), given_side=side) for key, warp in pairs]
    return Canvas(painted, seen, np.stack(list(map(_look_up, moving, maps))), weights, overlay)


def _outwards(count: int, layout: Layout) -> list[tuple[int, int]]:
    """Each key frame but the centre, after its neighbour on the centre's side."""
    later = [(index - 1, index) for index in range(layout.centre + 1, count)]
    return later + [(index + 1, index) for index in reversed(range(layout.centre))]


def _registered(keys: Sequence[Frame], layout: Layout) -> tuple[list[np.ndarray], float]:
    """Poses from the centre itself where that is well seen, and the strain that they leave."""
    placed, strains = [key.pose for key in keys], [0.0]
    for inner, outer in _outwards(len(keys), layout):
        placed[outer] = placed[inner] @ trajectory.between(keys[outer], keys[inner])
        for other in (inner,) if layout.bends else (layout.centre, inner):
            guess = np.linalg.solve(placed[other], placed[outer])
            match = poses.register(keys[outer].texture, keys[other].texture, guess)
            shared = poses.overlap(guess, keys[outer].cells)
            if match and (other == inner or match.inlier_ratio * shared > 0.25):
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

    def between(first: int, second: int) -> flow.Flow:
        pose = np.linalg.solve(placed[second], placed[first])
        return flow.between(greys[first], greys[second], pose, overlay)

    steps = _outwards(len(greys), layout)
    flows = {pair: between(*pair) for step in steps for pair in (step, step[::-1])}
    moving[:] = _carried(flows, len(greys))
    for inner, outer in steps if layout.bends else ():
        slide = fill(flows[inner, outer].slide, 1 - moving[inner].astype(np.float32))
        pose = np.linalg.solve(placed[outer], placed[inner])
        maps[outer] = poses.moved(maps[inner] + flow.pull(slide, maps[inner]), pose)


def _carried(flows: dict[tuple[int, int], flow.Flow], count: int) -> list[np.ndarray]:
    """What moves on its own in each key frame, by a vote along each pixel's way through the others.

    One pair of frames misses parts of an object, and takes in the scene beside it.
    """
    shape = flows[0, 1].objects.shape
    own, found = poses.grid(shape), np.zeros((count, *shape), np.uint8)
    for (first, _), each in flows.items():
        found[first] |= each.objects
    ballots = np.stack([found, np.ones_like(found)], -1).astype(np.float32)
    votes = ballots.copy()
    for order in (range(count), range(count)[::-1]):
        behind = np.zeros_like(ballots[0])
        for before, index in itertools.pairwise(order):
            places = flows[index, before].places
            astray = np.linalg.norm(flow.pull(flows[before, index].places, places) - own, axis=2)
            behind = flow.pull(behind + ballots[before], places)
            behind *= np.where(astray < _ASTRAY, np.float32(_FADING), 0)[..., None]
            votes[index] += behind
    return [*(votes[..., 0] > _QUORUM * votes[..., 1]).view(np.uint8)]


def _look_up(marks: np.ndarray, places: np.ndarray) -> np.ndarray:
    return cv2.remap(marks, places, None, cv2.INTER_NEAREST) > 0

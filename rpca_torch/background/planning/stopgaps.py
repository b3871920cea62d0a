"""Views that serve a live camera until the next one has been learned. They are on the host."""

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ...camera import Warp, poses, warp
from ...imaging import Frame
from ...imaging.images import resize, to_unit
from ...imaging.regions import Regions, closed, disc, opened
from ...masks import Noise
from ..learning import plate
from ..locator import Locator
from ..views import View
from .follower import CameraFollower

_GHOSTLY = 0.25
"""The outline score of `plate.outline_scores` above which a region is a ghost."""
_FREE = 0.35
"""The share of a ghost's outline that must touch nothing that moves."""
_LEAST_AREA = 12
_PIXELS = 20_000
"""Ghosts are looked for at about this size."""
_MARGIN = 0.1
"""How much of the old canvas is kept around the frame, as a share of the frame."""


def still(frame: Frame) -> Locator:
    """One frame as the background."""
    basis = to_unit(frame.tensor[None]).clone()
    return Locator(View(basis, basis.new_zeros(len(Noise._fields), *frame.cells)))


@torch.no_grad()
def without_ghosts(
    locator: Locator, pose: np.ndarray, frame: Frame, earlier: Frame | None
) -> Locator:
    """A fixed camera's view with the frame's pixels in place of each ghost, or else the same one.

    A ghost differs from the frame, is as it was in an ``earlier`` one, and has its outline in the
    view alone.
    """
    if earlier is None or not locator.is_home(pose):
        return locator
    view, reduced = locator.view, torch.from_numpy(frame.reduced)
    stride = max(1, round((reduced.shape[0] * reduced.shape[1] / _PIXELS) ** 0.5))
    coefficients = locator.reduced.fit(reduced[None], None)
    scene, now, before = (
        cv2.blur(to_unit(picture).numpy(), (2, 2)).reshape(picture.shape)
        for picture in (
            locator.reduced.render(coefficients, slice(None, None, stride))[0, :, ::stride],
            reduced[::stride, ::stride],
            torch.from_numpy(earlier.reduced)[::stride, ::stride],
        )
    )
    noise = resize(view.noise[0].numpy(), now.shape[:2], cv2.INTER_LINEAR)
    threshold = plate.CONTRAST + 3 * noise / 255
    if np.count_nonzero(plate.distance(now, scene) > threshold) < _LEAST_AREA:
        return locator
    regions, found = _find_ghosts(now, before, scene, threshold)
    if not found.any():
        return locator
    ghosts = cv2.dilate(regions.select(found), disc(2))
    pixels, cells = (
        torch.from_numpy(resize(ghosts, size, cv2.INTER_NEAREST) > 0)
        for size in (frame.image.shape[:2], frame.cells)
    )
    basis = view.basis * ~pixels[..., None]
    basis[0][pixels] = view.unlit(frame.tensor[pixels], coefficients[0])
    return Locator(View(basis, view.noise.where(~cells, view.usual_noise())))


def _find_ghosts(
    now: np.ndarray, before: np.ndarray, scene: np.ndarray, threshold: np.ndarray
) -> tuple[Regions, np.ndarray]:
    """The regions that differ from the scene and lie still, and which of them are ghosts.

    Someone who walks off still touches their ghost, so only the rest of its outline counts.
    """
    differs = plate.differing(now, scene, threshold)
    still = opened(differs & closed((plate.distance(now, before) <= threshold).view(np.uint8), 1))
    regions = Regions(still)
    outlines = regions.within(cv2.morphologyEx(still, cv2.MORPH_GRADIENT, disc(1)))
    is_free = cv2.dilate(differs & ~still, disc(2)) == 0
    scores = plate.outline_scores(
        outlines, plate.edges(now) * is_free, plate.edges(scene) * is_free
    )
    is_clear = (outlines.mean(is_free) > _FREE) & (regions.areas >= _LEAST_AREA)
    return regions, is_clear & (scores > _GHOSTLY)


def widen(follower: CameraFollower, frame: Frame) -> None:
    """See to it that the view knows what a camera that has moved now shows."""
    locator, pose = follower.locator, follower.pose
    if not 0.5 < poses.zoom(pose, frame.cells) < 1.6 or (known := locator.coverage(pose)) < 0.2:
        follower.switch(still(frame), np.eye(3))
    elif known < (0.92 if follower.stop else 0.96):
        follower.switch(*_widened(locator, frame, pose))
        follower.stop = None


@torch.no_grad()
def _widened(locator: Locator, frame: Frame, pose: np.ndarray) -> tuple[Locator, np.ndarray]:
    """A view around the frame that has ``pose`` in the old one, and the frame's pose in that.

    What is seen for the first time is taken for background. The old canvas is only cut and
    padded, as to resample it again and again would blur it.
    """
    view, size, side = locator.view, frame.cells, frame.side
    field = torch.from_numpy(Warp(pose).field(size))[None]
    coefficients = locator.reduced.fit(torch.from_numpy(frame.reduced)[None], field)[0]
    corners, margin = poses.corners(size, pose), _MARGIN * np.array(size[::-1])
    left, top = map(int, np.floor(corners.min(0) - margin))
    right, bottom = map(int, np.ceil(corners.max(0) + margin))
    pose, canvas = poses.shift(-left, -top) @ pose, (bottom - top, right - left)

    def cut(planes: Tensor, unit: int = 1) -> Tensor:
        height, width = planes.shape[-2:]
        sides = -left * unit, right * unit - width, -top * unit, bottom * unit - height
        return pad(planes, sides)

    overlay = torch.zeros(size, dtype=torch.bool, device="cpu") if view.is_fixed else view.overlay
    known, back = cut(~overlay if view.is_fixed else view.known), Warp(np.linalg.inv(pose))
    shape = canvas[0] * side, canvas[1] * side
    fresh = view.unlit(torch.from_numpy(back.pull(frame.image, shape, side)), coefficients)
    old = cut(view.basis[0].permute(2, 0, 1), side).permute(1, 2, 0)
    basis = old.where(warp.per_pixel(known[None], *shape, side)[0, ..., None], fresh)
    noise = cut(view.noise).where(known, view.usual_noise())
    known = known | torch.from_numpy(
        poses.lies_in(back.places(canvas), size, (~overlay).numpy(), 1)
    )
    return Locator(View(basis[None].contiguous(), noise, known, overlay, view.frame_shape)), pose

"""A frame without its objects: their footprint is patched with the background."""

import functools
from collections.abc import Sequence

import cv2
import numpy as np

from ..activity import BoundingBox
from ..imaging.images import blur, fill, resize, sum_channels
from ..imaging.regions import disc
from .footprint import footprint
from .shot import CompositeInput
from .windows import enlarged, scaled, windows

_RING = 6
"""How many cells round a patch tell its light and its grain."""
_FEATHER = 0.9
_STRAY = 3.0
"""A cell of the ring that differs by more than so many times the median shows something else."""
_TRUST = 0.6
"""A cell's weight. Under 1, it is averaged with its neighbours, which calms its noise."""
_CALM = 0.35
"""The quantile of the ring that gives the grain. The rest may hold edges that are out of place."""
_GRAIN = 0.8
"""Grain that is made up adds to the error, and the eye does not miss a little of it."""
_TILE = 256


def clean(shot: CompositeInput, around: Sequence[CompositeInput]) -> np.ndarray:
    """``around`` are the frames near it in time, with it among them."""
    frame, hole = shot.frame.image_bytes, footprint(shot, around)
    if not hole.any():
        return frame
    place, cleaned = around.index(shot), frame.copy()
    neighbour = around[place - 1] if place else around[:2][-1]  # the first has only a next one
    for box, own in windows(hole, _RING):
        pixels = scaled(box, shot.frame.side)
        patch = _patch(shot, neighbour, box, hole[box.slices])
        share = blur(cv2.dilate(hole[box.slices] & own, disc(1)).astype(np.float32), _FEATHER)
        share = enlarged(share, shot.frame.side, patch)
        if shot.watched is not None:
            share = share * shot.watched[pixels]
        mixed = cv2.blendLinear(patch, cleaned[pixels], share, 1 - share)
        cleaned[pixels] = mixed.reshape(patch.shape)
    return cleaned


def _patch(
    shot: CompositeInput, neighbour: CompositeInput, box: BoundingBox, hole: np.ndarray
) -> np.ndarray:
    """The background in a box of cells, with the light and the grain round the hole."""
    side = shot.frame.side
    pixels = scaled(box, side)
    better = shot.behind(hole, box.slices)
    background = shot.background[pixels] if better is None else better
    if hole.all():
        return background
    seen = shot.frame.image_bytes[pixels]
    means = [resize(each, hole.shape).astype(np.float32) for each in (seen, background)]
    # The light's difference is carried in from the rim, as in Poisson image editing.
    difference, outside = means[0] - means[1], hole == 0
    distance = sum_channels(np.abs(difference))
    trusted = outside & (distance <= _STRAY * np.median(distance[outside]) + seen.shape[2])
    change = enlarged(fill(difference, _TRUST * trusted.astype(np.float32)), side, seen)
    grain = cv2.merge([_grain(shot, neighbour, pixels, outside)] * seen.shape[2])
    return cv2.add(background, change + grain.reshape(seen.shape), dtype=cv2.CV_8U).reshape(
        seen.shape
    )


def _grain(
    shot: CompositeInput,
    neighbour: CompositeInput,
    pixels: tuple[slice, slice],
    outside: np.ndarray,
) -> np.ndarray:
    """As strong as what the background lacks of the frame, and as much of it new in each frame."""

    def lacking(of: CompositeInput) -> np.ndarray:
        green = *pixels, of.background.shape[2] // 2
        residual = cv2.subtract(of.frame.image_bytes[green], of.background[green], dtype=cv2.CV_32F)
        return residual - cv2.blur(residual, (3, 3))

    def strength(detail: np.ndarray) -> float:
        power = cv2.blur(resize(detail * detail, outside.shape), (3, 3))[outside]
        calm = float(np.partition(power, rank := int(_CALM * len(power)))[rank])
        return calm * 9 / 8  # the mean of nine took a ninth of it

    now = lacking(shot)
    whole = strength(now)
    fresh = min(whole, strength(now - lacking(neighbour)) / 2)
    shift = np.random.default_rng(int(shot.frame.number)).integers(_TILE, size=2)
    still, new = (_noise(pixels, now.shape, *each) for each in ((0, 0), shift))
    return cv2.addWeighted(still, _GRAIN * (whole - fresh) ** 0.5, new, _GRAIN * fresh**0.5, 0)


def _noise(
    pixels: tuple[slice, slice], size: tuple[int, ...], down: int, across: int
) -> np.ndarray:
    top, left = (down + pixels[0].start) % _TILE, (across + pixels[1].start) % _TILE
    tile = _tiles()[top:, left:][: min(_TILE, size[0]), : min(_TILE, size[1])]
    below, right = (max(0, each - _TILE) for each in size)
    return cv2.copyMakeBorder(tile, 0, below, 0, right, cv2.BORDER_WRAP)


@functools.cache
def _tiles() -> np.ndarray:
    return np.tile(np.random.default_rng(0).standard_normal((_TILE, _TILE), np.float32), (2, 2))

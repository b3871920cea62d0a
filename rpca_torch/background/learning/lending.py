"""Borrowing from other pictures of the scene what no key frame shows.

They never enter the solve. They only show what lies behind a thing that covers its place in every
key frame. So a car that is parked all through a clip stays, and another clip's car stays out.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ...camera import Warp, poses, same_scene
from ...imaging import Frame
from ...imaging.images import LEVEL, blur, fill, resize
from ...imaging.regions import Regions, closed, disc, filled, opened
from . import light, plate
from .swaying import restlessness, stays

_THRESHOLD = 1.5 * plate.CONTRAST
"""The least difference that makes a region. Light and registration are less exact than in a key."""
_LEAST_AGREEMENT = 0.3
"""The share of the scene that a picture must show as it is."""
_LEAST_AREA = 0.002
"""Of a region, as a share of the picture."""
_ALWAYS_COVERED = 0.3
"""The share of a region that hardly a key frame shows as the picture does."""
_MOVES = 2.5
"""A region moves if it is so many times as restless as the scene, and as what lies round it."""
_EMPTIER = 0.25
"""The outline score from which a picture that nobody vouches for shows a region empty."""
_RIM = 2


class Reference(NamedTuple):
    """Another picture that may show the scene. It has the key frames' channels, and any size."""

    frame: Frame
    source: str
    is_empty: bool = False
    """Whether the user has given it as the empty scene. Then what stands still is an object too."""


class PlacedReference(NamedTuple):
    reference: Reference
    picture: np.ndarray
    """uint8, as a key frame would show it."""
    shown: np.ndarray
    """Boolean, for each cell: where the reference reaches."""


class Loan(NamedTuple):
    lender: PlacedReference
    region: np.ndarray
    """Boolean, at the coarse size: where its picture is the scene. It may be empty."""
    coarse: np.ndarray
    """The picture at that size, in the plate's light."""


def placed(references: Iterable[Reference], key: Frame) -> list[PlacedReference]:
    """Those that can be brought into the place of a key frame."""
    found = []
    for reference in references:
        frame = Frame(reference.frame.image_bytes, given_side=key.side)
        is_alike = frame.shape == key.shape
        match = poses.register(key.texture, frame.texture, np.eye(3)) if is_alike else None
        if match is None or match.travel >= poses.SAME_PLACE:
            match = poses.landmarks(key).find_in(poses.landmarks(frame)) or match
        if match and (match.travel >= poses.SAME_PLACE or not is_alike):
            warp = Warp(match.pose)
            shown = poses.lies_in(warp.places(key.cells), frame.cells, None, margin=0)
            found.append(
                PlacedReference(reference, warp.pull(frame.image, key.shape, key.side), shown)
            )
        elif is_alike and (match or same_scene(key, frame)):  # a plain one cannot be registered
            found.append(PlacedReference(reference, frame.image, np.ones(key.cells, bool)))
    return found


def borrow(
    frames: np.ndarray, seen: np.ndarray, scene: np.ndarray, lenders: Sequence[PlacedReference]
) -> tuple[list[Loan], np.ndarray]:
    """A loan from each lender that shows the ``scene``, and where each frame covers what is lent.

    The float (T, H, W, C) frames are at the exposure of ``scene``, a first guess with the objects.
    """
    loans, covered = list[Loan](), np.zeros(seen.shape, bool)
    if not lenders:
        return loans, covered
    unrest, expected = restlessness(frames, seen, scene)
    edges, is_open = plate.edges(scene), np.any(seen, axis=0)
    for lender in lenders:
        shown = (resize(lender.shown.astype(np.float32), is_open.shape) > 0.99) & seen.any(0)
        picture = resize(lender.picture, is_open.shape) / np.float32(255)
        if _is_grey(picture) and not _is_grey(scene):
            continue
        picture = np.where(shown[..., None], picture * light.gains(picture, scene, shown), scene)
        agrees = shown & (plate.distance(picture, scene) < _THRESHOLD)
        if agrees.mean() < _LEAST_AGREEMENT:
            continue
        regions, scores = _scenes_own(picture, scene, edges)
        moves = _moves(regions, unrest, expected)
        if lender.reference.is_empty:
            chosen = (scores > plate.CLEANER) | (moves & (scores > -plate.CLEANER))
        else:
            chosen = moves & (scores > _EMPTIER)
        chosen &= (regions.areas > _LEAST_AREA * shown.size) & (regions.mean(is_open) > 0.5)
        if chosen.any() and not lender.reference.is_empty:
            chosen &= stays(regions, frames, scene)
        region = np.zeros_like(is_open)
        if chosen.any():
            unlike = plate.distance(frames, picture) > _THRESHOLD
            witnesses = (seen & ~unlike).sum(0)
            chosen &= regions.mean(witnesses < plate.WITNESSES) > _ALWAYS_COVERED
            region = cv2.dilate(_whole(regions.select(chosen)), disc(_RIM)).view(bool) & shown
            region &= is_open
            for own, differs in zip(covered, unlike, strict=True):
                thing = _whole((differs & region).view(np.uint8))
                own |= cv2.dilate(thing, disc(_RIM)).view(bool) & region
        loans.append(Loan(lender, region, picture))
        is_open = is_open & ~region
    return loans, covered


def with_loan(scene: np.ndarray, holes: np.ndarray, loan: Loan) -> np.ndarray:
    """A float (H, W, C) ``scene`` with the lender's pixels, in the coarse ``holes`` that it has."""
    size, picture = scene.shape[:2], loan.lender.picture / np.float32(255)
    coarse, known = resize(picture, holes.shape), cv2.erode((~holes).view(np.uint8), disc(1)) > 0
    gains = light.gains(coarse, resize(scene, holes.shape), known)
    # The holes are black, so the lender's share must be whole a little beyond them.
    lent = cv2.dilate((holes & loan.region).view(np.uint8), np.ones((3, 3), np.uint8))
    share = np.maximum(blur(lent.astype(np.float32), 0.7), lent)[..., None]
    gains, share = (resize(each, size, cv2.INTER_LINEAR) for each in (gains, share))
    return scene + share * (gains * picture - scene)


def _scenes_own(
    picture: np.ndarray, scene: np.ndarray, scene_edges: np.ndarray
) -> tuple[Regions, np.ndarray]:
    """As `plate.compare`, without the parts whose nearest outline is in the picture alone.

    Those are the lender's own things, which may touch one of the scene's.
    """
    edges = plate.edges(picture)
    differs = plate.differing(picture, scene, _THRESHOLD)
    rim = cv2.morphologyEx(differs, cv2.MORPH_GRADIENT, disc(1)).astype(np.float32)
    in_scene, in_picture = (blur(rim * each, 2.0) for each in (scene_edges, edges))
    local = (in_scene - in_picture) / (in_scene + in_picture + 1e-6)
    own = opened(differs & (fill(local[..., None], rim)[..., 0] > -_EMPTIER))
    regions = Regions(own)
    outlines = regions.within(cv2.morphologyEx(own, cv2.MORPH_GRADIENT, disc(1)))
    return regions, plate.outline_scores(outlines, edges, scene_edges)


def _is_grey(picture: np.ndarray) -> bool:
    return bool(np.ptp(picture[::4, ::4], axis=2).mean() < 2 * LEVEL)


def _moves(regions: Regions, unrest: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """For each region, whether it is restless as a whole, or else along its outline."""
    marks = regions.select(np.ones(regions.count, bool))
    outlines = regions.within(cv2.morphologyEx(marks, cv2.MORPH_GRADIENT, disc(1)))
    around = regions.ring(2, 6).mean(unrest)
    whole, outline = (
        part.mean(unrest) > _MOVES * np.maximum(part.mean(expected), around)
        for part in (regions, outlines)
    )
    return whole | outline


def _whole(marks: np.ndarray) -> np.ndarray:
    """With the parts that have the colour of what lies behind them."""
    return filled(closed(marks, _RIM))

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
from ...imaging.images import blur, resize
from ...imaging.regions import Regions, closed, disc, filled
from . import light, plate
from .swaying import restlessness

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
        picture = np.where(shown[..., None], picture * light.gains(picture, scene, shown), scene)
        if (
            plate.distance(picture, scene)[shown] < _THRESHOLD
        ).sum() < _LEAST_AGREEMENT * shown.size:
            continue
        regions, scores = plate.compare(picture, plate.edges(picture), scene, edges, _THRESHOLD)
        moves = _moves(regions, unrest, expected)
        is_emptier = scores > plate.CLEANER
        if lender.reference.is_empty:
            chosen = is_emptier | (moves & (scores > -plate.CLEANER))
        else:
            chosen = is_emptier & moves
        chosen &= (regions.areas > _LEAST_AREA * shown.size) & (regions.mean(is_open) > 0.5)
        region = np.zeros_like(is_open)
        if chosen.any():
            unlike = plate.distance(frames, picture) > _THRESHOLD
            witnesses = (seen & ~unlike).sum(0)
            chosen &= regions.mean(witnesses < plate.WITNESSES) > _ALWAYS_COVERED
            region = cv2.dilate(_whole(regions.select(chosen)), disc(_RIM)).view(bool) & shown
            region &= is_open
            for own, differs in zip(covered, unlike, strict=True):
                own |= (
                    cv2.dilate(_whole((differs & region).view(np.uint8)), disc(_RIM)) & region > 0
                )
        loans.append(Loan(lender, region, picture))
        is_open = is_open & ~region
    return loans, covered


def with_loan(scene: np.ndarray, holes: np.ndarray, loan: Loan) -> np.ndarray:
    """A float (H, W, C) ``scene`` with the lender's pixels, in the coarse ``holes`` that it has."""
    size, picture = scene.shape[:2], loan.lender.picture / np.float32(255)
    coarse, known = resize(picture, holes.shape), cv2.erode((~holes).view(np.uint8), disc(1)) > 0
    gains = light.gains(coarse, resize(scene, holes.shape), known)
    share = blur(cv2.dilate((holes & loan.region).view(np.uint8), disc(1)).astype(np.float32), 0.7)
    share = np.maximum(share, holes & loan.region)[..., None]
    gains, share = (resize(each, size, cv2.INTER_LINEAR) for each in (gains, share))
    return scene + share * (gains * picture - scene)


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

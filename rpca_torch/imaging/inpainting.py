"""Exemplar-based inpainting: a hole gets the texture of the patches that best continue its rim."""

import cv2
import numpy as np

from .images import blur, resize

_STEP, _SEARCH = 7, 44
"""In pixels of the coarse maps: half the side of a patch, and how far away it is sought."""
_GUESS = 0.15
"""What the smooth colours count for in a match, until they are replaced."""


def textured(image: np.ndarray, holes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A float (H, W, C) image whose ``holes`` have smooth colours, with texture in those.

    The two boolean maps are of a coarser size. Patches are taken only from what is ``known``.
    """
    side, (rows, columns) = 2 * _STEP, holes.shape
    if min(rows, columns) < side:
        return image
    zoom = round(image.shape[1] / columns)
    size = zoom * rows, zoom * columns
    margins = (0, max(0, size[0] - image.shape[0])), (0, max(0, size[1] - image.shape[1])), (0, 0)
    source = np.pad(image, margins, "edge")
    coarse, copied = resize(source[: size[0], : size[1]], holes.shape).copy(), source.copy()
    square = np.ones((side, side), np.uint8)
    is_whole = cv2.erode(known.view(np.uint8), square, anchor=(0, 0)) > 0
    depth = cv2.distanceTransform(holes.view(np.uint8), cv2.DIST_L2, 3)
    trust, owned = np.where(holes, _GUESS, known).astype(np.float32), np.zeros(size, np.float32)
    window = np.hanning(zoom * side + 2)[1:-1].astype(np.float32)
    taper = np.outer(window, window) ** 3

    def patch(corner: tuple[int, int], zoom: int = 1) -> tuple[slice, ...]:
        return tuple(slice(zoom * at, zoom * (at + side)) for at in corner)

    tops, lefts = ([*range(0, n - side, _STEP), n - side] for n in holes.shape)
    corners = [(y, x) for y in tops for x in lefts if holes[patch((y, x))].any()]
    for corner in sorted(corners, key=lambda corner: depth[patch(corner)].mean()):
        if (found := _best_match(coarse, trust[patch(corner)], corner, is_whole)) is None:
            continue
        is_open = holes[patch(corner)] & (trust[patch(corner)] < 1)
        coarse[patch(corner)][is_open] = coarse[patch(found)][is_open]
        trust[patch(corner)][is_open] = 1
        place = patch(corner, zoom)
        owned[place] += taper
        copied[place] += (taper / owned[place])[..., None] * (
            source[patch(found, zoom)] - copied[place]
        )

    # The colours stay those of the surroundings, and only the detail is borrowed.
    change = copied - source
    broad = resize(blur(resize(change, holes.shape), _STEP), change.shape[:2], cv2.INTER_LINEAR)
    share = resize(blur(holes.astype(np.float32), 0.7), size, cv2.INTER_LINEAR)
    change = (change - broad.reshape(change.shape))[: size[0], : size[1]] * share[..., None]
    source[: size[0], : size[1]] += change
    return source[: image.shape[0], : image.shape[1]]


def _best_match(
    image: np.ndarray, weights: np.ndarray, corner: tuple[int, int], is_whole: np.ndarray
) -> tuple[int, int] | None:
    """The corner of the nearby patch that is most like the one at ``corner``, if any is whole."""
    (y, x), side = corner, len(weights)
    top, left = max(0, y - _SEARCH), max(0, x - _SEARCH)
    area = image[top : y + _SEARCH + side, left : x + _SEARCH + side]
    template = image[y : y + side, x : x + side]
    errors = cv2.matchTemplate(area, template, cv2.TM_SQDIFF, mask=weights)
    allowed = is_whole[top:, left:][: len(errors), : errors.shape[1]]
    if not allowed.any():
        return None
    across, down = cv2.minMaxLoc(errors, allowed.astype(np.uint8))[2]
    return top + down, left + across

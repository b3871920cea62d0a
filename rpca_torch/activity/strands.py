"""Cobweb, threads and blades of grass, which a camera's own lamp lights up at night."""

import cv2
import numpy as np

MOSTLY_STRANDS = 0.6
"""A change is no visitor if more than this share of it is of strands."""

_WIDEST = 0.025
"""A strand is narrower than this share of the frame's diagonal, even out of focus."""
_SLENDER = 7.0
"""Its length is more than so many times its width. A person's is about four times."""
_NOISE = 12
"""A smaller difference, in levels, does not count."""
_SQUARE = np.ones((3, 3), np.uint8)


def strand_share(first: np.ndarray, second: np.ndarray, diagonal: float) -> float:
    """How much of the difference of two grey windows is of bright strands that are in only one.

    ``diagonal`` is that of the whole frame, in the windows' pixels.
    """
    rises = cv2.subtract(first, second), cv2.subtract(second, first)
    least = max(_NOISE, max(rise.max() for rise in rises) / 3)
    width = round(_WIDEST * diagonal) | 1
    total = of_strands = 0
    for image, rise in zip((first, second), rises, strict=True):
        total += int(np.count_nonzero(rise > least))
        ridges = cv2.morphologyEx(image, cv2.MORPH_TOPHAT, np.ones((width, width), np.uint8))
        of_strands += _slender_area(ridges > least, rise > least)
    return of_strands / max(1, total)


def _slender_area(ridges: np.ndarray, changed: np.ndarray) -> int:
    """How many changed pixels are on long and narrow ridges."""
    moved = (ridges & changed).view(np.uint8)
    if not cv2.hasNonZero(moved):
        return 0
    # A ridge's own width counts, as the change along the edge of anything that shifts is narrow.
    depths = cv2.distanceTransform(ridges.view(np.uint8), cv2.DIST_L2, 3)
    widths = 2 * cv2.dilate(depths, _SQUARE, iterations=2)
    count, labels, stats, _ = cv2.connectedComponentsWithStats(moved)
    areas = stats[:, cv2.CC_STAT_AREA]
    mean_widths = np.bincount(labels.astype(int).ravel(), widths.ravel(), count) / areas.clip(1)
    lengths = np.hypot(stats[:, cv2.CC_STAT_WIDTH], stats[:, cv2.CC_STAT_HEIGHT])
    return int(areas[1:][lengths[1:] > _SLENDER * mean_widths[1:]].sum())

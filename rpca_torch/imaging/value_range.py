"""The range of values that deep footage is stretched from."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

_FAR = 2
"""A value is far from a range if it lies outside by this many times the range's width."""


class ValueRange(NamedTuple):
    """The values that become 0 and 1."""

    low: float
    high: float
    shows_scene: bool = True
    """Whether it was found in images that are not flat."""

    @classmethod
    def of(
        cls, images: Iterable[np.ndarray], with_margin: bool, bits: int | None = None
    ) -> "ValueRange":
        """That of the scene in some images, whose integers may use fewer ``bits`` than their type.

        Isolated hot and dead pixels never count. Flat frames, constant pixels and those at the
        format's limits may be a lost signal, a border or an overlay, and count only near the
        scene's values.
        """
        values, (low, high) = _survey(images, bits)
        shows_scene = low < high
        if not shows_scene:
            low, high = float(values.min()), float(values.max())
        while True:
            reach = _FAR * (high - low)
            near = values[(values >= low - reach) & (values <= high + reach)]
            if (wider := (float(near.min()), float(near.max()))) == (low, high):
                break
            low, high = wider
        # What is left out is clipped, and needs room to stand out: it may be a very hot object.
        margin = (high - low) / 2 if high > low else max(1.0, abs(high) / 100)
        with_margin = with_margin or high == low
        return cls(
            low - margin * (with_margin or float(values.min()) < low),
            high + margin * (with_margin or float(values.max()) > high),
            shows_scene,
        )

    def stretch(self, image: np.ndarray) -> np.ndarray:
        stretched = (image.astype(np.float32) - self.low) / (self.high - self.low)
        return np.nan_to_num(stretched).clip(0, 1)


def _survey(
    images: Iterable[np.ndarray], bits: int | None
) -> tuple[np.ndarray, tuple[float, float]]:
    """The extremes of each frame and of each pixel, and the range of those surely of the scene."""
    extremes: list[float] = []
    lows: np.ndarray = np.full(1, np.nan, np.float32)
    highs = lows
    for image in images:
        smoothed = cv2.medianBlur(np.nan_to_num(image.astype(np.float32)), 3)
        extremes += float(smoothed.min()), float(smoothed.max())
        if image.dtype.kind in "iu":
            limits = np.iinfo(image.dtype)
            top = limits.max if bits is None else 2**bits - 1
            top -= top // 256  # fewer bits may have been padded with zeros
            smoothed[(smoothed <= limits.min) | (smoothed >= top)] = np.nan
        if np.fmin.reduce(smoothed, None) < np.fmax.reduce(smoothed, None):
            if lows.shape[2:] != smoothed.shape[2:] and lows.size > 1:  # grey among colour images
                lows, highs, smoothed = np.atleast_3d(lows, highs, smoothed)
            lows, highs = np.fmin(lows, smoothed), np.fmax(highs, smoothed)
    seen, varies = ~np.isnan(lows), lows < highs
    scene = varies if varies.any() else seen
    low, high = lows[scene].min(initial=math.inf), highs[scene].max(initial=-math.inf)
    values = np.concatenate([np.array(extremes, np.float32), lows[seen], highs[seen]])
    return values, (float(low), float(high))

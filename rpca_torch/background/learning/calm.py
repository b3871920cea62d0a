"""Where each key frame is calm. A place shows the scene in the frames in which it moves least.

The idea is that of LaBGen, by Laugraud, Piérard and Van Droogenbroeck. Changes are in 8-bit levels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ...imaging import Frame
from ...imaging.images import blur, fill, resize

_MOST_CHANGE = 25
"""A larger change says no more, and would let one sharp edge outweigh a whole coat."""
_SPREAD = 3.0
"""In coarse pixels: the blur that carries an object's change from its edges to its plain parts."""
_OVER_LEAST = 2.0
"""A frame is calm up to so many times a place's least change."""
_FLOOR = 2.5
"""And so much more. Or else an animal's rests would outweigh the frames in which it shuffles."""
_BUSY = 3.0
"""People come and go, so a busy place's usual change is so many times its least. Leaves and waves
never rest, and their calmest frames show the scene no better than the others."""
_BUSY_SPREAD = 8.0
"""In coarse pixels: how widely that is judged."""
_RESTLESS = 12.0
"""As `_OVER_LEAST`, where a place is not busy."""
_STILL = 0.7
"""A pixel with no more change than this beyond the noise is still, whatever moves beside it."""
_NEVER_CALM = 3.0
"""A place whose least change is so many times that of most places has never been calm."""
_ROUNDING = 1.0
"""It must be so much more too, as a codec may leave still ground with no change at all."""


class Calm(NamedTuple):
    frames: np.ndarray
    """Boolean (T, H, W): where a frame is about as calm as that place gets."""
    still: np.ndarray
    """Boolean (T, H, W): where the pixel itself does not change."""
    unrest: np.ndarray | None
    """(H, W): each place's least change, on a scale on which over 1 it has never been calm.
    None for a travelling camera, before which that is parallax or its subject, and no crowd."""

    def of(self, chosen: np.ndarray) -> "Calm":
        """For some of the frames."""
        return Calm(self.frames[chosen], self.still[chosen], self.unrest)


def find_calm(keys: Sequence[Frame], coarse: np.ndarray, seen: np.ndarray) -> Calm:
    """``coarse`` are the keys as float (T, H, W, C), of which only what is ``seen`` counts."""
    fine = [_change(key, index, coarse, seen) for index, key in enumerate(keys)]
    changes = np.stack([blur(change, _SPREAD) for change in fine])
    # Noise is no motion. And a frame that its file holds twice must not set the standard.
    noise = np.median(np.quantile(changes[:, ::4, ::4], 0.25, (1, 2))).astype(np.float32)
    changes = np.maximum(changes, noise)
    ordered = np.sort(np.where(seen, changes, np.float32(_MOST_CHANGE)), 0)
    least = ordered[0]
    usual = np.take_along_axis(ordered, np.maximum(seen.sum(0) - 1, 0)[None] // 2, 0)[0]
    weights = usual**2 + 1e-3
    ratio = blur(least * weights, _BUSY_SPREAD) / (blur(usual * weights, _BUSY_SPREAD) + 1e-9)
    busy = 1 / (1 + (_BUSY * ratio) ** 8)
    motion = least - noise
    tolerance = busy * (noise + _OVER_LEAST * motion) + (1 - busy) * _RESTLESS * least + _FLOOR
    still = np.stack([cv2.blur(change, (3, 3)) for change in fine]) < noise + _STILL
    unrest = motion / (_NEVER_CALM * np.median(motion) + _ROUNDING)
    return Calm(changes <= tolerance, still, unrest)


def _change(key: Frame, index: int, coarse: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A key's own change, or for lack of one its difference from the keys beside it."""
    if key.change is not None:
        change = np.minimum(key.change, _MOST_CHANGE).astype(np.float32)
        return resize(change, seen.shape[1:], cv2.INTER_LINEAR)
    greens = coarse[..., coarse.shape[3] // 2]
    total, count = np.zeros((2, *seen.shape[1:]), np.float32)
    for other in (index - 1, index + 1):
        if 0 <= other < len(coarse):
            both = seen[index] & seen[other]
            total += np.minimum(255 * np.abs(greens[index] - greens[other]), _MOST_CHANGE) * both
            count += both
    return fill((total / np.maximum(count, 1))[..., None], np.minimum(count, 1))[..., 0]

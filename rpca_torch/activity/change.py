"""Whether an object looks different from how it did.

This is asked of the frames and not of the masks, which also change when the model is refitted. The
rest of the picture is the control: noise, a change of exposure or a shaking camera move it too.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ..camera import poses
from .blobs import Blob
from .boxes import BoundingBox, bounds
from .masked import MaskedFrame

_FLOOR = 6
"""The least difference that counts, in levels."""
_CONTRAST = 0.2
"""The least difference that counts, as a share of the object's contrast with the background."""
_SHARE = 0.03
"""How much of an object must differ."""
_REFOCUS = 0.08
"""A focus that hunts changes all outlines at once, by more than this share of both frames'."""
_VIDEO_SECONDS = 0.3
"""Frames that are further apart are taken for photos."""
_MARGIN = 3
"""Pixels round an object's box that its slide is read from too."""


class Snapshot(NamedTuple):
    """An object as it looked when it last changed."""

    box: BoundingBox
    window: BoundingBox
    """The box with a margin, which holds the outer half of the outline."""
    picture: np.ndarray
    """The frame's pixels in the window."""
    control: np.ndarray
    motion: np.ndarray | None = None
    """The camera's motion since the snapshot was taken."""

    @classmethod
    def take(cls, shown: MaskedFrame, box: BoundingBox) -> "Snapshot":
        window = box.grown(_MARGIN) & bounds(shown.image)
        return cls(box, window, shown.image[window.slices].copy(), shown.control)

    def after(self, motion: np.ndarray) -> "Snapshot":
        return self._replace(motion=motion if self.motion is None else motion @ self.motion)


def has_changed(
    blob: Blob, shown: MaskedFrame, previous: MaskedFrame, snapshot: Snapshot | None
) -> bool:
    """Compare with ``snapshot``, so that slow movement adds up, and beyond it with ``previous``."""
    if _is_refocused(shown, previous):
        return False
    window, pixels = blob.box.grown(1) & bounds(shown.image), blob.pixels
    now, inner = shown.image[window.slices], blob.box.within(window)
    before = now.copy()
    _paste(previous.image, bounds(previous.image), shown.motion, before, window)
    control, place, motion = previous.control, None, shown.motion
    if snapshot is not None:
        picture = snapshot.picture[snapshot.box.within(snapshot.window)]
        _paste(picture, snapshot.box, snapshot.motion, before, window)
        control, motion = snapshot.control, snapshot.motion
        place = snapshot.box if motion is None else snapshot.box.carried(motion)
    gain = _gain(shown.control, control) if motion is None else 1.0
    before = cv2.convertScaleAbs(before, alpha=gain).reshape(now.shape)
    contrast = max(cv2.mean(cv2.absdiff(now[inner], shown.background[blob.box.slices]), pixels))
    least = max(_FLOOR, _CONTRAST * contrast)
    # An object that has left its place has changed, however restless the rest of the picture is.
    if motion is None and (place is None or place.travel(blob.box) < max(3, blob.area**0.5 / 4)):
        least = max(least, _unrest(shown.control, gain * control))
    now, before = cv2.blur(now, shown.smoothing), cv2.blur(before, shown.smoothing)
    if motion is None:
        difference = cv2.absdiff(now, before)
    else:  # the motion is not exact, so what is near enough to its place has not changed
        reach = np.ones((3, 3), np.uint8)
        above = cv2.subtract(now, cv2.dilate(before, reach))
        difference = cv2.max(above, cv2.subtract(cv2.erode(before, reach), now))
    alike = cv2.inRange(
        difference, (0,) * shown.image.shape[2], (int(least),) * shown.image.shape[2]
    )
    return cv2.countNonZero(cv2.subtract(pixels, alike[inner])) >= max(2, _SHARE * blob.area)


def slide_of(blob: Blob, shown: MaskedFrame, snapshot: Snapshot) -> complex:
    """How far a blob's pixels have moved, as x + iy, if a small shift explains most change."""
    box = blob.box.grown(_MARGIN) & snapshot.window
    if snapshot.motion is not None or min(box.width, box.height) < 3:
        return 0j
    now, before = (
        cv2.GaussianBlur(picture[..., picture.shape[2] // 2].astype(np.float32), (0, 0), 1.3)
        for picture in (shown.image[box.slices], snapshot.picture[box.within(snapshot.window)])
    )
    near = cv2.dilate(shown.mask[box.slices].view(np.uint8), np.ones((3, 3), np.uint8)) > 0
    terms = np.stack([*np.gradient((now + before) / 2), now], 2)[near]
    change = (before - now)[near]
    (down, across, _), misfit, *_ = np.linalg.lstsq(terms, change)
    return (
        complex(across, down) if len(misfit) and 2 * misfit[0] < len(change) * change.var() else 0j
    )


def _paste(
    picture: np.ndarray,
    box: BoundingBox,
    motion: np.ndarray | None,
    out: np.ndarray,
    window: BoundingBox,
) -> None:
    """Put a picture of the ``box`` of an earlier frame into one of the ``window`` of this frame."""
    if motion is None:
        out[box.within(window)] = picture[window.within(box)]
        return
    pose = poses.shift(-window.left, -window.top) @ motion @ poses.shift(box.left, box.top)
    size = window.width, window.height
    moved = cv2.warpPerspective(picture, pose, size, borderMode=cv2.BORDER_REPLICATE)
    whole = np.ones(picture.shape[:2], np.uint8)
    covered = cv2.warpPerspective(whole, pose, size, flags=cv2.INTER_NEAREST)
    np.copyto(out, moved.reshape(out.shape), where=covered[..., None] > 0)


def _is_refocused(shown: MaskedFrame, previous: MaskedFrame) -> bool:
    """Each photo of a burst has its own focus, so this is asked of video alone."""
    if shown.motion is not None or shown.when.seconds - previous.when.seconds > _VIDEO_SECONDS:
        return False
    now, before = shown.sharpness, previous.sharpness * _gain(shown.control, previous.control)
    return abs(np.nansum(now - before)) > _REFOCUS * np.nansum(now + before + 2)


def _gain(now: np.ndarray, before: np.ndarray) -> float:
    """By how much the exposure has changed."""
    both = ~np.isnan(now[0] + before[0])
    return float((now[:, both].sum() + 1) / (before[:, both].sum() + 1))


def _unrest(now: np.ndarray, before: np.ndarray) -> float:
    """A difference that hardly any part of the background reaches."""
    differences = np.abs(now - before).max(0)
    differences = np.sort(differences[~np.isnan(differences)])
    return 2 * float(differences[len(differences) * 9 // 10]) if len(differences) else 0.0

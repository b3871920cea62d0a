"""Mending a live view where it shows something that has left, without waiting for a refit."""

import cv2
import numpy as np
import torch
from torch import Tensor

from . import plate
from .images import resize, to_unit
from .regions import disc
from .view import View

_GHOSTLY = 0.25
"""The outline score of `plate.compare` above which a region is a ghost."""
_STILL = 0.85
"""The share of a ghost that must look as it did a moment ago."""
_LEAST_AREA = 12
_PIXELS = 20_000
"""Ghosts are looked for at about this size."""


@torch.no_grad()
def without_ghosts(view: View, frame: Tensor, earlier: Tensor) -> View | None:
    """A fixed camera's view with the frame's pixels in place of each ghost; None if it has none.

    A ghost differs from the frame, does not move, and has its outline in the view alone.
    """
    stride = max(1, round((frame.shape[0] * frame.shape[1] / _PIXELS) ** 0.5))
    coefficients = view.fit(frame[None], None)
    scene, now, before = (
        cv2.blur(to_unit(picture).numpy(), (2, 2)).reshape(picture.shape)
        for picture in (
            view.render(coefficients, slice(None, None, stride))[0, :, ::stride],
            frame[::stride, ::stride],
            earlier[::stride, ::stride],
        )
    )
    noise = resize(view.noise[0].numpy(), now.shape[:2], cv2.INTER_LINEAR)
    threshold = plate.CONTRAST + 3 * noise / 255
    if np.count_nonzero(plate.distance(now, scene) > threshold) < _LEAST_AREA:
        return None
    regions, scores = plate.compare(now, plate.edges(now), scene, plate.edges(scene), threshold)
    is_still = regions.mean(plate.distance(now, before) <= threshold) > _STILL
    if not (found := (scores > _GHOSTLY) & is_still & (regions.areas >= _LEAST_AREA)).any():
        return None
    ghosts = cv2.dilate(regions.select(found), disc(2))
    pixels, cells = (
        torch.from_numpy(resize(ghosts, (height, width), cv2.INTER_NEAREST) > 0)
        for height, width in (frame.shape[:2], view.noise.shape[1:])
    )
    basis = view.basis * ~pixels[..., None]
    basis[0][pixels] = view.unlit(frame[pixels], coefficients[0])
    return View(basis, view.noise.where(~cells, view.usual_noise()))

"""Letting a view follow a live camera until the next one is learned."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from . import poses, warp
from .view import View

_MARGIN = 0.1
"""How much of the old canvas is kept around the frame, as a share of the frame."""


@torch.no_grad()
def widened(view: View, frame: Tensor, pose: np.ndarray) -> tuple[View, np.ndarray]:
    """A view around the frame that has ``pose`` in ``view``, and the frame's pose in that.

    What is seen for the first time is taken for background. The old canvas is only cut and
    padded, as to resample it again and again would blur it.
    """
    size, side = (
        tuple(view.overlay.shape if view.overlay.numel() else view.noise.shape[1:]),
        view.side,
    )
    own, corners = poses.grid(size), poses.corners(size, pose)
    field = torch.from_numpy(poses.moved(own, pose) - own)[None]

    margin = _MARGIN * np.array(size[::-1])
    left, top = map(int, np.floor(corners.min(0) - margin))
    right, bottom = map(int, np.ceil(corners.max(0) + margin))
    pose, canvas = poses.shift(-left, -top) @ pose, (bottom - top, right - left)

    def cut(planes: Tensor, unit: int = 1) -> Tensor:
        height, width = planes.shape[-2:]
        sides = -left * unit, right * unit - width, -top * unit, bottom * unit - height
        return pad(planes, sides)

    overlay = torch.zeros(size, dtype=torch.bool, device="cpu") if view.is_fixed else view.overlay
    known = cut(torch.ones_like(overlay) if view.is_fixed else view.known)
    places = poses.moved(poses.grid(canvas), np.linalg.inv(pose))
    shape = warp.canvas_shape(frame.shape, canvas)
    fresh = view.unlit(warp.resampled(frame, places, shape), view.fit(frame[None], field)[0])
    old = cut(view.basis[0].permute(2, 0, 1), side)
    basis = old.permute(1, 2, 0).where(warp.per_pixel(known[None], *shape)[0, ..., None], fresh)
    noise = cut(view.noise).where(known, view.usual_noise())
    seen = poses.lies_in(places, size, (~overlay).numpy(), margin=1)
    basis, known = basis[None].contiguous(), known | torch.from_numpy(seen)
    return View(basis, noise, known, overlay, view.frame_shape), pose

"""Moving pictures between a canvas and a frame: on the host by a `Warp`, on any device by a field.

A *field* is float (T, h, w, 2). For each cell of a frame, it says how many cells across and down
from there the same place lies on the canvas. So one field holds a pose and any bending of it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample, interpolate

from ..falc.tensors import is_mps
from ..imaging.images import runs_on_cpu
from .poses import Size, grid, in_pixels, moved

_SHARP_PIXELS = 700_000
"""Larger pictures are interpolated linearly, as a cubic would cost much and gain little."""


class Warp(NamedTuple):
    """Where each cell of one picture lies in another, on the host."""

    pose: np.ndarray
    bent: np.ndarray | None = None
    """An x and a y for each cell, if the pose alone is not exact enough."""

    def places(self, size: Size) -> np.ndarray:
        return moved(grid(size), self.pose) if self.bent is None else self.bent

    def field(self, size: Size) -> np.ndarray:
        return self.places(size) - grid(size)

    def then(self, pose: np.ndarray) -> "Warp":
        return Warp(pose @ self.pose, None if self.bent is None else moved(self.bent, pose))

    def pull(self, image: np.ndarray, shape: Sequence[int], side: int) -> np.ndarray:
        """What the other, an (H, W, C) ``image``, shows for each pixel of a picture of ``shape``.

        A homography needs no map of the pixels, and takes under half the time.
        """
        height, width, border = *shape[:2], cv2.BORDER_REPLICATE
        is_sharp = image.dtype == np.uint8 and height * width <= _SHARP_PIXELS
        quality = cv2.INTER_CUBIC if is_sharp else cv2.INTER_LINEAR
        if self.bent is None:
            flags, pose = quality | cv2.WARP_INVERSE_MAP, in_pixels(self.pose, side)
            image = cv2.warpPerspective(image, pose, (width, height), None, flags, border)
        else:
            offsets = cv2.resize(self.field(self.bent.shape[:2]) * side, None, fx=side, fy=side)
            flags = quality | cv2.WARP_RELATIVE_MAP
            image = cv2.remap(image, offsets[:height, :width], None, flags, None, border)
        return image.reshape(height, width, -1)


def pulled(images: Tensor, field: Tensor, height: int, width: int, side: int) -> Tensor:
    """What (T, H, W, C) ``images`` show at the ends of the field, for each pixel of a picture."""
    offsets = interpolate(field.permute(0, 3, 1, 2) * side, scale_factor=side, mode="bilinear")
    places = offsets.permute(0, 2, 3, 1)[:, :height, :width] + own_places(height, width, field)
    if images.requires_grad:
        return _gathered(images, places)
    if images.is_floating_point():
        return look_up(images.permute(0, 3, 1, 2), places).permute(0, 2, 3, 1)
    # As `Warp.pull` does it. MPS has no cubic interpolation.
    is_sharp = height * width <= _SHARP_PIXELS and not is_mps(images.device)
    values = look_up(images.permute(0, 3, 1, 2), places, is_sharp).permute(0, 2, 3, 1)
    return values.round_().clamp_(0, 255).to(images.dtype)


def look_up(planes: Tensor, places: Tensor, is_cubic: bool = False) -> Tensor:
    """(1 or T, C, H, W) planes at (T, h, w, 2) places, as float (T, C, h, w). Edges repeat."""
    height, width = planes.shape[2:]
    x, y = places[..., 0].clamp(0, width - 1), places[..., 1].clamp(0, height - 1)
    spots = torch.stack([(2 * x + 1) / width - 1, (2 * y + 1) / height - 1], 3).nan_to_num()
    planes = planes.float().expand(spots.shape[0], -1, -1, -1)
    if is_cubic:
        return grid_sample(planes, spots, "bicubic", "border", align_corners=False)
    return grid_sample(planes, spots, align_corners=False)


def nearest(images: Tensor, places: Tensor) -> Tensor:
    """The pixels of (T, H, W, C) images that are nearest to (T, h, w, 2) places."""
    count, height, width, _ = images.shape
    x, y = places.nan_to_num().round().long().unbind(3)
    index = torch.arange(count, device=images.device)[:, None, None]
    return images[index, y.clamp(0, height - 1), x.clamp(0, width - 1)]


def _gathered(images: Tensor, places: Tensor) -> Tensor:
    """Interpolation that has a second derivative, which ``grid_sample`` lacks."""
    corner = places.floor()
    across, down = (places - corner).split(1, 3)
    a, b, c, d = (nearest(images, corner + step) for step in own_places(2, 2, places).flatten(0, 1))
    return torch.lerp(torch.lerp(a, b, across), torch.lerp(c, d, across), down)


def inverted(field: Tensor, targets: Tensor) -> Tensor:
    """The places in each frame that the field takes to the (h, w, 2) ``targets``, in cells."""
    places, planes = targets - field.mean((1, 2), keepdim=True), field.permute(0, 3, 1, 2)
    for _ in range(3):
        places = targets - look_up(planes, places).permute(0, 2, 3, 1)
    return places


def inside(places: Tensor, height: int, width: int) -> Tensor:
    """1 up to three quarters of a cell beyond a picture's outer cells, and 0 from a whole one."""
    x, y = places.unbind(-1)
    room = torch.minimum(torch.minimum(x + 1, width - x), torch.minimum(y + 1, height - y))
    return (4 * room).clamp(0, 1)


def own_places(height: int, width: int, like: Tensor) -> Tensor:
    """Each pixel's x and y."""
    y, x = (torch.arange(n, dtype=torch.float32, device=like.device) for n in (height, width))
    return torch.stack(torch.meshgrid(x, y, indexing="xy"), 2)


def per_pixel(cells: Tensor, height: int, width: int, side: int) -> Tensor:
    """A (T, h, w) map of cells for each pixel of the picture."""
    if runs_on_cpu(cells.device) and cells.dtype == torch.bool:
        maps = [
            cv2.resize(part, None, fx=side, fy=side, interpolation=cv2.INTER_NEAREST)
            for part in cells.numpy().view(np.uint8)
        ]
        return torch.from_numpy(np.stack(maps)[:, :height, :width].view(bool))
    pixels = interpolate(cells[:, None].float(), scale_factor=side)[:, 0, :height, :width]
    return pixels.to(cells.dtype)


def chosen(marks: Tensor, marked: Tensor, others: Tensor) -> Tensor:
    """Of two (T, H, W, C) pictures, the first where the marks are. The second is used up."""
    if not runs_on_cpu(marks.device):
        return torch.where(marks[..., None], marked, others)
    for mark, image, out in zip(marks.view(torch.uint8), marked, others, strict=True):
        cv2.copyTo(image.numpy(), mark.numpy(), out.numpy())
    return others

"""Moving pictures between a canvas and a frame, on any device.

A *field* is float (T, h, w, 2). For each cell of a frame, it says how many cells across and down
from there the same place lies on the canvas. So one field holds a pose and any bending of it.
"""

from collections.abc import Sequence

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample, interpolate

from .features import cell_side
from .images import runs_on_cpu
from .poses import Size, grid, in_pixels, moved

_SHARP_PIXELS = 700_000
"""Larger pictures are interpolated linearly, as a cubic would cost much and gain little."""


def canvas_shape(frame_shape: Sequence[int], size: Size) -> tuple[int, int, int]:
    """The height and width of a canvas of ``size`` cells, and the side of a cell."""
    side = cell_side(*frame_shape[:2])
    return size[0] * side, size[1] * side, side


def resampled(image: Tensor, places: np.ndarray, shape: tuple[int, int, int]) -> Tensor:
    """One (H, W, C) picture under a host's map of cells. ``shape`` is as from `canvas_shape`."""
    field = torch.from_numpy(places - grid(places.shape[:2])).to(image.device)
    return pulled(image[None], field[None], *shape)[0]


def pulled(images: Tensor, field: Tensor, height: int, width: int, side: int) -> Tensor:
    """What (T, H, W, C) ``images`` show at the ends of the field, for each pixel of a picture."""
    if runs_on_cpu(images.device) and images.dtype == torch.uint8:
        result = images.new_empty(len(field), height, width, images.shape[3])
        for image, steps, out in zip(images, field, result, strict=True):
            _pull_with_opencv(image.numpy(), steps.numpy(), side, out.numpy())
        return result
    offsets = interpolate(field.permute(0, 3, 1, 2) * side, scale_factor=side, mode="bilinear")
    places = offsets.permute(0, 2, 3, 1)[:, :height, :width] + own_places(height, width, field)
    if images.requires_grad:
        return _gathered(images, places)
    values = look_up(images.permute(0, 3, 1, 2), places).permute(0, 2, 3, 1)
    return values if images.is_floating_point() else values.round().to(images.dtype)


def _pull_with_opencv(image: np.ndarray, field: np.ndarray, side: int, out: np.ndarray) -> None:
    """A field that is a plain homography needs no map, and takes under half the time."""
    height, width = out.shape[:2]
    quality = cv2.INTER_CUBIC if height * width <= _SHARP_PIXELS else cv2.INTER_LINEAR
    own = grid(field.shape[:2])
    places, ends = own + field, np.s_[[0, 0, -1, -1], [0, -1, -1, 0]]
    pose = cv2.getPerspectiveTransform(own[ends], places[ends])
    if cv2.norm(moved(own, pose), places, cv2.NORM_INF) < 0.01:
        flags, pose = quality | cv2.WARP_INVERSE_MAP, in_pixels(pose, side)
        cv2.warpPerspective(image, pose, (width, height), out, flags, cv2.BORDER_REPLICATE)
    else:
        offsets = cv2.resize(field * side, None, fx=side, fy=side)[:height, :width]
        cv2.remap(image, offsets, None, quality | cv2.WARP_RELATIVE_MAP, out, cv2.BORDER_REPLICATE)


def look_up(planes: Tensor, places: Tensor) -> Tensor:
    """(1 or T, C, H, W) planes at (T, h, w, 2) places, as float (T, C, h, w). Edges repeat."""
    height, width = planes.shape[2:]
    x, y = places[..., 0].clamp(0, width - 1), places[..., 1].clamp(0, height - 1)
    spots = torch.stack([(2 * x + 1) / width - 1, (2 * y + 1) / height - 1], 3).nan_to_num()
    planes = planes.float().expand(spots.shape[0], -1, -1, -1)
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
    if not runs_on_cpu(marks.device) or marked.is_floating_point():
        return torch.where(marks[..., None], marked, others)
    for mark, image, out in zip(marks.view(torch.uint8), marked, others, strict=True):
        cv2.copyTo(image.numpy(), mark.numpy(), out.numpy())
    return others

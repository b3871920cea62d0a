"""A view is the background of one place, and a model is the views of one camera."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from ..camera import Warp, find_fields, warp
from ..falc.tensors import no_autocast
from ..imaging import Frame, cell_grid, cell_side, rim_cells, to_cells
from ..imaging.images import runs_on_cpu, to_unit
from ..masks import Masker
from .regression import Design, design_for, fit_coefficients

MOST_VIEWS = 32
_ALL = slice(None)
_PARTLY, _WHOLLY = 0.85, 0.99
"""The shares of the cells round a place that must have been seen."""


class Backgrounds(NamedTuple):
    """What a view has for each frame, in that frame's own pixels."""

    pictures: Tensor
    """Where the view knows nothing, this is the frame itself."""
    noise: Tensor
    unknown: Tensor | None
    """Boolean (T, H, W): where that is."""

    def probabilities(
        self,
        masker: Masker,
        frames: Tensor,
        sensitivity: float,
        side: int = 2,
        watched: Tensor | None = None,
    ) -> Tensor:
        """Of an object at each corner, for pictures whose cells have this ``side``."""
        probabilities = masker(frames, self.pictures, self.noise, sensitivity, side, watched)
        if self.unknown is None:
            return probabilities
        cells = self.unknown[:, ::side, ::side]
        return (
            probabilities
            * ~warp.per_pixel(cells, probabilities.shape[2], probabilities.shape[3], 2)[:, None]
        )


class View(nn.Module):
    """Explains a frame as a mix of basis images, a gain per channel and an offset.

    The first basis image is the empty scene at its usual brightness, and the gains apply to it.
    They let the view follow exposure and white balance that the key frames never showed.

    A fixed camera's view is of the frame's size. A moving camera's lies on a larger canvas.
    """

    basis: Tensor
    """(rank, H, W, C). Each image is scaled so that its coefficient has unit mean square."""
    noise: Tensor
    """The planes of `masks.Noise`."""
    known: Tensor
    """Boolean: the cells of the canvas that were seen. Empty for a fixed camera."""
    overlay: Tensor
    """Boolean: the cells of a frame that move with the camera. Empty for a fixed camera."""
    no_frames: Tensor
    """(0, H, W, C), which holds the frames' shape."""
    _is_reduced = False

    def __init__(
        self,
        basis: Tensor,
        noise: Tensor,
        known: Tensor | None = None,
        overlay: Tensor | None = None,
        frame_shape: tuple[int, ...] | None = None,
    ) -> None:
        super().__init__()
        self.register_buffer("basis", basis)
        self.register_buffer("noise", noise)
        for name, cells in (("known", known), ("overlay", overlay)):
            self.register_buffer(
                name, basis.new_empty(0, dtype=torch.bool) if cells is None else cells
            )
        self.register_buffer("no_frames", basis.new_empty(0, *(frame_shape or basis.shape[1:])))

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(self.no_frames.shape[1:])

    @property
    def side(self) -> int:
        """Of a cell, in pixels."""
        return 2 if self._is_reduced else cell_side(*self.frame_shape[:2])

    @property
    def frame_cells(self) -> tuple[int, int]:
        return cell_grid(self.frame_shape, self.side)

    @property
    def is_fixed(self) -> bool:
        return not self.known.numel()

    def reduced(self) -> "View":
        """The same at the working size."""
        if self.side == 2:
            return self
        images = [Frame.of(image, given_side=self.side).reduced for image in self.basis]
        basis, (height, width, channels) = torch.from_numpy(np.stack(images)), self.frame_shape
        shape = *cell_grid((height, width), self.side // 2), channels
        view = View(basis.to(self.basis.device), self.noise, self.known, self.overlay, shape)
        view._is_reduced = True
        return view

    def to_state(self) -> dict[str, Tensor]:
        """Its buffers, which are the stored format."""
        return dict(self.named_buffers(remove_duplicate=False))

    @classmethod
    def from_state(cls, state: Mapping[str, Tensor]) -> "View":
        shape = tuple(state["no_frames"].shape[1:])
        return cls(state["basis"], state["noise"], state["known"], state["overlay"], shape)

    def design(self) -> Design:
        """What `fit` needs of the basis. It may be kept for as long as the view is unchanged."""
        return design_for(self.basis)

    def search(self, frames: Tensor) -> Tensor | None:
        """The fields of frames that come alone, with no word of where the camera has been."""
        if self.is_fixed:
            return None
        with no_autocast(frames.device):
            pictures = frames.detach(), self.basis[:1].float()
            green = frames.shape[3] // 2
            seen, scene = (to_cells(each[..., green, None], self.side) for each in pictures)
            return find_fields(seen, scene, self.known[None, None].float())

    def fit(self, frames: Tensor, fields: Tensor | None, design: Design | None = None) -> Tensor:
        """The coefficients, by least squares on a grid of pixels that gives up on outliers."""
        design = design or self.design()
        with no_autocast(frames.device):
            if fields is None:
                return fit_coefficients(design, to_unit(frames[:, design.rows, design.columns]))
            y, x = (
                torch.arange(size, dtype=torch.float32, device=frames.device)[span]
                for size, span in zip(self.basis.shape[1:3], design[:2], strict=True)
            )
            targets = (torch.stack(torch.meshgrid(x, y, indexing="xy"), 2) + 0.5) / self.side - 0.5
            places = warp.inverted(fields, targets)
            samples = to_unit(warp.nearest(frames, (places + 0.5) * self.side - 0.5))
            seen = warp.inside(places, *fields.shape[1:3]) * self._knows(targets[None])
            return fit_coefficients(design, samples, seen)

    def render(self, coefficients: Tensor, rows: slice = _ALL) -> Tensor:
        """The canvases, or some of their rows, as float32 in 0..1."""
        basis = self.basis[:, rows].float()
        rank, height, width, channels = basis.shape
        mix, gains, offset = coefficients.split([rank, channels, 1], 1)
        with no_autocast(basis.device):
            # Gains are spread over whole rows, as broadcasting over three channels is slow.
            gains = (gains + mix[:, :1]).repeat(1, width)[:, None]
            flat = torch.addcmul(offset[:, None], gains, basis[0].flatten(1)).flatten(1)
            flat = flat.addmm_(mix[:, 1:], basis[1:].flatten(1)).clamp_(0, 1)
            return flat.view(-1, height, width, channels)

    def unlit(self, colours: Tensor, coefficients: Tensor) -> Tensor:
        """Some (..., C) colours of the frame that has these coefficients, at the usual exposure."""
        mix, gains, offset = coefficients.split([len(self.basis), colours.shape[-1], 1])
        return to_unit(colours).sub(offset).div_((gains + mix[0]).clamp(0.1))

    def usual_noise(self) -> Tensor:
        """For a place of which nothing is known, as (planes, 1, 1)."""
        return self.noise.flatten(1).median(1).values[:, None, None]

    def place(
        self, canvases: Tensor, frames: Tensor, fields: Tensor | None, warps: Sequence[Warp] = ()
    ) -> Backgrounds:
        """Move rendered ``canvases`` onto ``frames`` of their dtype, which are never resampled.

        A CPU is faster by the ``warps`` that the fields were made from, if there are any.
        """
        if fields is None:
            return Backgrounds(canvases, self.noise, None)
        shape = (*self.frame_shape[:2], self.side)
        own = warp.own_places(fields.shape[1], fields.shape[2], fields)
        places, rim = fields + own, rim_cells(own.shape[1])
        known = warp.inside(own - rim, own.shape[0] - 2 * rim, own.shape[1] - 2 * rim)
        known = self._knows(places) * (known if self.is_fixed else known * ~self.overlay)
        if warps and runs_on_cpu(frames.device):
            pairs = zip(warps, canvases.numpy(), strict=True)
            pulled = torch.from_numpy(
                np.stack([w.pull(each, shape, self.side) for w, each in pairs])
            )
        else:
            pulled = warp.pulled(canvases, fields, *shape)
        unknown = warp.per_pixel(known < 1, *shape)
        if frames.is_floating_point():
            pictures = torch.lerp(frames, pulled, warp.per_pixel(known, *shape)[..., None])
        else:
            pictures = warp.chosen(unknown, frames, pulled)
        return Backgrounds(pictures, warp.look_up(self.noise[None], places), unknown)

    def _knows(self, places: Tensor) -> Tensor:
        """From 1 where the scene was seen, down to 0 beside that.

        A step would let the rounding of a pose, which differs from one runtime to the next, swap a
        cell of the background for the frame's own pixels.
        """
        inside = warp.inside(places, *self.noise.shape[1:])
        if self.is_fixed:
            return inside
        share = warp.look_up(self.known[None, None], places)[:, 0]
        return inside * ((share - _PARTLY) / (_WHOLLY - _PARTLY)).clamp(0, 1)


class BackgroundModel(nn.Module):
    """A fixed camera has one view, and a tour one for each stop. The latest comes last."""

    def __init__(self, views: Iterable[View] = ()) -> None:
        super().__init__()
        self.view = nn.ModuleList(views)

    @property
    def views(self) -> list[View]:
        return cast(list[View], list(self.view))

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return self.views[0].frame_shape if self.views else ()

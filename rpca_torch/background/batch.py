"""Backgrounds and masks for frames whose places in their views are known."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..camera import Warp, warp
from ..imaging import Frame
from ..imaging.images import blend, to_bytes_
from .rendering import Canvases, Renderer
from .views import Backgrounds


class PlacedView(NamedTuple):
    """A view, and where a frame lies in it."""

    renderer: Renderer
    warp: Warp | None
    """None for a fixed camera's frame in its place."""


class Placement(NamedTuple):
    """All that it takes to separate a frame, whatever the planner has gone on to since."""

    frame: Frame
    placed: PlacedView
    same_as: float = 0
    """The number of the earliest frame that has the same results."""
    inlier_ratio: float | None = None
    """With the view, if the frame had to be registered to it."""
    outgoing: PlacedView | None = None
    outgoing_share: float = 0.0
    """Of the view before, while a new one fades in."""
    is_blind: bool = False
    """Whether the scene is too short to tell objects from it, so that the mask is left empty."""


class _Fit:
    """Some frames, fitted to one view."""

    def __init__(self, layers: Sequence[PlacedView], reduced: Tensor) -> None:
        self.renderer, device = layers[0].renderer, reduced.device
        self._warps, self._fields = [layer.warp for layer in layers if layer.warp], None
        if self._warps:
            cells = self.renderer.locator.view.frame_cells
            fields = torch.from_numpy(np.stack([each.field(cells) for each in self._warps]))
            self._fields = fields.to(device, non_blocking=device.type != "mps")
        self._coefficients = self.renderer.fit(reduced, self._fields)

    def backgrounds(self, frames: Tensor, full: bool) -> Backgrounds:
        canvases: Canvases = self.renderer.full if full else self.renderer.reduced
        pictures = canvases.render(self._coefficients)
        return canvases.view.place(pictures, frames, self._fields, self._warps)


class Batch:
    """Frames that are fitted to their views. A run's batches must be made in their order.

    Pictures are (T, H, W, C) on the views' device. Backgrounds are uint8, and must not be changed.
    """

    @torch.inference_mode()
    def __init__(self, placements: Sequence[Placement], reduced: Tensor) -> None:
        """``reduced`` are the frames at the working size."""
        self._placements, self._reduced = placements, reduced
        self._runs: list[tuple[slice, _Fit, _Fit | None]] = []
        lengths = (len([*group]) for _, group in itertools.groupby(placements, _kind))
        for run in itertools.starmap(
            slice, itertools.pairwise([0, *itertools.accumulate(lengths)])
        ):
            outgoing = [each.outgoing for each in placements[run] if each.outgoing]
            new = _Fit([each.placed for each in placements[run]], reduced[run])
            self._runs.append((run, new, _Fit(outgoing, reduced[run]) if outgoing else None))
        self._working: list[Backgrounds] = []

    @torch.inference_mode()
    def backgrounds(self, frames: Tensor | None = None) -> Tensor:
        """At the working size, or at that of the uint8 ``frames`` themselves."""
        if frames is not None and frames.shape != self._reduced.shape:
            return _joined([run.pictures for run in self._render(frames, full=True)])
        if not self._working:
            frames = self._reduced
            frames = to_bytes_(frames.clamp(0, 1)) if frames.is_floating_point() else frames
            self._working = [*self._render(frames, full=False)]
        return _joined([run.pictures for run in self._working])

    @torch.inference_mode()
    def chances(self, sensitivity: float, watched: Tensor | None = None) -> Tensor:
        """As a `Masker` finds them. Call `backgrounds` first; then this may run in any thread."""
        parts = []
        for (run, fit, _), backgrounds in zip(self._runs, self._working, strict=True):
            masker, frames = fit.renderer.masker, self._reduced[run]
            parts.append(backgrounds.chances(masker, frames, sensitivity, watched=watched))
            if self._placements[run.start].is_blind:
                parts[-1].zero_()
        return _joined(parts)

    def _render(self, frames: Tensor, full: bool) -> Iterator[Backgrounds]:
        """An outgoing view is mixed in where both know the scene."""
        for run, fit, outgoing in self._runs:
            new = fit.backgrounds(frames[run], full)
            if outgoing is not None:
                old = outgoing.backgrounds(frames[run], full)
                shares = (each.outgoing_share for each in self._placements[run])
                mixed = torch.stack([*map(blend, new.pictures, old.pictures, shares)])
                for unknown in (old.unknown, new.unknown):
                    if unknown is not None:
                        mixed = warp.chosen(unknown, new.pictures, mixed)
                new = new._replace(pictures=mixed)
            yield new


def _kind(placement: Placement) -> list[object]:
    layers = filter(None, (placement.placed, placement.outgoing))
    return [placement.is_blind, *((each.renderer, each.warp is None) for each in layers)]


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts)

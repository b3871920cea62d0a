"""Backgrounds and masks for frames whose places in their views are known."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ..camera import Warp, poses, warp
from ..imaging import Frame
from ..imaging.images import blend, fill, to_bytes_
from .rendering import Canvases, Renderer
from .views import Backgrounds, View

Window = tuple[slice, slice]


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

    def backgrounds(self, frames: Tensor, full: bool) -> Callable[[], Backgrounds]:
        """Render the canvases now, and return what moves them onto the frames."""
        canvases: Canvases = self.renderer.full if full else self.renderer.reduced
        pictures = canvases.render(self._coefficients)
        return partial(canvases.view.place, pictures, frames, self._fields, self._warps)

    def unrounded(self, index: int, frame: Tensor) -> Backgrounds:
        """For one of the frames, which is given as floats at full size."""
        view, own = self.renderer.full.view, slice(index, index + 1)
        fields = None if self._fields is None else self._fields[own]
        canvas = view.render(self._coefficients[own])
        return view.place(canvas, frame[None].to(canvas.device), fields, self._warps[own])

    def behind(self, index: int, covered: np.ndarray, window: Window) -> np.ndarray | None:
        """As `Batch.behind`. Only the canvas's rows that the window needs are rendered."""
        if not self._warps:
            return None
        view = self.renderer.full.view
        places = _places(self._warps[index], covered, window, view)
        reach = places[..., 1].min() - 2, places[..., 1].max() + 3
        top, bottom = map(int, np.clip(reach, 0, view.basis.shape[1] - 1))
        rows = view.render(self._coefficients[index, None], slice(top, bottom + 1))
        canvas = to_bytes_(rows)[0].cpu().numpy()
        places[..., 1] -= top
        pulled = cv2.remap(canvas, places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
        return np.atleast_3d(pulled)


def _places(own: Warp, covered: np.ndarray, window: Window, view: View) -> np.ndarray:
    """Where a window's pixels lie on the canvas. Covered cells bend as those round them do."""
    cells, side = poses.grid(view.frame_cells)[window], view.side
    posed = poses.moved(cells, own.pose)
    field = posed - cells
    if own.bent is not None:
        field += fill(own.bent[window] - posed, 1 - covered.astype(np.float32))
    offsets = cv2.resize(side * field, None, fx=side, fy=side)
    places = offsets + poses.grid(offsets.shape[:2]) + side * cells[0, 0]
    height, width = view.frame_shape[:2]
    return places[: height - side * window[0].start, : width - side * window[1].start]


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
    def backgrounds(self) -> Tensor:
        """At the working size."""
        if not self._working:
            frames = self._reduced
            frames = to_bytes_(frames.clamp(0, 1)) if frames.is_floating_point() else frames
            self._working = [finish() for finish in self._render(frames, full=False)]
        return _joined([run.pictures for run in self._working])

    @torch.inference_mode()
    def begin_full_backgrounds(self, frames: Tensor) -> Callable[[], Tensor]:
        """Begin those of the uint8 ``frames`` themselves. The function finishes them in any thread.

        What it has left to do is a moving camera's warps, which take the longest.
        """
        if frames.shape == self._reduced.shape:
            pictures = self.backgrounds()
            return lambda: pictures
        runs = [*self._render(frames, full=True)]
        return torch.inference_mode()(lambda: _joined([finish().pictures for finish in runs]))

    @torch.inference_mode()
    def probabilities(self, sensitivity: float, watched: Tensor | None = None) -> Tensor:
        """As a `Masker` finds them. Call `backgrounds` first; then this may run in any thread."""
        parts = []
        for (run, fit, _), backgrounds in zip(self._runs, self._working, strict=True):
            masker, frames = fit.renderer.masker, self._reduced[run]
            parts.append(backgrounds.probabilities(masker, frames, sensitivity, watched=watched))
            if self._placements[run.start].is_blind:
                parts[-1].zero_()
        return _joined(parts)

    @torch.inference_mode()
    def unrounded(self, index: int) -> Tensor:
        """The background of one float frame at full size, as (H, W, C) floats in 0..1."""
        placement = self._placements[index]
        number, place = self._find(index)
        _, fit, outgoing = self._runs[number]
        new = fit.unrounded(place, placement.frame.tensor)
        if outgoing is None:
            return new.pictures[0]
        old = outgoing.unrounded(place, placement.frame.tensor)
        return _mixed(new, old, [placement.outgoing_share]).pictures[0]

    def noise(self, index: int) -> Tensor:
        """That of one frame's background. Call `backgrounds` first."""
        number, place = self._find(index)
        noise = self._working[number].noise
        return noise[place] if noise.ndim == 4 else noise

    @torch.inference_mode()
    def behind(self, index: int, covered: np.ndarray, window: Window) -> np.ndarray | None:
        """A moved background in a ``window`` of cells, at full size; None if it was not moved.

        It is not bent towards what has ``covered`` some cells, and holds nothing of the frame.
        """
        number, place = self._find(index)
        _, fit, outgoing = self._runs[number]
        new = fit.behind(place, covered, window)
        old = outgoing and outgoing.behind(place, covered, window)
        if new is None or old is None:
            return new
        share = self._placements[index].outgoing_share
        return blend(torch.from_numpy(new), torch.from_numpy(old), share).numpy()

    def _find(self, index: int) -> tuple[int, int]:
        """A frame's run, and its place in that."""
        number = next(n for n, (run, _, _) in enumerate(self._runs) if index < run.stop)
        return number, index - self._runs[number][0].start

    def _render(self, frames: Tensor, full: bool) -> Iterator[Callable[[], Backgrounds]]:
        for run, fit, outgoing in self._runs:
            new = fit.backgrounds(frames[run], full)
            if outgoing is not None:
                shares = [each.outgoing_share for each in self._placements[run]]
                new = partial(_faded, new, outgoing.backgrounds(frames[run], full), shares)
            yield new


def _faded(
    new: Callable[[], Backgrounds], old: Callable[[], Backgrounds], shares: Sequence[float]
) -> Backgrounds:
    return _mixed(new(), old(), shares)


def _mixed(new: Backgrounds, old: Backgrounds, shares: Sequence[float]) -> Backgrounds:
    """With these ``shares`` of an outgoing view, where both know the scene."""
    mixed = torch.stack([*map(blend, new.pictures, old.pictures, shares)])
    for unknown in (old.unknown, new.unknown):
        if unknown is not None:
            mixed = warp.chosen(unknown, new.pictures, mixed)
    return new._replace(pictures=mixed)


def _kind(placement: Placement) -> list[object]:
    layers = filter(None, (placement.placed, placement.outgoing))
    return [placement.is_blind, *((each.renderer, each.warp is None) for each in layers)]


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts)

"""From placed frames to their results, in batches."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from ...activity import MaskedFrame
from ...background import Batch, Placement
from ...camera import warp
from ...compositing import Shot
from ...falc.tensors import is_cpu
from ...imaging import Frame, rim_cells
from ...masks import enlarged, usual_stray
from .. import memory
from ..region import Region
from ..results import Result
from ..threads import side_by_side
from .job import Job
from .transfer import download, upload

Work = Sequence[Result] | Sequence[Placement]
"""Frames with their results; in a scan, frames of which it will choose some."""

_MASK_THREADS = 2
"""A mask is many small operations, which torch cannot spread over cores. A third of its time needs
the GIL, so more threads would gain little."""


class Masks(NamedTuple):
    """For each frame of a batch, at the working size."""

    backgrounds: Tensor
    chances: Tensor
    noise: Callable[[int], Tensor]
    """Gives the planes of noise that a frame's chances were found with."""


def separate_frames(job: Job, placements: Iterable[Placement]) -> Iterator[Work]:
    size = 1 if job.settings.live else max(job.stride, memory.batch_length(job.reader, job.device))
    remaining = iter(placements)
    batches = iter(lambda: [*itertools.islice(remaining, size)], [])
    if job.skips_frames:
        return batches
    tasks = (_begin(job, batch) for batch in batches)
    if job.settings.needs_mask and is_cpu(job.device) and not job.settings.live:
        return side_by_side(tasks, _MASK_THREADS)
    return (task() for task in tasks)


def separate_batch(job: Job, placements: Sequence[Placement]) -> list[Result]:
    return _begin(job, placements)()


def _begin(job: Job, placements: Sequence[Placement]) -> Callable[[], list[Result]]:
    """Do the part that must keep to the order of the batches, and return the rest."""
    settings, frames = job.settings, [placement.frame for placement in placements]
    with job.log.timed("separate"):
        stacks = [[frame.reduced for frame in frames]]
        if settings.needs_full_size and (frames[0].side > 2 or frames[0].image.dtype != np.uint8):
            stacks.append([frame.image_bytes for frame in frames])
        uploaded = upload(job.device, *stacks)
        batch, pictures = Batch(placements, uploaded[0]), {}
        if settings.needs_full_size:
            pictures = {"frame": uploaded[-1], "background": batch.backgrounds(uploaded[-1])}
        reduced = batch.backgrounds() if settings.needs_mask else None

    def draw() -> np.ndarray:
        (full,) = upload(job.device, [frame.image_bytes for frame in frames])
        return batch.backgrounds(full).cpu().numpy()

    def rest() -> list[Result]:
        with job.log.timed("separate"):
            masks, watched = None, job.region and job.region.reduced
            if reduced is not None:
                masks = Masks(reduced, batch.chances(settings.sensitivity, watched), batch.noise)
            return compose(job, frames, pictures, masks, draw=draw, batch=batch)

    return rest


def compose(
    job: Job,
    frames: Sequence[Frame],
    pictures: dict[str, Tensor],
    working: Masks | None,
    threshold: float | None = None,
    draw: Callable[[], np.ndarray] | None = None,
    batch: Batch | None = None,
) -> list[Result]:
    """Make the pictures that the outputs ask for, and bring them to the host.

    ``pictures`` are the frames and their backgrounds at full size, unless those are left to
    ``draw``. ``batch`` is where they are from, if a view gave them.

    ``threshold`` is the τ in S = softshrink(frame − background, τ), on the 0..1 scale. By default
    it follows from the solver's bound on the noise.
    """
    settings, region, made = job.settings, job.region, dict(pictures)
    if working is not None:
        made["reduced background"], chances, _ = working
        masks = (chances > 0.5)[
            :, 0, : made["reduced background"].shape[1], : made["reduced background"].shape[2]
        ]
        made["reduced mask"] = _as_bytes(masks, region and region.reduced)
        if settings.mask or settings.foreground == "cutout":
            made["mask"] = _as_bytes(
                enlarged(chances, *job.reader.shape[:2]), region and region.full
            )
    if settings.needs_foreground and settings.foreground == "cutout":
        made["foreground"] = _only(made["frame"], made["mask"] > 0)
    elif settings.needs_foreground:
        made["foreground"] = _sparse(job, made["frame"], made["background"], threshold)
    arrays, wait = download({name: each for name, each in made.items() if name != "frame"})

    def background(index: int) -> np.ndarray:
        return (arrays["background"] if pictures or draw is None else draw())[index]

    def result(index: int, frame: Frame) -> Result:
        own = {name: each[index] for name, each in arrays.items()}
        reduced = [own.pop(name) for name in ("reduced background", "reduced mask") if name in own]
        masked = MaskedFrame(frame, *reduced) if settings.needs_objects else None
        on_device = {} if is_cpu(job.device) else {name: each[index] for name, each in made.items()}
        result = Result(frame, masked, own, on_device, wait, partial(background, index))
        if working is None or not settings.composites:
            return result
        wait()
        chances = _chances(working.chances[index, 0].cpu().numpy(), frame, region)
        noise = usual_stray(working.noise(index)[None])[0, 0].cpu().numpy()
        watched = region and region.full.cpu().numpy()
        behind = partial(batch.behind, index) if batch else lambda covered, window: None
        shot = Shot(frame, own["background"], reduced[0], chances, noise, watched, behind)
        return result._replace(shot=shot)

    return [*itertools.starmap(result, enumerate(frames))]


def _chances(chances: np.ndarray, frame: Frame, region: Region | None) -> np.ndarray:
    """For compositing. A moved background leaves out the rim, where an object must not end."""
    if (rim := 2 * rim_cells(frame.cells[1])) < min(chances.shape) // 2:
        chances = np.maximum(chances, np.pad(chances[rim:-rim, rim:-rim], rim, "edge"))
    if region is None:
        return chances
    return chances * frame.in_corners(region.reduced.cpu().numpy().view(np.uint8))


def _as_bytes(masks: Tensor, region: Tensor | None) -> Tensor:
    return (masks if region is None else masks & region).view(torch.uint8) * 255


def _sparse(job: Job, frames: Tensor, backgrounds: Tensor, threshold: float | None) -> Tensor:
    magnitude, solver = _distance(frames, backgrounds), job.solver
    if threshold is None and solver.norm == "fro":
        shrinks = _thresholds(magnitude, 255 * solver.delta)
        magnitude.clamp_(min=shrinks).sub_(shrinks)
    elif levels := min(255, round(255 * (solver.delta if threshold is None else threshold))):
        magnitude.clamp_(min=levels).sub_(levels)
    if job.region is not None:
        magnitude = _only(magnitude, job.region.full.expand(magnitude.shape[:3]))
    if job.settings.foreground == "magnitude":
        return magnitude
    half = magnitude >> 1
    return torch.where(frames > backgrounds, 128 + half, 128 - half)


def _thresholds(magnitude: Tensor, bound: float) -> Tensor:
    """For each frame, the whole level that cuts off noise with a root mean square of ``bound``."""
    stride = max(1, min(magnitude.shape[1:3]) // 100)
    sample = magnitude[:, ::stride, ::stride].flatten(1).float()
    levels = sample.new_zeros(len(sample), 1)
    for bit in reversed(range(8)):
        energy = torch.minimum(sample, levels + (2**bit - 0.5)).square().mean(1, keepdim=True)
        levels += 2**bit * (energy <= bound**2)
    return levels.to(torch.uint8).view(-1, 1, 1, 1)


def _only(pictures: Tensor, masks: Tensor) -> Tensor:
    return warp.chosen(masks, pictures, torch.zeros_like(pictures))


def _distance(frames: Tensor, backgrounds: Tensor) -> Tensor:
    """On a CPU, OpenCV does it in one vectorised pass, several times as fast as torch."""
    if not is_cpu(frames.device):
        return torch.maximum(frames, backgrounds).sub_(torch.minimum(frames, backgrounds))
    distances = torch.empty_like(frames)
    for first, second, out in zip(frames, backgrounds, distances, strict=True):
        cv2.absdiff(first.numpy(), second.numpy(), out.numpy())
    return distances

"""From placed frames to their results, in batches."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...activity import MaskedFrame
from ...background import Batch, Placement
from ...compositing import CompositeInput
from ...falc.tensors import is_cpu
from ...imaging import Frame, rim_cells
from ...imaging.transfer import download, upload
from ...masks import enlarged, usual_stray
from ...threads import side_by_side
from .. import memory
from ..job import Job
from ..region import Region
from ..results import Separated
from .depth import OwnValues
from .foreground import foreground

_MASK_THREADS = 2
"""A mask is many small operations, which torch cannot spread over cores. A third of its time needs
the GIL, so more threads would gain little."""


class Masks(NamedTuple):
    """For each frame of a batch, at the working size."""

    backgrounds: Tensor
    probabilities: Tensor
    noise: Callable[[int], Tensor]
    """Gives the planes of noise that a frame's probabilities were found with."""


def batched(job: Job, placements: Iterable[Placement]) -> Iterator[list[Placement]]:
    """As many at a time as suit the device. A live frame waits for no other."""
    size = 1 if job.settings.live else max(job.stride, memory.batch_length(job.reader, job.device))
    remaining = iter(placements)
    return iter(lambda: [*itertools.islice(remaining, size)], [])


def separate_frames(job: Job, placements: Iterable[Placement]) -> Iterator[list[Separated]]:
    tasks = (_begin(job, batch) for batch in batched(job, placements))
    if job.settings.needs_mask and is_cpu(job.device) and not job.settings.live:
        return side_by_side(tasks, _MASK_THREADS)
    return (task() for task in tasks)


def separate_batch(job: Job, placements: Sequence[Placement]) -> list[Separated]:
    return _begin(job, placements)()


def _begin(job: Job, placements: Sequence[Placement]) -> Callable[[], list[Separated]]:
    """Do the part that must keep to the order of the batches, and return the rest."""
    settings, frames = job.settings, [placement.frame for placement in placements]
    with job.log.timed("separate"):
        uploaded = _on_device(job, frames)
        batch = Batch(placements, uploaded[0])
        backgrounds = (
            batch.begin_full_backgrounds(uploaded[-1]) if settings.needs_full_size else None
        )
        reduced = batch.backgrounds() if settings.needs_mask else None

    def draw() -> np.ndarray:
        (full,) = upload(job.device, [frame.image_bytes for frame in frames])
        return batch.begin_full_backgrounds(full)().cpu().numpy()

    def rest() -> list[Separated]:
        with job.log.timed("separate"):
            pictures = {"frame": uploaded[-1], "background": backgrounds()} if backgrounds else {}
            masks, watched = None, job.region and job.region.reduced
            if reduced is not None:
                masks = Masks(
                    reduced, batch.probabilities(settings.sensitivity, watched), batch.noise
                )
            return compose(job, frames, pictures, masks, batch.unrounded, draw=draw, batch=batch)

    return rest


def _on_device(job: Job, frames: Sequence[Frame]) -> list[Tensor]:
    """The frames at the working size, and then as uint8 at full size if that is wanted too."""
    reduced, is_reduced = [frame.reduced for frame in frames], frames[0].side > 2
    there = [frame.on_device for frame in frames if frame.on_device is not None]
    if len(there) == len(frames) and there[0].device == job.device:
        return [*(upload(job.device, reduced) if is_reduced else ()), torch.stack(there)]
    if job.settings.needs_full_size and (is_reduced or frames[0].image.dtype != np.uint8):
        return upload(job.device, reduced, [frame.image_bytes for frame in frames])
    return upload(job.device, reduced)


def compose(
    job: Job,
    frames: Sequence[Frame],
    pictures: dict[str, Tensor],
    working: Masks | None,
    unrounded: Callable[[int], Tensor],
    threshold: float | None = None,
    draw: Callable[[], np.ndarray] | None = None,
    batch: Batch | None = None,
) -> list[Separated]:
    """Make the pictures that the outputs ask for, and bring them to the host.

    ``pictures`` are the frames and their backgrounds at full size, unless those are left to
    ``draw``. ``batch`` is where they are from, if a view gave them. ``unrounded`` gives one frame's
    background as floats, and ``threshold`` is that of `foreground`.
    """
    settings, region, made = job.settings, job.region, dict(pictures)
    if working is not None:
        made["reduced background"], probabilities, _ = working
        masks = (probabilities > 0.5)[
            :, 0, : made["reduced background"].shape[1], : made["reduced background"].shape[2]
        ]
        made["reduced mask"] = _as_bytes(masks, region and region.reduced)
        if settings.needs_full_mask:
            made["mask"] = _as_bytes(
                enlarged(probabilities, *job.reader.shape[:2]), region and region.full
            )
    if settings.needs_foreground:
        made["foreground"] = foreground(
            job, made["frame"], made["background"], made.get("mask"), threshold
        )
    arrays, wait = download({name: each for name, each in made.items() if name != "frame"})

    def background(index: int) -> np.ndarray:
        return (arrays["background"] if pictures or draw is None else draw())[index]

    def result(index: int, frame: Frame) -> Separated:
        own = {name: each[index] for name, each in arrays.items()}
        reduced = [own.pop(name) for name in ("reduced background", "reduced mask") if name in own]
        masked = MaskedFrame(frame, *reduced) if settings.needs_objects else None
        on_device = {} if is_cpu(job.device) else {name: each[index] for name, each in made.items()}
        result = Separated(frame, masked, own, on_device, wait, partial(background, index))
        if frame.original is not None:
            deep = OwnValues(job, frame, partial(unrounded, index), threshold)
            result = result._replace(deep=deep)
        if working is None or not settings.composites:
            return result
        wait()
        probabilities = _probabilities(working.probabilities[index, 0].cpu().numpy(), frame, region)
        noise = usual_stray(working.noise(index)[None])[0, 0].cpu().numpy()
        watched = region and region.full.cpu().numpy()
        behind = partial(batch.behind, index) if batch else lambda covered, window: None
        shot = CompositeInput(
            frame, own["background"], reduced[0], probabilities, noise, watched, behind
        )
        return result._replace(composite_input=shot)

    return [*itertools.starmap(result, enumerate(frames))]


def _probabilities(probabilities: np.ndarray, frame: Frame, region: Region | None) -> np.ndarray:
    """For compositing. A moved background leaves out the rim, where an object must not end."""
    if (rim := 2 * rim_cells(frame.cells[1])) < min(probabilities.shape) // 2:
        probabilities = np.maximum(
            probabilities, np.pad(probabilities[rim:-rim, rim:-rim], rim, "edge")
        )
    if region is None:
        return probabilities
    return probabilities * frame.in_corners(region.reduced.cpu().numpy().view(np.uint8))


def _as_bytes(masks: Tensor, region: Tensor | None) -> Tensor:
    return (masks if region is None else masks & region).view(torch.uint8) * 255

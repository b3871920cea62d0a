"""Separating one batch of frames with a background model."""

from collections.abc import Callable

from ...background.spots import separate
from ..results import Chunk
from .compose import compose_chunk
from .follower import Followed
from .job import Job
from .transfer import upload


def separate_batch(job: Job, batch: list[Followed], blind: bool = False) -> Chunk:
    """The masks of a ``blind`` batch are left empty."""
    return begin_batch(job, batch, blind)()


def begin_batch(job: Job, batch: list[Followed], blind: bool = False) -> Callable[[], Chunk]:
    """Do the part that must keep to the order of the batches, and return the rest."""
    with job.log.timed("separate"):
        originals = [item.frame.image for item in batch]
        frames = upload(originals, job.device)
        spots = [item.spot for item in batch]
        backgrounds, find_masks = separate(frames, spots, job.settings.sensitivity)

    def rest() -> Chunk:
        with job.log.timed("separate"):
            masks = find_masks() if job.settings.needs_mask else None
            masks = masks & False if blind and masks is not None else masks
            seconds = [item.frame.seconds for item in batch]
            chunk = compose_chunk(job, seconds, originals, frames, backgrounds, masks)
            return chunk._replace(motions=[item.motion for item in batch])

    return rest

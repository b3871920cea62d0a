"""What the separators that have a background model share."""

from collections.abc import Callable

from ...background.learn import Learned
from ...background.separator import Separator
from ..results import Chunk
from ..sources import Frame
from .finish import finish
from .job import Job
from .transfer import upload

MOVING = "the view keeps moving, but the camera must be fixed: the results are not reliable"


def record(job: Job, learned: Learned, start: float) -> None:
    job.log.model = learned.model
    job.log.record(learned.figures, start)
    if learned.drift > 0.04:
        job.log.warn(MOVING)


def separate_batch(
    job: Job, separator: Separator, batch: list[Frame], blind: bool = False
) -> Chunk:
    """The masks of a ``blind`` batch are left empty."""
    return begin_batch(job, separator, batch, blind)()


def begin_batch(
    job: Job, separator: Separator, batch: list[Frame], blind: bool = False
) -> Callable[[], Chunk]:
    """Do the part that must keep to the order of the batches, and return the rest."""
    with job.log.timed("separate"):
        originals, seconds = [frame.image for frame in batch], [frame.seconds for frame in batch]
        frames = upload(originals, job.device)
        backgrounds, find_masks = separator.separate(frames)

    def rest() -> Chunk:
        with job.log.timed("separate"):
            masks = find_masks() if job.settings.needs_mask else None
            masks = masks & False if blind and masks is not None else masks
            return finish(job, seconds, originals, frames, backgrounds, masks)

    return rest

"""What the separators that have a background model share."""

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
    with job.log.timed("separate"):
        originals = [frame.image for frame in batch]
        frames = upload(originals, job.device)
        backgrounds, masks = separator.separate(frames, job.settings.needs_mask)
        if masks is not None:
            masks = masks.to(job.device)
            masks = masks & False if blind else masks
        seconds = [frame.seconds for frame in batch]
        return finish(job, seconds, originals, frames, backgrounds, masks)

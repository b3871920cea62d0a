"""``--model``: a saved model is applied, and nothing is learned."""

from collections.abc import Iterator

from ...background.separator import Separator
from .. import memory
from ..results import Chunk
from .backlog import Backlog
from .job import Job
from .modelled import separate_batch
from .skim import separate_frames


def separate_with_saved(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    assert job.model is not None
    separator = Separator(job.settings.sensitivity, job.device)
    separator.switch(job.model)
    if job.settings.live:
        return (separate_batch(job, separator, [frame]) for frame in Backlog(job, plan))
    frames = job.frames_ahead(memory.chunk_length(job.reader, job.device) + 1)
    return separate_frames(job, separator, frames)

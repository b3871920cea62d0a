"""``--model``: a saved model is applied, and nothing is learned."""

from collections.abc import Iterator

from ...background.separator import Separator
from .. import memory
from ..results import Chunk
from ..threads import ahead
from .backlog import keep_up
from .job import Job
from .modelled import batched, separate_batch


def separate_with_saved(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    assert job.model is not None
    separator, live = Separator(job.settings.sensitivity, job.device), job.settings.live
    separator.switch(job.model)
    size = 1 if live else memory.chunk_length(job.reader, job.device)
    for batch in batched(keep_up(job, plan) if live else ahead(job.reader, size + 1), size):
        yield separate_batch(job, separator, batch)

"""``--model``: a saved model is applied, and nothing is learned."""

from collections.abc import Iterator

from ...background.separator import Separator
from ..results import Chunk
from ..threads import ahead
from . import memory
from .job import Job
from .steps import batched, separate_batch


def separate_with_saved(job: Job) -> Iterator[Chunk]:
    assert job.log.model is not None
    separator = Separator(job.settings.sensitivity)
    separator.switch(job.log.model.to(job.device))
    size = 1 if job.settings.live else memory.chunk_length(job.reader)
    for batch in batched(ahead(job.reader, size, job.stop), size):
        yield separate_batch(job, separator, batch)

"""The default for a recording: each model is learned from key frames that lie ahead."""

import itertools
from collections.abc import Iterator

from ...background.learn import learn
from ...background.separator import Separator
from ..results import Chunk
from ..threads import ahead
from . import memory
from .job import MIN_FRAMES, Job
from .steps import MOVING, batched, record, separate_batch
from .stretches import find_stretches

_FADE_FRAMES = 64


def separate_ahead(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    """Read each stretch twice: once for its key frames, and once to separate it."""
    separator, length = Separator(job.settings.sensitivity), job.settings.refit_every
    size = memory.chunk_length(job.reader)
    frames, scouted = ahead(job.reader, size), ahead(job.reader, 2)
    stretches = find_stretches(scouted, length, plan.key_frames, job.status)
    brief_scenes = 0
    while True:
        with job.log.timed("read_ahead"):
            if (stretch := next(stretches, None)) is None:
                return
        if stretch.new_scene and job.log.fits:
            job.log.cuts.append(stretch.start)
        brief_scenes = brief_scenes + 1 if stretch.count < min(50, length) else 0
        if stretch.unsettled > max(MIN_FRAMES, stretch.count / 4) or brief_scenes > 3:
            job.log.warn(MOVING)
        if stretch.new_scene or stretch.count >= length // 8:  # a short tail is not worth a refit
            job.status("solving")
            keys = stretch.key_frames
            keys[:] = [key.to(job.device) for key in keys]
            memory.release()
            with job.log.timed("solve"):
                learned = learn(keys, job.solver, plan.max_rank)
            keys.clear()
            record(job, learned, stretch.start)
            fade = 0 if stretch.new_scene else min(_FADE_FRAMES, stretch.count // 2 + 1)
            separator.switch(learned.model, fade)
        job.status("")
        blind = stretch.new_scene and stretch.count < MIN_FRAMES
        for batch in batched(itertools.islice(frames, stretch.count), size):
            yield separate_batch(job, separator, batch, blind)

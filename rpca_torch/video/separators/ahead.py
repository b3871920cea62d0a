"""The default for a recording: each model is learned from key frames that lie ahead."""

from collections.abc import Iterable, Iterator

from torch import Tensor

from ...background.learn import learn
from ...background.separator import Separator
from .. import memory
from ..results import Chunk
from .job import MIN_FRAMES, Job
from .lookahead import Lookahead
from .modelled import MOVING, record, separate_batch
from .skim import separate_frames

_FADE_FRAMES = 64


def separate_ahead(job: Job, plan: memory.Plan) -> Iterator[Chunk]:
    """Take the video in stretches that share a model.

    Within a scene every fifth key frame is carried into the next stretch, so that someone who
    stands still through a whole stretch is still told from the background.
    """
    separator, length = Separator(job.settings.sensitivity), job.settings.refit_every
    size = memory.chunk_length(job.reader, job.device)
    video = Lookahead(job.reader, job.frames_ahead(size + 1), plan.waiting)
    carried, brief_scenes, promised = list[Tensor](), 0, job.reader.expected_count or 0
    while True:
        job.status("reading ahead")
        with job.log.timed("read_ahead"):
            near, whole = video.peek(length)
        if not near:
            return
        start, known = near[0].seconds, len(near) if whole else length
        if not whole and 0 < promised < length:
            known = max(len(near), promised)
        del near
        if video.at_cut:
            job.log.cuts.append(start)
            carried.clear()
        new_scene = video.at_cut or not job.log.fits
        if new_scene or known >= length // 8:  # a short tail is not worth a refit
            fade = 0 if new_scene else min(_FADE_FRAMES, known // 2 + 1)
            with memory.sparing(job.reader):
                with job.log.timed("read_ahead"):
                    keys = carried + video.key_frames(length, plan.key_frames - len(carried))
                carried = keys[2::5]
                _refit(job, separator, keys, plan.max_rank, start, fade)
        job.status("")

        frames, count = video.take(length), 0
        if new_scene and known < job.min_frames:
            chunks: Iterable[Chunk] = [separate_batch(job, separator, list(frames), blind=True)]
        else:
            chunks = separate_frames(job, separator, frames)
        for chunk in chunks:
            yield chunk
            count += len(chunk.seconds)
        promised -= count
        brief_scenes = brief_scenes + 1 if count < min(50, length) else 0
        if video.watcher.unsettled > max(MIN_FRAMES, count / 4) or brief_scenes > 3:
            job.log.warn(MOVING)
        video.watcher.unsettled = 0


def _refit(
    job: Job, separator: Separator, keys: list[Tensor], max_rank: int, start: float, fade: int
) -> None:
    """``keys`` is emptied, as they are most of the memory in use."""
    job.status("solving")
    keys[:] = [key.to(job.device) for key in keys]
    memory.release()
    with job.log.timed("solve"):
        learned = learn(keys, job.solver, max_rank)
    keys.clear()
    record(job, learned, start)
    separator.switch(learned.model, fade)

"""``--clean`` and ``--alpha``, for which each frame waits for the few that follow it."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from ...compositing import REACH, Shot, clean, matte
from ..results import Result
from .job import Job


def with_composites(job: Job, batches: Iterable[Sequence[Result]]) -> Iterator[list[Result]]:
    """Between photos, and across a cut, one frame tells nothing of another."""
    reach = 0 if job.is_burst or job.reader.source.rate <= 2 else REACH
    past, waiting = deque[Shot](maxlen=reach), deque[tuple[Result, Shot]]()

    def release(keep: int) -> Iterator[list[Result]]:
        while len(waiting) > keep:
            around = [*past, *(shot for _, shot in waiting)]
            result, shot = waiting.popleft()
            past.append(shot)
            yield _compose(job, result, shot, around)

    try:
        for batch in batches:
            for result in batch:
                if result.frame.cut is not None:
                    yield from release(0)
                    past.clear()
                assert result.shot is not None
                waiting.append((result._replace(shot=None), result.shot))
                yield from release(reach)
    except OSError:  # a camera that is lost for good keeps its last frames
        yield from release(0)
        raise
    yield from release(0)


def _compose(job: Job, result: Result, shot: Shot, around: Sequence[Shot]) -> list[Result]:
    with job.log.timed("separate"):
        wanted = ("clean", clean, job.settings.clean), ("alpha", matte, job.settings.alpha)
        made = {name: make(shot, around) for name, make, is_wanted in wanted if is_wanted}
    return [result._replace(pictures=result.pictures | made)]

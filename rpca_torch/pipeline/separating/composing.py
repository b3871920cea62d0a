"""``--clean`` and ``--alpha``, for which each frame waits for the few that follow it."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from ...compositing import REACH, CompositeInput, clean, matte
from ...errors import clock
from ..job import Job
from ..results import Separated

_MOST = 0.4
"""Objects seldom cover this share of the picture for long. A missed cut does."""
_LONGEST = 2.0
"""In seconds: for how long they may, before a warning."""
_CROWDED = "much of the picture is unlike the background: look at the result there"
_NEXT_TO_NOTHING = 0.01
"""The objects of all frames together, as a share of one picture."""
_NOTHING = (
    "nothing was found that moves against the scene: if someone stays in one place, film a second "
    "without them, or give such a photo as --plate"
)


def with_composites(job: Job, batches: Iterable[Sequence[Separated]]) -> Iterator[list[Separated]]:
    """Between photos, and across a cut, one frame tells nothing of another."""
    reach = 0 if job.is_burst or job.reader.source.rate <= 2 else REACH
    past, waiting = deque[CompositeInput](maxlen=reach), deque[tuple[Separated, CompositeInput]]()
    calm_at, cut_out = math.inf, 0.0

    def release(keep: int) -> Iterator[list[Separated]]:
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
                assert result.composite_input is not None
                if (
                    seconds := result.frame.seconds
                ) < calm_at or result.composite_input.found.mean() < _MOST:
                    calm_at = seconds
                elif calm_at + _LONGEST < seconds:
                    job.log.warn(f"from {clock(calm_at)} {_CROWDED}")
                cut_out += result.composite_input.found.mean()
                waiting.append((result._replace(composite_input=None), result.composite_input))
                yield from release(reach)
    except OSError:  # a camera that is lost for good keeps its last frames
        yield from release(0)
        raise
    yield from release(0)
    if calm_at < math.inf and cut_out < _NEXT_TO_NOTHING:
        job.log.warn(_NOTHING)


def _compose(
    job: Job, result: Separated, shot: CompositeInput, around: Sequence[CompositeInput]
) -> list[Separated]:
    with job.log.timed("separate"):
        wanted = ("clean", clean, job.settings.clean), ("alpha", matte, job.settings.alpha)
        made = {name: make(shot, around) for name, make, is_wanted in wanted if is_wanted}
    return [result._replace(pictures=result.pictures | made)]

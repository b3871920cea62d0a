"""``--model``: a saved model is applied, and nothing is learned."""

from collections.abc import Iterable, Iterator

import torch

from ...background.finder import Finder
from ...background.scenes import SceneWatcher
from ...background.separator import Separator
from .. import memory
from ..sources import Frame
from .backlog import Backlog
from .batches import Work, separate_frames
from .follower import Followed, Follower
from .job import Job
from .lookahead import Watched
from .one_batch import separate_batch

_SEARCH_EVERY = 4
"""In frames, while the camera is not in any view."""


def separate_with_saved(job: Job, plan: memory.Plan) -> Iterator[Work]:
    assert job.model is not None
    separator = Separator(job.device)
    separator.remembered = [Finder(view) for view in job.model.views]
    separator.switch(separator.remembered[-1])
    if job.settings.live:
        followed = _follow(job, separator, Backlog(job, plan))
        return (separate_batch(job, [item]) for item in followed)
    frames = job.frames_ahead(memory.chunk_length(job.reader, job.device) + 1)
    return separate_frames(job, _follow(job, separator, frames))


def _follow(job: Job, separator: Separator, frames: Iterable[Frame]) -> Iterator[Followed]:
    """Look through the views at the start, after a cut, and whenever the camera leaves one."""
    watcher, follower, searched = SceneWatcher(), Follower(job, separator), -_SEARCH_EVERY
    for count, frame in enumerate(frames):
        cut, _ = watcher.see(image := torch.from_numpy(frame.image))
        motion, position, found = watcher.motion, separator.position, False
        is_lost = motion is not None and position is not None and not position.support
        has_left = not separator.serves(motion)
        if not count or cut or ((is_lost or has_left) and count >= searched + _SEARCH_EVERY):
            searched, found = count, separator.recall(image, 3 * (has_left and not cut), share=0.5)
            assert separator.finder is not None
            if not found and separator.finder.coverage(separator.pose) < 0.5:
                follower.warn(frame.seconds, "the camera looks where the model has never seen")
        yield follower.follow(Watched(frame, motion, cut, watcher.adrift), first=found)

"""The default for a recording: each view is learned from key frames that lie ahead."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ...background import layout
from ...background.finder import Finder, recognise
from ...background.images import to_unit
from ...background.learn import learn
from ...background.renderer import Renderer
from ...background.separator import Separator
from ...background.spots import Spot, separate
from .. import memory
from .batches import Work, separate_frames
from .choosing import Past, choose
from .follower import Followed, Follower
from .job import Job
from .lookahead import Lookahead, Watched
from .one_batch import separate_batch

_FADE_FRAMES, _TRAVELLING_FADE = 64, 3
_FEWEST_FRAMES = 4
"""A view serves at least so many, however fast the camera is."""


def separate_ahead(job: Job, plan: memory.Plan) -> Iterator[Work]:
    """Take the video in stretches that share a view."""
    size = memory.chunk_length(job.reader, job.device)
    video = Lookahead(job.reader, job.frames_ahead(size + 1), plan.waiting)
    stretches = _Stretches(job, plan, video)
    while (first := video.next) is not None:
        yield from stretches.separate_next(first)


class _Stretches:
    """A stretch ends after ``--refit-every`` frames, at a cut, or when the camera has moved on."""

    def __init__(self, job: Job, plan: memory.Plan, video: Lookahead) -> None:
        self.job, self.plan, self.video = job, plan, video
        self.separator = Separator()
        self.follower = Follower(job, self.separator)
        self._past, self._began, self._done = Past([], []), 0, 0
        """What the current view passes on, the frame at which it was learned, and the next one."""
        self._reach: layout.Reach | None = None
        self._expiry: dict[Finder, int] = {}
        """The frame from which each remembered view is too old."""
        self._span = job.settings.refit_every
        """How far to look ahead. It shrinks while the camera keeps moving on."""

    def separate_next(self, first: Watched) -> Iterator[Work]:
        job, separator, length = self.job, self.separator, self.job.settings.refit_every
        job.status("reading ahead")
        with job.log.timed("read_ahead"):
            known, whole = self.video.count_near(length)
        if not whole:
            promised = (job.reader.expected_count or 0) - self._done
            known = max(known, promised) if 0 < promised < length else length
        if first.after_cut:
            job.log.cuts.append(first.frame.seconds)
        new_scene = first.after_cut or separator.finder is None
        self._expiry = {finder: self._expiry[finder] for finder in separator.remembered}
        if not job.settings.save_model:
            separator.remembered = [f for f in self._expiry if self._expiry[f] > self._done]
        # A view for a new place starts at this frame, so the motion into it is used up here.
        stays = not new_scene and separator.serves(first.motion)
        if not new_scene:
            separator.move_to(layout.after(separator.pose, first.motion))
        is_blind = new_scene and known < job.min_frames
        tail = length // 8 if self._span == length else _FEWEST_FRAMES
        needs_view = not (stays and whole and known < tail)  # a short tail is not worth a refit
        if needs_view and (left := self._recall(first, new_scene)):
            length, is_blind = left, False
        elif needs_view:
            length = self._learn(first, known, new_scene)
            memory.release()
            if job.settings.save_model:
                yield separator.model
        job.status("")

        start = self._done
        frames = self._follow(first, length)
        if is_blind:
            yield separate_batch(job, [*frames], blind=True)
        else:
            yield from separate_frames(job, frames)
        self._span = min(job.settings.refit_every, max(64, 4 * (self._done - start)))

    def _follow(self, first: Watched, length: int) -> Iterator[Followed]:
        def goes_on(count: int, item: Watched) -> bool:
            return count < _FEWEST_FRAMES or self.separator.serves(item.motion)

        for item in self.video.take(length, goes_on):
            self._done += 1
            yield self.follower.follow(item, first=item is first)

    def _recall(self, first: Watched, new_scene: bool) -> int:
        """Go back to a remembered view of this place, and say for how many frames it will do."""
        separator, known = self.separator, self.separator.remembered
        usable = [f for f in known if self._expiry[f] > self._done + layout.REST_FRAMES]
        frame, fade = torch.from_numpy(first.frame.image), 0 if new_scene else _TRAVELLING_FADE
        if not separator.recall(frame, fade, among=usable):
            return 0
        assert separator.finder is not None
        self._past = Past([], [])
        return self._expiry[separator.finder] - self._done

    def _learn(self, first: Watched, known: int, new_scene: bool) -> int:
        """Learn the view for the next stretch, and say for how many frames it is meant."""
        job, separator, length = self.job, self.separator, self.job.settings.refit_every
        moves = first.motion is not None and not new_scene
        span, last = self._span if moves else length, None if new_scene else self._reach
        with job.log.timed("read_ahead"):
            outlook = self.video.look(span, self.plan.key_frames, last)
        past = Past([], []) if new_scene else self._past
        past = past.seen_from(np.linalg.inv(separator.pose), self._done - self._began)
        background = partial(self._background, outlook.near[0].frame) if moves else None
        frames, plan, pose, span, self._past = choose(
            outlook, past, span, self.plan.key_frames, background
        )
        self._began, self._reach = self._done, outlook.reach
        travels = outlook.reach.travels
        del outlook, past, background

        job.status("solving")
        memory.release()
        with job.log.timed("solve"):
            uploads = (frames.pop(0).to(job.device) for _ in range(len(frames)))
            learned = learn(uploads, job.solver, self.plan.max_rank, plan, separator.overlay)
        fade = _TRAVELLING_FADE if travels or moves else _FADE_FRAMES
        separator.switch(learned.view, 0 if new_scene else min(fade, known // 2 + 1), pose)
        assert separator.finder is not None
        if job.settings.save_model or not travels:
            self._forget_place(first)
            separator.remember(separator.finder)
            self._expiry[separator.finder] = self._done + length
        job.log.record(learned.figures, first.frame.seconds)
        return span

    def _background(self, frame: Tensor) -> Tensor:
        """Of the next frame, in the current view and in the frame's own form."""
        spot = self.separator.follow(frame, None)
        # The view's own renderer may still be at work on earlier frames, in another thread.
        spot = Spot(Renderer(spot.renderer.view, None), spot.field, None)
        backgrounds, _ = separate(frame[None].to(self.job.device), [spot])
        return to_unit(backgrounds[0].cpu()) if frame.is_floating_point() else backgrounds[0].cpu()

    def _forget_place(self, first: Watched) -> None:
        """Drop the view that has grown too old for the place that the camera is at."""
        old = [
            f
            for f in self.separator.remembered
            if self._expiry[f] <= self._done + layout.REST_FRAMES
        ]
        if found := old and recognise(torch.from_numpy(first.frame.image), old):
            self.separator.remembered.remove(found[0])

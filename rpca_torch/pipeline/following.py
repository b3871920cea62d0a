"""One pass over an input's frames: separating them, and following their objects to events."""

import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing

import torch.distributed as dist

from ..activity import Activity, Moment, Sighting
from ..background import Placement, thread_limit
from ..errors import VideoError
from ..threads import BRIEFLY, merged
from .exact import separate_exactly
from .job import Job
from .placing.placing import place_frames
from .results import Idle, Item, Result, Separated
from .scan import Scan
from .separating.composing import with_composites
from .separating.separating import separate_frames

Batches = Iterator[Sequence[Separated]]


def follow(
    job: Job,
    group: "dist.ProcessGroup | None" = None,
    threads: int | None = None,
    linger: float | None = BRIEFLY,
) -> Generator[Item, None, None]:
    """A result for each frame, and each event once it is over. What cannot fit is refused at once.

    Objects are followed in the caller's thread. Unless this is a scan, other threads separate the
    frames, and ``threads`` limits torch in those. Closing the generator ends them, and waits
    ``linger`` seconds for the work in hand.
    """
    follower = _Follower(job)
    if job.skips_frames:
        return follower.to_the_end(follower.scan(place_frames(job, job.memory_plan())))
    return follower.to_the_end(follower.take(separate(job, group), threads, linger))


def separate(job: Job, group: "dist.ProcessGroup | None" = None) -> Batches:
    """Every frame with its pictures. With ``--exact``, the processes of ``group`` share them."""
    if job.settings.exact:
        batches: Batches = separate_exactly(job, group)
    else:
        batches = separate_frames(job, place_frames(job, job.memory_plan()))
    return with_composites(job, batches) if job.settings.composites else batches


class _Follower:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._activity = Activity(
            job.period,
            min_area=job.settings.min_area,
            min_duration=job.settings.min_duration,
            max_gap=job.settings.max_gap,
            burst=job.is_burst,
            sensitivity=job.settings.sensitivity,
            watched=job.region and job.region.reduced.cpu().numpy(),
            portrays=job.settings.needs_portraits,
        )
        self._objects: Sequence[Sighting] = ()
        self._frame_count = 0

    def to_the_end(self, items: Generator[Item, None, None]) -> Generator[Item, None, None]:
        """The items, and then any event that is open. A live run gives that before it fails."""
        job = self._job
        try:
            with closing(items):
                for item in items:
                    yield item
                    if job.is_abandoned:
                        break
        except Exception:
            if job.settings.live:
                yield from self._activity.finish()
            raise
        if not self._frame_count:
            raise VideoError(f"{job.reader.source.name}: it ended before its first frame")
        if self._frame_count < job.min_frames and job.model is None:
            job.log.warn(
                f"the video is too short to separate: it needs at least {job.min_frames} frames"
            )
        yield from self._activity.finish()

    def scan(self, placements: Iterable[Placement]) -> Generator[Item, None, None]:
        """In the caller's thread. A scan's steps are so small that threads hold each other up."""
        separated = Scan(self._job, self._activity).run(placements)
        with self._job.cleanup, closing(self._follow(separated)) as items:
            while True:
                with thread_limit(1):  # but not while the caller has its turn
                    item = next(items, None)
                if item is None:
                    return
                yield item

    def take(
        self, batches: Batches, threads: int | None, linger: float | None
    ) -> Generator[Item, None, None]:
        """Follow the batches as another thread makes them."""
        job, feed = self._job, self._job.reader.feed

        def work() -> Batches:
            with job.cleanup, thread_limit(threads):
                yield from batches

        patience = job.settings.max_gap + 3 * job.period + job.settings.limits.silence_seconds
        patience += feed.holdback_seconds if feed else 0.0
        last_batch_at = time.monotonic()
        with closing(merged([work()], 1, linger=linger)) as arrivals:
            try:
                for batch in arrivals:
                    if batch is not None:
                        yield from self._follow(batch)
                        last_batch_at = time.monotonic()
                        continue
                    # A camera may stay away for long, so what it showed is given out now.
                    silence = min(time.monotonic() - last_batch_at, feed.silence if feed else 0.0)
                    is_away = silence > patience
                    yield from self._activity.finish() if is_away else ()
                    job.progress.advance(0)
                    yield Idle(is_away)
            finally:
                job.stop.set()

    def _follow(self, frames: Iterable[Separated]) -> Generator[Item, None, None]:
        job, activity = self._job, self._activity
        for separated in frames:
            separated.wait()
            if separated.masked is not None:
                with job.log.timed("follow"):
                    self._objects, over = activity.see(separated.masked)
                yield from over
            elif job.settings.needs_objects:
                activity.pass_over(separated.frame)
            self._frame_count += 1
            yield Result(
                Moment.of(separated.frame),
                self._objects,
                activity.ongoing,
                separated.background,
                separated,
                activity.undecided_since,
            )
            job.progress.advance(1)

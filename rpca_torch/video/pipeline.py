"""The path that the command and the Python functions share: from an input to frames and events."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

import torch.distributed as dist

from ..activity import Activity, Event, Sighting
from ..background import BackgroundModel, Solver, thread_limit
from ..imaging.images import noise_deviation
from . import memory, models
from .cluster import choose_device
from .errors import VideoError
from .lending import Lender
from .modes import Job, separate
from .monitor import Monitor
from .naming import Detector, Namer
from .region import Region, draw_region
from .results import Idle, Item, Log, Result
from .scan import Scan
from .settings import Settings
from .sources import Input, Reader, name_of, open_input
from .threads import BRIEFLY, Stop, ahead, merged

_SILENCE = 4.0
"""Seconds without a frame that are no mere hiccup of the network."""


class Setup:
    """What all the inputs of a run share: the settings, the device and a saved model."""

    def __init__(
        self,
        settings: Settings,
        quiet: bool = False,
        inputs: Sequence[Input] = (),
        model: BackgroundModel | None = None,
        detector: Detector | None = None,
    ) -> None:
        """If ``quiet``, a decoder that prints nothing is preferred.

        The ``inputs`` lend each other key frames. A ``model`` and a ``detector`` stand for those
        that the settings name.
        """
        self._lender = Lender(inputs)
        self.settings, self.quiet, self.stop, self._warnings = settings, quiet, Stop(), list[str]()
        self.device = choose_device(settings.device, self._warnings.append, settings.exact)
        self.memory_bytes = memory.allowed(settings.max_memory)
        """Measured once, so that no input's plan depends on those that run beside it."""
        named = settings.label_model if detector is None else detector
        self.namer = Namer(named, settings.labels) if settings.names_events else None
        self.model = model
        if model is None and settings.model is not None:
            self.model = models.load_model(settings.model)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process sets up for itself."""
        return (
            Setup,
            (self.settings, self.quiet, self._lender.inputs),
            {"memory_bytes": self.memory_bytes},
        )

    def check(self, reader: Reader) -> Region | None:
        """Match the model and the region to the video, and return the region."""
        if self.model is not None:
            models.check_model(self.model, reader, self.settings.live)
        return draw_region(self.settings, reader, self.device)

    def open(
        self, given: Input, monitor: Monitor, warn: Callable[[str], None] | None = None
    ) -> Job:
        """``warn`` gets each warning as it arises, from any thread."""
        settings, stop, log = self.settings, Stop(self.stop), Log(self.settings.live, warn)
        for warning in self._warnings:
            log.warn(warning)

        def opening() -> Iterator[Job]:
            reader = open_input(given, settings, log.warn, stop, self.quiet)
            try:
                region, delta = self.check(reader), settings.delta or 0.0
                if region is not None:
                    reader.watch(region.reduced.cpu().numpy())
                if settings.stable and settings.delta is None:
                    first = [frame.tensor for frame in reader.peek(8)]
                    delta = noise_deviation(first) * (3 if settings.noise_norm == "inf" else 1)
            except BaseException:
                reader.close()
                raise
            solver = Solver(delta, settings.noise_norm, settings.sparse_weight, settings.svd)
            shared = self.model, region, self.memory_bytes, self._lender.lend(given, reader)
            yield Job(reader, settings, solver, self.device, log, monitor, stop, *shared)

        # In a thread, so that Ctrl-C is heard while the decoder waits for a silent stream.
        for job in ahead(opening(), 2, stop):
            return job
        raise VideoError(f"{name_of(given)}: it was stopped before its first frame")


class Pipeline:
    """Follows one input's objects in the caller's thread. Unless it scans, others separate it."""

    def __init__(
        self, job: Job, group: "dist.ProcessGroup | None" = None, threads: int | None = None
    ) -> None:
        """``threads`` limits torch in those threads alone."""
        self.job, self._threads, self.frames = job, threads, 0
        self._separated = separate(job, group)
        self.activity = Activity(
            float(1 / job.reader.source.rate),
            min_area=job.settings.min_area,
            min_duration=job.settings.min_duration,
            max_gap=job.settings.max_gap,
            burst=job.is_burst,
            sensitivity=job.settings.sensitivity,
            watched=job.region and job.region.reduced.cpu().numpy(),
            portrays=job.settings.needs_portraits,
        )
        self._objects = list[Sighting]()

    def run(self, linger: float | None = BRIEFLY) -> Generator[Item, None, None]:
        """Each frame, and each event once it is over. `finish` gives the last.

        Closing this ends the threads, and waits ``linger`` seconds for the work in hand.
        """
        yield from self._scan() if self.job.skips_frames else self._separate(linger)
        if not self.frames:
            raise VideoError(f"{self.job.reader.source.name}: it ended before its first frame")

    def finish(self) -> list[Event]:
        """The event that was going on when the frames ended, however they did."""
        job = self.job
        if self.frames < (least := job.min_frames) and job.model is None:
            job.log.warn(f"the video is too short to separate: it needs at least {least} frames")
        return self.activity.finish()

    def _scan(self) -> Iterator[Item]:
        """In the caller's thread. Its steps are so small that threads hold each other up."""
        scan = Scan(self.job, self.activity)
        with self.job.cleanup, closing(self._follow(scan.run(self._separated))) as items:
            while True:
                with thread_limit(1):  # but not while the caller has its turn
                    item = next(items, None)
                if item is None:
                    return
                yield item

    def _separate(self, linger: float | None) -> Iterator[Item]:
        job, source, since = self.job, self.job.reader.source, time.monotonic()
        longest = job.settings.max_gap + 3 / source.rate + _SILENCE + source.holdback_seconds
        with closing(merged([self._work()], 1, linger=linger)) as pieces:
            try:
                for work in pieces:
                    if work is not None:
                        yield from self._follow(work)
                        since = time.monotonic()
                        continue
                    # A camera may stay away for long, so what it showed is given out now.
                    is_away = min(time.monotonic() - since, source.silence) > longest
                    yield from self.activity.finish() if is_away else ()
                    job.monitor.advance(0)
                    yield Idle(is_away)
            finally:
                job.stop.set()

    def _work(self) -> Iterator[Any]:
        with self.job.cleanup, thread_limit(self._threads):
            yield from self._separated

    def _follow(self, results: Iterable[Result]) -> Generator[Result | Event, None, None]:
        for result in results:
            result.wait()
            if result.masked is not None:
                with self.job.log.timed("follow"):
                    self._objects, over = self.activity.see(result.masked)
                yield from over
            elif self.job.settings.needs_objects:
                self.activity.pass_over(result.frame)
            ongoing, since = self.activity.ongoing, self.activity.undecided_since
            yield result._replace(objects=self._objects, ongoing=ongoing, undecided_since=since)
            self.frames += 1
            self.job.monitor.advance(1)

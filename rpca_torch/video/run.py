"""One input, from its source through a separator to its outputs. The three overlap in threads."""

import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Protocol

import torch.distributed as dist

from ..activity.change import View
from ..activity.events import Activity, Event, Sighting
from ..activity.tracks import Moment
from .addresses import redact
from .errors import VideoError
from .outputs import KINDS
from .outputs.output import Context, Output, Result, Summary
from .outputs.staging import Staging
from .outputs.summary import summarise
from .results import Chunk
from .separators import separate
from .separators.job import Job
from .threads import ahead

_SILENCE = 4.0
"""Seconds without a frame that are no mere hiccup of the network."""


class Monitor(Protocol):
    def begin(self, name: str, total: int | None) -> None: ...

    def status(self, text: str) -> None: ...

    def advance(self, frames: int) -> None: ...

    def warn(self, name: str, message: str) -> None: ...


def process(
    job: Job,
    paths: dict[str, Path],
    kinds: Iterable[str],
    monitor: Monitor,
    group: "dist.ProcessGroup | None" = None,
) -> Summary:
    """Write these ``kinds`` of the outputs in ``paths``, and return what the JSON says.

    A recording's outputs are written all or none. A live run cannot be repeated, so whatever ends
    it, it finishes what it can before it fails.
    """
    chunks = separate(job, group)
    with Staging() as staging, ExitStack() as stack:
        run = _Run(job, Context(job.reader, job.settings, job.log, paths, staging, {}))
        for kind in kinds:
            run.outputs.append(KINDS[kind](paths[kind], run.context))
            stack.callback(run.outputs[-1].abandon)
        name = job.reader.source.name
        monitor.begin(name, None if job.settings.live else job.reader.expected_count)
        ready = stack.enter_context(closing(ahead(chunks, 1, waiting=lambda _: run.wait())))
        with run.surviving():
            for chunk in ready:
                with job.log.timed("write"):
                    run.write(chunk)
                monitor.advance(len(chunk.seconds))
        if not run.count:
            raise VideoError(f"{name}: it ended before its first frame")
        run.finish()
    if run.failure is not None:
        raise run.failure
    return run.context.summary


class _Run:
    """Follows the activity in the frames, and passes both to the outputs."""

    def __init__(self, job: Job, context: Context) -> None:
        self.job, self.context, self.outputs = job, context, list[Output]()
        self.count, self._started = 0, time.perf_counter()
        self.failure: Exception | None = None
        self._activity = Activity(
            float(1 / job.reader.source.rate),
            min_area=job.settings.min_area,
            min_duration=job.settings.min_duration,
            max_gap=job.settings.max_gap,
            burst=job.is_burst,
        )

    @contextmanager
    def surviving(self) -> Iterator[None]:
        """Put off the failure of a live run that has something to save."""
        try:
            yield
        except Exception as error:
            if not (self.job.settings.live and self.count):
                raise
            if self.failure is None:
                self.failure = error
                self.job.log.warnings.append(redact(f"the run ended early: {error}"))

    def write(self, chunk: Chunk) -> None:
        chunk.wait()
        for index, seconds in enumerate(chunk.seconds):
            when, frame = Moment(self.count, seconds), chunk.frames[index]
            background, mask, objects = chunk.backgrounds[index], None, list[Sighting]()
            foreground = None if chunk.foregrounds is None else chunk.foregrounds[index]
            if chunk.masks is not None:
                mask = chunk.masks[index]
                motion = None if chunk.motions is None else chunk.motions[index]
                objects, over = self._activity.see(View(frame, background, mask, motion), when)
                self._tell(over)
            ongoing = self._activity.ongoing
            for output in self.outputs:
                output.write(Result(when, frame, background, foreground, mask, objects, ongoing))
            self.count += 1

    def wait(self) -> None:
        """A camera that falls silent may stay away for long, so what it showed is written now."""
        job = self.job
        if job.silence > job.settings.max_gap + 3 / job.reader.source.rate + _SILENCE:
            self._tell(self._activity.finish())
            for output in self.outputs:
                output.pause()

    def finish(self) -> None:
        job, context = self.job, self.context
        if self.count < (least := job.min_frames) and job.model is None:
            job.log.warn(f"the video is too short to separate: it needs at least {least} frames")
        with self.surviving():
            self._tell(self._activity.finish())
        job.log.timings["total"] = time.perf_counter() - self._started
        files = [path for output in self.outputs for path in output.files()]
        counts = self.count, self._activity.count
        context.summary = summarise(context, *counts, files, job.solver.delta, str(job.device))
        for output in self.outputs:
            with self.surviving():
                try:
                    output.close()
                except Exception:
                    if not output.grows:
                        context.staging.withdraw(output.final)
                    raise

    def _tell(self, events: list[Event]) -> None:
        for event in events:
            for output in self.outputs:
                output.write_event(event)

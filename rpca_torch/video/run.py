"""One input of the command: its frames and events, passed on to its outputs."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from ..activity import Event
from .addresses import redact
from .notices import Notice, Phase
from .outputs import KINDS
from .outputs.output import Context, Output, Summary
from .outputs.staging import Staging
from .outputs.summary import summarise
from .results import Begun, Idle, Item, Result
from .sifting import Sifted


def process(pipeline: Sifted, paths: dict[str, Path], kinds: Iterable[str]) -> Summary:
    """Write these ``kinds`` of the outputs in ``paths``, and return what the JSON says.

    A recording's outputs are written all or none. A live run cannot be repeated, so whatever ends
    it, it finishes what it can before it fails.
    """
    job, monitor = pipeline.job, pipeline.job.monitor
    with ExitStack() as stack:
        monitor.begin(
            job.reader.source.name, None if job.settings.live else job.reader.expected_count
        )
        stack.callback(monitor.end)
        context = Context(job.reader, job.settings, job.log, paths, stack.enter_context(Staging()))
        run = _Run(pipeline, context)
        for kind in kinds:
            context.written.add(kind)
            run.outputs.append(KINDS[kind](paths[kind], context))
            stack.callback(run.outputs[-1].abandon)
        with run.surviving(), closing(pipeline.run()) as items:
            for item in items:
                run.write(item)
        run.finish()
    for notice in run.unfinished:
        monitor.tell(notice)
    if run.failure is not None:
        raise run.failure
    return context.summary


def input_key(paths: dict[str, Path]) -> str:
    """What notices call the input that has these outputs."""
    return paths["summary"].name


class _Run:
    def __init__(self, pipeline: Sifted, context: Context) -> None:
        self.pipeline, self.context, self.outputs = pipeline, context, list[Output]()
        self._started = time.perf_counter()
        self.failure: Exception | None = None
        self.unfinished = deque[Notice]()
        """The ends of the events whose files are not whole. A recording's all wait."""

    @contextmanager
    def surviving(self) -> Iterator[None]:
        """Put off the failure of a live run that has something to save."""
        try:
            yield
        except Exception as error:
            if not (self.context.settings.live and self.pipeline.frames):
                raise
            if self.failure is None:
                self.failure = error
                self.context.log.warnings.append(redact(f"the run ended early: {error}"))

    def write(self, item: Item) -> None:
        with self.context.log.timed("write"):
            for output in self.outputs:
                if isinstance(item, Result):
                    output.write(item)
                elif isinstance(item, Event):
                    output.write_event(item)
                elif isinstance(item, Idle) and item.is_away:
                    output.pause()
        self._tell(item)

    def _tell(self, item: Item) -> None:
        monitor, is_live = self.pipeline.job.monitor, self.context.settings.live
        if isinstance(item, Begun):
            monitor.tell(self._notice("start", item.event))
        elif isinstance(item, Event):
            self.unfinished.append(self._notice("end", item))
        while is_live and self.unfinished:
            if any(output.is_writing(self.unfinished[0].number) for output in self.outputs):
                break
            monitor.tell(self.unfinished.popleft())

    def _notice(self, phase: Phase, event: Event) -> Notice:
        key = input_key(self.context.paths)
        return Notice(phase, self.context.describe(event), key, event.number)

    def finish(self) -> None:
        job, context = self.pipeline.job, self.context
        with self.surviving():
            for event in self.pipeline.finish():
                self.write(event)
        context.views = job.planner.views if job.planner else []
        job.log.timings["total"] = time.perf_counter() - self._started
        files = [path for output in self.outputs for path in output.files()]
        counts = self.pipeline.frames, self.pipeline.events
        context.summary = summarise(context, *counts, files, job.solver.delta, str(job.device))
        for output in self.outputs:
            with self.surviving():
                try:
                    output.close()
                except Exception:
                    if not output.grows:
                        context.staging.withdraw(output.final)
                    raise

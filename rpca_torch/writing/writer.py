"""One input of the command: its frames and events, passed on to its outputs."""

import importlib
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager

from ..activity import Departure, Event
from ..folder.kinds import KINDS
from ..folder.record import Row, with_objects
from ..imaging.images import as_jpeg
from ..pipeline.job import Job
from ..pipeline.notices import Notice, Phase
from ..pipeline.results import Begun, Idle, Item, Result, in_order
from ..reading.addresses import redact
from ..video.records import as_cells, object_cells
from .claim import MODEL, Claim
from .model import SavedModel
from .output import Context, Output, Summary
from .pictures import close_up
from .summary import summarise


def write_outputs(job: Job, items: Generator[Item, None, None], claim: Claim, key: str) -> Summary:
    """Write the claimed outputs, and return what the JSON says. Notices carry the ``key``.

    A recording's outputs are written all or none. A live run cannot be repeated, so whatever ends
    it, it finishes what it can before it fails.
    """
    progress = job.progress
    with ExitStack() as stack:
        progress.begin(
            job.reader.source.name, None if job.settings.live else job.reader.expected_count
        )
        stack.callback(progress.end)
        staging = stack.enter_context(claim.writing(job.reader.source.opening_digest))
        context = Context(job.reader, job.settings, job.log, claim, staging)
        run = _Writer(job, context, key)
        for kind in claim.kinds:
            run.outputs.append(_output_class(kind)(claim.paths[kind], context))
            stack.callback(run.outputs[-1].abandon)
        with run.surviving(), closing(items):
            for item in items:
                with run.surviving():
                    run.write(item)
        run.finish()
    for notice in run.unfinished:
        progress.tell(notice)
    if run.failure is not None:
        raise run.failure
    return context.summary


def _output_class(kind: str) -> type[Output]:
    if kind == MODEL:
        return SavedModel
    module, name = KINDS[kind].writer.split(":")
    found: type[Output] = getattr(importlib.import_module(f".{module}", __package__), name)
    return found


class _Writer:
    """Hands each item to every output, and tells of the events once their files are whole."""

    def __init__(self, job: Job, context: Context, key: str) -> None:
        self._key = key
        self._job = job
        self.context = context
        self.outputs: list[Output] = []
        self._frame_count = 0
        self._event_count = 0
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
            if not (self.context.settings.live and self._frame_count):
                raise
            self._job.is_abandoned = True
            if self.failure is None:
                self.failure = error
                self.context.log.warnings.append(redact(f"the run ended early: {error}"))

    def write(self, item: Item) -> None:
        with self.context.log.timed("write"):
            for output in self.outputs:
                if isinstance(item, Result):
                    if item.separated:
                        output.write_pictures(item.separated)
                    output.write(item)
                elif isinstance(item, Event):
                    output.write_event(item)
                elif isinstance(item, Departure):
                    output.write_visitor(item.visitor)
                elif isinstance(item, Idle) and item.is_away:
                    output.pause()
        self._frame_count += isinstance(item, Result)
        if isinstance(item, Event):
            self._event_count += 1
            self.context.claim.add_event(item.number, self._row(item))
        self._tell(item)

    def _row(self, event: Event) -> Row:
        """For the folder's record."""
        record, digits = self.context.describe(event), self.context.digits
        objects = [
            object_cells(seen, event.number, digits) | {"serial": str(visitor.serial)}
            for seen, visitor in zip(record.objects, in_order(event.visitors), strict=True)
        ]
        height, width = self.context.reader.shape[:2]
        return with_objects(as_cells(record, digits), objects, width, height)

    def _tell(self, item: Item) -> None:
        progress, is_live = self._job.progress, self.context.settings.live
        if isinstance(item, Begun):
            progress.tell(self._notice("start", item.event))
        elif isinstance(item, Event):
            self.unfinished.append(self._notice("end", item))
        while is_live and self.unfinished:
            if any(output.is_writing(self.unfinished[0].number) for output in self.outputs):
                break
            progress.tell(self.unfinished.popleft())

    def _notice(self, phase: Phase, event: Event) -> Notice:
        notice = Notice(phase, self.context.describe(event), self._key, event.number)
        if phase == "end" or not (self.context.settings.tells_starts and event.portrait):
            return notice
        return notice._replace(picture=as_jpeg(close_up(event.portrait)))

    def finish(self) -> None:
        job, context = self._job, self.context
        context.views = job.planner.views if job.planner else []
        job.log.timings["total"] = time.perf_counter() - self._started
        files = [path for output in self.outputs for path in output.files()]
        counts = self._frame_count, self._event_count
        context.summary = summarise(context, *counts, files, job.solver.delta, str(job.device))
        for output in self.outputs:
            with self.surviving():
                try:
                    output.close()
                except Exception:
                    if not output.grows:
                        context.staging.withdraw(output.final)
                    raise

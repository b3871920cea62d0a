"""Running the pipeline over the inputs, where one's failure does not stop the rest."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch.distributed as dist

from ..falc.tensors import is_cpu
from . import memory
from .addresses import redact
from .cluster import Cluster
from .errors import UsageError
from .modes import Job
from .modes.exact import separate_exactly
from .monitor import Monitor, Spread, in_turn
from .outputs import names, overview
from .outputs.index import Index
from .outputs.output import Summary
from .pipeline import Setup
from .run import input_key, process
from .segments import find_segments, open_pipeline
from .settings import Settings
from .sifting import Sifted
from .sources import name_of, open_input
from .sources.camera import ask_for_access
from .threads import merged


class Outcome(NamedTuple):
    """With neither a summary nor an error, the input was skipped."""

    name: str
    summary: Summary | None = None
    error: Exception | None = None


class _PutOff(NamedTuple):
    """An input that waits for a later round."""

    needed_bytes: float


class _Share(NamedTuple):
    """Of the machine, for one input."""

    workers: int = 1
    bytes: float = 0
    is_whole: bool = True
    is_first: bool = False
    """Whether this is the first round, which leaves the long scans for the second."""


class _Task(NamedTuple):
    number: int
    paths: dict[str, Path]
    share: _Share = _Share()


class Batch:
    """Making one checks the arguments against the inputs, and raises `UsageError` if they clash."""

    def __init__(
        self,
        inputs: Sequence[str | list[str]],
        settings: Settings,
        monitor: Monitor,
        many: bool = False,
        spread: Spread = in_turn,
        workers: int = 1,
    ) -> None:
        """With ``many``, the inputs' events are also gathered in one table, and on one page."""
        has_tables = settings.events or settings.scan or settings.names_events
        self._gathers = many and has_tables and settings.cameras == 1
        self._indexes = (settings.report and (many or settings.live or settings.join)) or (
            (has_tables or settings.report) and Index.is_in(settings.output)
        )
        settings = replace(settings, events=True) if self._indexes and not has_tables else settings
        self.inputs, self.settings, self.monitor = inputs, settings, monitor
        self.written: list[Path] = []
        """That table and that page, once they are."""
        self._setup = Setup(settings, inputs=inputs)
        self.stop = self._setup.stop
        if self._setup.namer:
            self._setup.namer.check()
        files = [name for one in inputs for name in ([one] if isinstance(one, str) else one)]
        given = [*files, *settings.roi, *settings.ignore, settings.model]
        self._protected = {Path(path).resolve() for path in given if isinstance(path, str | Path)}
        if not settings.live and (settings.roi or settings.ignore or settings.model):
            for text in inputs:
                try:
                    self._setup.check(open_input(text, settings))
                except OSError:
                    continue  # reported in its turn, as that input's own failure
        self.cluster = Cluster(self._setup.device, settings.exact)
        is_plain = is_cpu(self._setup.device) and not (settings.live or settings.exact)
        self.is_divisible = is_plain and (len(inputs) > 1 or settings.only_scans)
        """Whether workers could share it. Other runs have their own ways to use the machine."""
        self._spread = spread
        self._workers = workers if self.is_divisible and self.cluster.group is None else 1

    def __getstate__(self) -> dict[str, Any]:
        """What a worker needs."""
        return vars(self) | {"monitor": None, "stop": None}

    def run(self) -> Iterator[Outcome]:
        """Process this process's share of the inputs, or with ``--exact`` of each one's pixels."""
        stems = names.choose_stems(self.inputs, self.settings, self.monitor.warn)
        if not self._indexes:
            yield from self._run(stems)
            return
        inputs = dict(zip(stems, map(name_of, self.inputs), strict=True))
        index, leads = Index(self.settings.output, inputs, self.monitor.warn), not self.cluster.rank
        try:
            with index.kept_current() if self.settings.live and leads else nullcontext():
                for outcome in self._run(stems):
                    if outcome.error is not None:
                        index.failures[outcome.name] = redact(" ".join(str(outcome.error).split()))
                    yield outcome
        except KeyboardInterrupt:
            if leads and self.settings.output.is_dir():
                with suppress(OSError):
                    index.write()  # of the inputs that are finished
            raise
        index.failures = dict(self.cluster.collect([*index.failures.items()]))
        try:
            if leads:
                index.write()
                self.written.append(index.path)
        except OSError as error:
            yield Outcome(str(index.path), error=error)

    def _run(self, stems: list[str]) -> Iterator[Outcome]:
        work = [_Task(at, names.output_paths(stem, self.settings)) for at, stem in enumerate(stems)]
        together = self._is_together
        share = work if together else work[self.cluster.rank :: self.cluster.size]
        gathers, tables = self._gathers, []
        for (index, paths, _), outcome in self._attempts(share):
            self.monitor.conclude(input_key(paths))
            if together and self.cluster.rank:
                continue
            if gathers and outcome.error is None:
                try:
                    tables.append((index, overview.read_events(paths["events"], outcome.name)))
                except OSError as error:
                    outcome = Outcome(outcome.name, error=error)
            yield outcome
        tables = sorted(self.cluster.collect(tables)) if gathers else []
        if tables and self.cluster.rank == 0:
            path = self.settings.output / overview.NAME
            events = {name_of(self.inputs[index]): rows for index, rows in tables}
            try:
                overview.write_overview(path, events, self.settings.overwrite)
                self.written.append(path)
            except OSError as error:
                yield Outcome(str(path), error=error)

    def _attempts(self, work: list[_Task]) -> Iterator[tuple[_Task, Outcome]]:
        """Cameras run side by side in threads, and recordings in as many workers as fit.

        Each input is planned as if it were alone, so that its results do not depend on the others.
        One that then needs more than a worker's share waits for a round with fewer workers. So does
        a long scan, which may then have several workers to itself.
        """

        def attempt(task: _Task) -> Iterator[tuple[_Task, Outcome]]:
            outcome = self._attempt(task, self.monitor)
            assert isinstance(outcome, Outcome)
            yield task, outcome

        for task in work if self.settings.live else ():
            ask_for_access(name_of(self.inputs[task.number]))
        if self.settings.cameras > 1:
            yield from filter(None, merged([*map(attempt, work)], len(work)))
            return
        whole, least = self._setup.memory_bytes, memory.BASE
        while work:
            count = max(1, min(self._workers, len(work), int(whole // least)))
            share = _Share(self._workers // count, whole / count, count == 1, least == memory.BASE)
            tasks, work, least = [each._replace(share=share) for each in work], [], math.inf
            with closing(self._spread(self._attempt, tasks, self.monitor, count)) as outcomes:
                for task, outcome in zip(tasks, outcomes, strict=True):
                    if isinstance(outcome, _PutOff):
                        work, least = [*work, task], min(least, outcome.needed_bytes)
                    else:
                        yield task, outcome

    def _attempt(self, task: _Task, monitor: Monitor) -> Outcome | _PutOff:
        given, paths, together = self.inputs[task.number], task.paths, self._is_together
        name, leads = name_of(given), not together or self.cluster.rank == 0
        try:
            warn = partial(monitor.warn, name)
            kinds = names.writable(paths, self._protected, self.settings, warn) if leads else paths
            # A live run has no end to wait for, at which other runs tell of their warnings.
            announce = warn if self.settings.live else None
            job = self._setup.open(given, monitor, announce) if kinds else None
            verdict = None if job else Outcome(name)
        except Exception as error:
            if isinstance(error, UsageError) and self.settings.cameras == 1:
                raise
            verdict = Outcome(name, error=error)
        # Processes that work on one video must all take it up, or all leave it.
        verdicts = [] if verdict is None else [verdict]
        if verdicts := self.cluster.collect(verdicts) if together else verdicts:
            return verdicts[0]
        assert job is not None
        group = self.cluster.group if together else None
        try:
            with closing(job):
                if leads:
                    return self._process(task, job, kinds, group)
                deque(separate_exactly(job, group), maxlen=0)
                return Outcome(name)
        except Exception as error:
            if together:  # the others are in the middle of a collective, and must end too
                raise
            return Outcome(name, error=error)

    def _process(
        self, task: _Task, job: Job, kinds: Iterable[str], group: "dist.ProcessGroup | None"
    ) -> Outcome | _PutOff:
        given, share, workers = self.inputs[task.number], task.share, 1
        if self._workers > 1:
            needed = job.budget().bytes
            is_put_off = needed > share.bytes or (share.is_first and find_segments(job))
            if is_put_off and not share.is_whole:
                return _PutOff(needed)
            workers = max(1, min(share.workers, int(share.bytes // needed)))
        pipeline = open_pipeline(self._setup, given, job, group, None, self._spread, workers)
        sifted = Sifted(pipeline, self._setup.namer)
        return Outcome(name_of(given), process(sifted, task.paths, kinds))

    @property
    def _is_together(self) -> bool:
        """Whether the processes of a ``torchrun`` share each input's pixels."""
        return self.settings.exact and self.cluster.group is not None

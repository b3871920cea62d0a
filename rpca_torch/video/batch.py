"""Running the pipeline over the inputs, where one's failure does not stop the rest."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from ..background.images import noise_deviation
from ..background.solve import Solver
from . import models
from .addresses import redact
from .cluster import Cluster, choose_device
from .errors import UsageError
from .outputs import names, overview
from .outputs.output import Summary
from .region import draw_region
from .results import Log
from .run import Monitor, process
from .separators.exact import separate_exactly
from .separators.job import Job
from .settings import Settings
from .sources import Reader, open_input
from .sources.camera import ask_for_access
from .threads import ahead


class Outcome(NamedTuple):
    """With neither a summary nor an error, the input was skipped."""

    name: str
    summary: Summary | None = None
    error: Exception | None = None


class Batch:
    """Making one checks the arguments against the inputs, and raises `UsageError` if they clash."""

    def __init__(
        self, inputs: Sequence[str], settings: Settings, monitor: Monitor, many: bool = False
    ) -> None:
        """With ``many``, the inputs' events are also gathered in one table."""
        self.inputs, self.settings, self.monitor, self.many = inputs, settings, monitor, many
        self.stop = threading.Event()
        self.overview: Path | None = None
        """That table, once it is written."""
        self._warnings: list[str] = []
        """Those that hold for every input."""
        self.device = choose_device(settings.device, self._warnings.append, settings.exact)
        self._model = None if settings.model is None else models.load_model(settings.model)
        given = [*inputs, *settings.roi, *settings.ignore, settings.model]
        self._protected = {Path(path).resolve() for path in given if isinstance(path, str | Path)}
        if not settings.live and (settings.roi or settings.ignore or settings.model):
            for text in inputs:
                try:
                    self._check(open_input(text, settings))
                except OSError:
                    continue  # reported in its turn, as that input's own failure
        self.cluster = Cluster(self.device, settings.exact)

    def run(self) -> Iterator[Outcome]:
        """Process this process's share of the inputs, or with ``--exact`` of each one's pixels."""
        work = list(enumerate(names.choose_stems(self.inputs, self.settings)))
        together = self.settings.exact and self.cluster.group is not None
        gathers = self.many and (self.settings.events or self.settings.scan)
        tables = []
        for index, stem in work if together else work[self.cluster.rank :: self.cluster.size]:
            paths = names.output_paths(stem, self.settings)
            outcome = self._attempt(self.inputs[index], paths, together)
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
            events = {self.inputs[index]: rows for index, rows in tables}
            try:
                overview.write_overview(path, events, self.settings.overwrite)
                self.overview = path
            except OSError as error:
                yield Outcome(str(path), error=error)

    def _attempt(self, text: str, paths: dict[str, Path], together: bool) -> Outcome:
        name, leads = redact(text), not together or self.cluster.rank == 0
        try:
            kinds = names.writable(paths, self._protected, self.settings) if leads else paths
            job = self._prepare(text) if kinds else None
            verdict = None if job else Outcome(name)
        except UsageError:
            raise
        except Exception as error:
            verdict = Outcome(name, error=error)
        # Processes that work on one video must all take it up, or all leave it.
        verdicts = [] if verdict is None else [verdict]
        if verdicts := self.cluster.collect(verdicts) if together else verdicts:
            return verdicts[0]
        assert job is not None
        group = self.cluster.group if together else None
        try:
            if leads:
                return Outcome(name, process(job, paths, kinds, self.monitor, group))
            deque(separate_exactly(job, group), maxlen=0)
            return Outcome(name)
        except Exception as error:
            if together:  # the others are in the middle of a collective, and must end too
                raise
            return Outcome(name, error=error)

    def _check(self, reader: Reader) -> Tensor | None:
        """Match the model and the region to the video, and return the region."""
        if self._model is not None:
            models.check_model(self._model, reader, self.settings.live)
        region = draw_region(self.settings, reader)
        return None if region is None else torch.from_numpy(region).to(self.device)

    def _prepare(self, text: str) -> Job:
        def prepare() -> Job:
            settings = self.settings
            log = Log(settings.live, partial(self.monitor.warn, redact(text)))
            for warning in self._warnings:
                log.warn(warning)
            reader = open_input(text, settings, log.warn, self.stop)
            region, delta = self._check(reader), settings.delta or 0.0
            if settings.stable and settings.delta is None:
                opening = [torch.from_numpy(frame.image) for frame in reader.peek(8)]
                delta = noise_deviation(opening) * (3 if settings.noise_norm == "inf" else 1)
            solver = Solver(delta, settings.noise_norm, settings.sparse_weight, settings.svd)
            steering = self.monitor.status, self.stop
            return Job(reader, settings, solver, self.device, log, *steering, self._model, region)

        if self.settings.live:
            ask_for_access(text)
        # In a thread, so that Ctrl-C is heard while the decoder waits for a silent stream.
        return next(ahead((prepare() for _ in range(1)), 2))

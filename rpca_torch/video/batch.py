"""Running the pipeline over the inputs, where one's failure does not stop the rest."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from .cluster import Cluster
from .errors import UsageError
from .modes import Job
from .modes.exact import separate_exactly
from .outputs import names, overview
from .outputs.output import Summary
from .pipeline import Setup
from .run import Monitor, process
from .settings import Settings
from .sources import name_of, open_input
from .sources.camera import ask_for_access
from .threads import merged


class Outcome(NamedTuple):
    """With neither a summary nor an error, the input was skipped."""

    name: str
    summary: Summary | None = None
    error: Exception | None = None


class Batch:
    """Making one checks the arguments against the inputs, and raises `UsageError` if they clash."""

    def __init__(
        self,
        inputs: Sequence[str | list[str]],
        settings: Settings,
        monitor: Monitor,
        many: bool = False,
    ) -> None:
        """With ``many``, the inputs' events are also gathered in one table."""
        self.inputs, self.settings, self.monitor, self.many = inputs, settings, monitor, many
        self.overview: Path | None = None
        """That table, once it is written."""
        self._setup = Setup(settings)
        self.stop = self._setup.stop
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

    def run(self) -> Iterator[Outcome]:
        """Process this process's share of the inputs, or with ``--exact`` of each one's pixels."""
        stems = names.choose_stems(self.inputs, self.settings, self.monitor.warn)
        work = [(at, names.output_paths(stem, self.settings)) for at, stem in enumerate(stems)]
        together = self.settings.exact and self.cluster.group is not None
        share = work if together else work[self.cluster.rank :: self.cluster.size]
        gathers = self.many and (self.settings.events or self.settings.scan)
        gathers &= self.settings.cameras == 1
        tables = []
        for index, paths, outcome in self._attempts(share, together):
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
                self.overview = path
            except OSError as error:
                yield Outcome(str(path), error=error)

    def _attempts(
        self, work: list[tuple[int, dict[str, Path]]], together: bool
    ) -> Iterable[tuple[int, dict[str, Path], Outcome]]:
        """One after the other, or for cameras side by side."""

        def attempt(
            index: int, paths: dict[str, Path]
        ) -> Iterator[tuple[int, dict[str, Path], Outcome]]:
            yield index, paths, self._attempt(self.inputs[index], paths, together)

        for index, _ in work if self.settings.live else ():
            ask_for_access(name_of(self.inputs[index]))
        attempts = [attempt(*task) for task in work]
        if self.settings.cameras == 1:
            return itertools.chain(*attempts)
        return filter(None, merged(attempts, len(work)))

    def _attempt(self, text: str | list[str], paths: dict[str, Path], together: bool) -> Outcome:
        name, leads = name_of(text), not together or self.cluster.rank == 0
        try:
            warn = partial(self.monitor.warn, name)
            kinds = names.writable(paths, self._protected, self.settings, warn) if leads else paths
            job = self._prepare(text) if kinds else None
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
            if leads:
                return Outcome(name, process(job, paths, kinds, self.monitor, group))
            deque(separate_exactly(job, group), maxlen=0)
            return Outcome(name)
        except Exception as error:
            if together:  # the others are in the middle of a collective, and must end too
                raise
            return Outcome(name, error=error)

    def _prepare(self, text: str | list[str]) -> Job:
        def warn(message: str) -> None:
            if self.settings.live:  # it has no end to wait for, and other runs tell of them there
                self.monitor.warn(name_of(text), message)

        return self._setup.open(text, warn, self.monitor.status)

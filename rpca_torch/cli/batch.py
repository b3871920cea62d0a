"""All the inputs of the command, where one's failure does not stop the rest."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from ..falc.tensors import is_cpu
from ..pipeline import memory
from ..pipeline.progress import Mapper, ProgressListener, in_turn
from ..pipeline.setup import Setup
from ..reading.addresses import redact
from ..reading.live.camera import ask_for_access
from ..reading.opening import name_of, open_input
from ..settings import Settings
from ..threads import merged
from ..writing.output_folder import OutputFolder
from ..writing.publisher import Publisher, writes_index
from .runner import Allowance, InputRunner, Outcome, PutOff, Task
from .torchrun import Cluster


class BatchRun:
    """Making one checks the arguments against the inputs, and raises `UsageError` if they clash."""

    def __init__(
        self,
        inputs: Sequence[str | list[str]],
        settings: Settings,
        progress: ProgressListener,
        many: bool = False,
        mapper: Mapper = in_turn,
        workers: int = 1,
    ) -> None:
        """With ``many``, the inputs' events are also gathered in one table, and on one page."""
        if settings.report and not settings.lists_events and writes_index(settings, many):
            settings = replace(settings, events=True)  # the index lists the inputs that have tables
        self._inputs = inputs
        self._settings = settings
        self._progress = progress
        self._many = many
        self._mapper = mapper
        self.written: list[Path] = []
        """That table, that page and the digest, once they are."""

        self._setup = Setup(settings, inputs=inputs)
        self.stop = self._setup.stop
        self._check_arguments()
        self.cluster = Cluster.join(self._setup.device, settings.exact)
        self.is_divisible = is_cpu(self._setup.device) and settings.suits_workers(len(inputs))
        """Whether workers could share it. Other runs have their own ways to use the machine."""
        self._workers = workers if self.is_divisible and self.cluster.group is None else 1

    def run(self) -> Iterator[Outcome]:
        """Do this process's share of the work, and then the folder's table and its index."""
        settings, leads = self._settings, self.cluster.leads
        has_index = writes_index(settings, self._many)
        folder = OutputFolder(self._inputs, settings, self._protected_paths(), has_index)
        try:
            folder.open()
            names = {name_of(given): None for given in self._inputs}
            publisher = Publisher(folder, settings, self._many, names, self._progress.warn)
            publisher.check_digest()
            try:
                with publisher.kept_current() if settings.live and leads else nullcontext():
                    yield from self._outcomes(folder, publisher)
            except KeyboardInterrupt:
                with suppress(OSError):
                    publisher.publish()  # of the inputs that are finished
                raise
            self.cluster.collect([])  # every process has recorded its inputs
            try:
                if leads:
                    publisher.publish()
                if leads and settings.digest:
                    publisher.publish_digest()
            except OSError as error:
                yield Outcome(str(folder.path), error=error)
            self.written = sorted(publisher.written)
        finally:
            folder.close()

    def _check_arguments(self) -> None:
        settings = self._settings
        if self._setup.labeller:
            self._setup.labeller.check()
        if not settings.live and (settings.roi or settings.ignore or settings.model):
            for given in self._inputs:
                with suppress(OSError):  # it is reported in its turn, as that input's own failure
                    self._setup.check(open_input(given, settings))

    def _protected_paths(self) -> set[Path]:
        settings = self._settings
        files = [name for one in self._inputs for name in ([one] if isinstance(one, str) else one)]
        read = [*files, *settings.roi, *settings.ignore, settings.model, settings.plate]
        return {Path(path).resolve() for path in read if isinstance(path, str | Path)}

    def _outcomes(self, folder: OutputFolder, publisher: Publisher) -> Iterator[Outcome]:
        team = self.cluster.team
        runner = InputRunner(self._setup, folder, team, self._mapper)
        tasks = self.cluster.share([Task(*numbered) for numbered in enumerate(self._inputs)])
        for task in tasks if self._settings.live else ():
            ask_for_access(name_of(task.given))
        schedule = self._side_by_side if self._settings.cameras > 1 else self._in_rounds
        for task, outcome in schedule(runner, tasks):
            self._progress.conclude(str(task.number))
            if team.leads:
                failure = outcome.error and redact(" ".join(str(outcome.error).split()))
                with suppress(OSError):  # the index will fail too, and say why
                    publisher.note(outcome.name, failure or None)
                yield outcome

    def _side_by_side(
        self, runner: InputRunner, tasks: list[Task]
    ) -> Iterator[tuple[Task, Outcome]]:
        """Cameras do not wait, so each has a thread."""

        def attempt(task: Task) -> Iterator[tuple[Task, Outcome]]:
            outcome = runner(task._replace(waits=True), self._progress)
            assert isinstance(outcome, Outcome)
            yield task, outcome

        return filter(None, merged([*map(attempt, tasks)], len(tasks)))

    def _in_rounds(self, runner: InputRunner, tasks: list[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Recordings run in as many workers as fit in memory.

        Each input is planned as if it were alone, so that its results do not depend on the others.
        One that then needs more than a worker's share waits for a round with fewer workers. So does
        a long scan, which may then have several workers to itself, and one that another run has.
        """
        whole, least, is_first = self._setup.memory_bytes, memory.BASE, True
        while tasks:
            count = max(1, min(self._workers, len(tasks), int(whole // max(least, memory.BASE))))
            allowance = Allowance(self._workers // count, whole / count, count == 1, is_first)
            current = [task._replace(allowance=allowance) for task in tasks]
            tasks, least, is_first = [], math.inf, False
            with closing(self._mapper(runner, current, self._progress, count)) as outcomes:
                for task, outcome in zip(current, outcomes, strict=True):
                    if isinstance(outcome, PutOff):
                        tasks.append(task._replace(waits=task.waits or outcome.is_busy))
                        least = min(least, outcome.needed_bytes)
                    else:
                        yield task, outcome

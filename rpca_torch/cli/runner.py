"""One input of the command: claiming its outputs, opening it, and writing what is found."""

from collections import deque
from contextlib import ExitStack, closing
from functools import partial
from typing import NamedTuple

from ..errors import UsageError
from ..pipeline.driver import drive
from ..pipeline.exact import separate_exactly
from ..pipeline.job import Job
from ..pipeline.known_events import with_known_events
from ..pipeline.progress import Mapper, ProgressListener
from ..pipeline.segments import find_segments
from ..pipeline.setup import Setup
from ..reading.opening import name_of
from ..writing.claim import Claim
from ..writing.output import Summary
from ..writing.output_folder import Busy, OutputFolder
from ..writing.writer import write_outputs
from .torchrun import Cluster


class Allowance(NamedTuple):
    """What one input may have of the machine."""

    workers: int = 1
    bytes: float = 0
    is_whole: bool = True
    """Whether no other input runs beside it, so that a later round could give it no more."""
    is_first: bool = False
    """Whether this is the first round, which leaves the long scans for the second."""


class Task(NamedTuple):
    number: int
    """The input's place among those of the run."""
    given: str | list[str]
    allowance: Allowance = Allowance()
    waits: bool = False
    """Whether to wait for another run that is at work on the input, rather than put it off."""


class Outcome(NamedTuple):
    """With neither a summary nor an error, the input was skipped."""

    name: str
    summary: Summary | None = None
    error: Exception | None = None


class PutOff(NamedTuple):
    """An input that waits for a later round."""

    needed_bytes: float = 0
    is_busy: bool = False
    """Whether that is because another run has it."""


class InputRunner:
    """Does any input of a run. It may be pickled for a worker."""

    def __init__(self, setup: Setup, folder: OutputFolder, team: Cluster, mapper: Mapper) -> None:
        self._setup = setup
        self._folder = folder
        self._team = team
        self._mapper = mapper

    def __call__(self, task: Task, progress: ProgressListener) -> Outcome | PutOff:
        name, settings, team = name_of(task.given), self._setup.settings, self._team
        warn = partial(progress.warn, name)
        with ExitStack() as stack:
            claim, job, verdicts = None, None, list[Outcome | PutOff]()
            try:
                if team.leads:
                    claim = stack.enter_context(self._folder.claim(task.number, warn, task.waits))
                if claim and not claim.kinds:
                    claim.skip()
                    verdicts.append(Outcome(name))
                else:
                    # A live run has no end to wait for, at which other runs tell of their warnings.
                    job = self._setup.open(task.given, progress, warn if settings.live else None)
                    stack.callback(job.close)
            except Busy:
                verdicts.append(PutOff(is_busy=True))
            except Exception as error:
                if isinstance(error, UsageError) and settings.cameras == 1:
                    raise
                verdicts.append(Outcome(name, error=error))
            # Processes that work on one video must all take it up, or all leave it.
            if verdicts := team.collect(verdicts):
                return verdicts[0]
            assert job is not None
            try:
                if claim:
                    return self._write(task, job, claim)
                deque(separate_exactly(job, team.group), maxlen=0)
                return Outcome(name)
            except Exception as error:
                if team.group is not None:  # the others are in a collective, and must end too
                    raise
                return Outcome(name, error=error)

    def _write(self, task: Task, job: Job, claim: Claim) -> Outcome | PutOff:
        allowance, workers = task.allowance, 1
        if allowance.workers > 1 or not allowance.is_whole:
            needed = job.memory_plan().bytes
            wants_more = needed > allowance.bytes or (allowance.is_first and find_segments(job))
            if wants_more and not allowance.is_whole:
                return PutOff(needed)
            workers = max(1, min(allowance.workers, int(allowance.bytes // needed)))
        items = drive(
            self._setup,
            task.given,
            job,
            group=self._team.group,
            mapper=self._mapper,
            workers=workers,
        )
        if claim.known_events is not None:
            items = with_known_events(job, items, claim.known_events)
        with closing(items):
            return Outcome(name_of(task.given), write_outputs(job, items, claim, str(task.number)))

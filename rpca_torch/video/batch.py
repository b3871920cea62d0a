"""Running the pipeline over the inputs, where one's failure does not stop the rest."""

import errno
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from ..background.images import noise_deviation
from ..background.solve import Solver
from . import models
from .cluster import Cluster, choose_device
from .errors import UsageError, VideoError, redact
from .outputs import names
from .outputs.output import Summary
from .region import fit_region, load_region
from .results import Log
from .run import Monitor, process
from .separators.exact import separate_exactly
from .separators.job import Job
from .settings import Settings
from .sources import Reader, open_input
from .threads import ahead


class Outcome(NamedTuple):
    """With neither a summary nor an error, the input was skipped."""

    name: str
    summary: Summary | None = None
    error: Exception | None = None


class Batch:
    """Making one checks the arguments against the inputs, and raises `UsageError` if they clash."""

    def __init__(self, inputs: Sequence[str], settings: Settings, monitor: Monitor) -> None:
        self.inputs, self.settings, self.monitor = inputs, settings, monitor
        self.stop = threading.Event()
        self.device = choose_device(settings.device)
        self._region = None if settings.roi is None else load_region(settings.roi)
        self._model = None if settings.model is None else models.load_model(settings.model)
        given = [*inputs, settings.roi, settings.model]
        self._protected = {Path(path).resolve() for path in given if path is not None}
        if not settings.live and (settings.roi or settings.model):
            for text in inputs:
                try:
                    self._check(open_input(text, self.settings))
                except OSError:
                    continue  # reported in its turn, as that input's own failure
        self.cluster = Cluster(self.device)

    def run(self) -> Iterator[Outcome]:
        """Process this process's share of the inputs, or with ``--exact`` of each one's pixels."""
        work = list(
            zip(self.inputs, names.choose_stems(self.inputs, self.settings.live), strict=True)
        )
        together = self.settings.exact and self.cluster.group is not None
        for text, stem in work if together else work[self.cluster.rank :: self.cluster.size]:
            outcome = self._attempt(text, stem, together)
            if not together or self.cluster.rank == 0:
                yield outcome

    def _attempt(self, text: str, stem: str, together: bool) -> Outcome:
        name, leads = redact(text), not together or self.cluster.rank == 0
        try:
            paths = names.output_paths(stem, self.settings)
            paths = names.writable(paths, self._protected, self.settings) if leads else paths
            job = self._prepare(text) if paths else None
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
                region = None if self.settings.roi is None else self._check(job.reader)
                return Outcome(name, process(job, paths, region, self.monitor, group))
            deque(separate_exactly(job, group), maxlen=0)
            return Outcome(name)
        except Exception as error:
            if together:  # the others are in the middle of a collective, and must end too
                raise
            return Outcome(name, error=error)

    def _check(self, reader: Reader) -> np.ndarray | None:
        """Match the model and the region to the video, and return the region at its size."""
        if self._model is not None:
            models.check_model(self._model, reader, self.settings.live)
        return None if self._region is None else fit_region(self._region, reader)

    def _prepare(self, text: str) -> Job:
        def prepare() -> Job:
            settings, reader = self.settings, open_input(text, self.settings)
            if settings.live:
                self._check(reader)
            delta = settings.delta or 0.0
            if settings.stable and settings.delta is None:
                opening = [torch.from_numpy(frame.image) for frame in reader.peek(8)]
                delta = noise_deviation(opening) * (3 if settings.noise_norm == "inf" else 1)
            solver = Solver(delta, settings.noise_norm, settings.sparse_weight, settings.svd)
            return Job(
                reader,
                settings,
                solver,
                self.device,
                self.monitor.status,
                self.stop,
                Log(self._model),
            )

        # In a thread, so that Ctrl-C is heard while OpenCV waits for a silent stream.
        return next(ahead((prepare() for _ in range(1)), 2))


def explain(error: Exception, name: str = "") -> str:
    """One line that names the cause of a failure."""
    text = " ".join(str(error).split())
    starved = "allocate memory" in text or "Insufficient memory" in text or "bad_alloc" in text
    if isinstance(error, VideoError | UsageError):
        return text
    if isinstance(error, torch.OutOfMemoryError):
        text = "out of GPU memory: use --scale, --gray or --device cpu"
    elif isinstance(error, MemoryError) or starved:
        text = "out of memory: use --scale or --gray, or give --max-memory what is really free"
    elif code := getattr(error, "errno", None):
        cause = getattr(error, "strerror", text)
        if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            text = f"the outputs cannot be written: {cause}"
        elif path := getattr(error, "filename", None):
            place = str(path).removeprefix("file:")
            text = f"{cause}: {Path(place).parent if place.endswith('.partial') else place}"
    else:
        text = f"{type(error).__name__}: {text[:300]} (--debug shows where)"
    return f"{name}: {text}" if name else text

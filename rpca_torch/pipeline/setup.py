"""What all the inputs of a run share, and opening each as a `Job`."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import Any

import torch

from ..background import BackgroundModel, Reference, Solver
from ..errors import VideoError
from ..imaging.images import noise_deviation
from ..log import Log
from ..reading.opening import Input, name_of, open_input
from ..reading.reader import Reader
from ..reading.tensor import GivenFrames
from ..settings import Settings
from ..threads import StopSignal, ahead
from . import memory, models
from .devices import choose_device
from .job import Job
from .labels.labeller import Detector, Labeller
from .progress import ProgressListener
from .references import References
from .region import Region, draw_region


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

        The ``inputs`` lend each other pictures of their scene. A ``model`` and a ``detector``
        stand for those that the settings name.
        """
        self.settings = settings
        self.stop = StopSignal()
        self._quiet = quiet
        self._references = References(inputs, settings)
        self._log = Log()
        """What holds for every input."""
        self.device = choose_device(_device_name(settings, inputs), self._log.warn, settings.exact)
        if self.device.type == "cuda" and settings.cameras > 1:
            # torch loads its linear algebra at the first use, which fails in two threads at once.
            torch.linalg.eigh(torch.ones(1, 1, device=self.device))
        self.memory_bytes = memory.allowed(settings.max_memory)
        """Measured once, so that no input's plan depends on those that run beside it."""
        named = settings.label_model if detector is None else detector
        self.labeller = Labeller(named, settings.labels) if settings.names_events else None
        self.model = model
        if model is None and settings.model is not None:
            self.model = models.load_model(settings.model)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process sets up for itself."""
        return (
            Setup,
            (self.settings, self._quiet, self._references.inputs),
            {"memory_bytes": self.memory_bytes},
        )

    def check(self, reader: Reader) -> Region | None:
        """Match the model and the region to the video, and return the region."""
        if self.model is not None:
            models.check_model(self.model, reader, self.settings.live or reader.source.is_read_once)
        return draw_region(self.settings, reader, self.device)

    def _references_for(self, given: Input, reader: Reader) -> list[Reference]:
        """As many as the memory plan has room for."""
        most = memory.plan(reader, self.settings, self.device, self.memory_bytes).references
        return [*islice(self._references.of(given, reader), most)]

    def open(
        self, given: Input, progress: ProgressListener, warn: Callable[[str], None] | None = None
    ) -> Job:
        """``warn`` gets each warning as it arises, from any thread."""
        settings, limits, stop = self.settings, self.settings.limits, StopSignal(self.stop)
        kept_fits = limits.kept_live_fits if settings.live else limits.kept_entries
        log = Log(warn, kept_fits, limits.kept_entries)
        log.extend(self._log)

        def opening() -> Iterator[Job]:
            reader = open_input(given, settings, log.warn, stop, self._quiet)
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
            solver = Solver(
                delta, settings.noise_norm, settings.sparse_weight, settings.svd, settings.max_rank
            )
            yield Job(
                reader,
                settings,
                solver,
                self.device,
                log,
                progress,
                stop,
                model=self.model,
                region=region,
                memory_bytes=self.memory_bytes,
                references=cache(partial(self._references_for, given, reader)),
            )

        # In a thread, so that Ctrl-C is heard while the decoder waits for a silent stream.
        for job in ahead(opening(), 2, stop):
            return job
        raise VideoError(f"{name_of(given)}: it was stopped before its first frame")


def _device_name(settings: Settings, inputs: Sequence[Input]) -> str:
    if settings.device != "auto":
        return settings.device
    if settings.only_scans:  # on a CPU a scan passes over most frames, and is shared among workers
        return "cpu"
    return next(
        (str(each.first.device) for each in inputs if isinstance(each, GivenFrames)), "auto"
    )

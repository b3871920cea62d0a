"""One opened input, with all that the steps of the pipeline need for it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import torch

from ..activity import shortest_event
from ..background import BackgroundModel, Planner, Reference, Solver
from ..falc.tensors import is_cpu
from ..imaging import Frame
from ..log import Log
from ..reading.reader import Reader
from ..settings import Settings
from ..threads import ahead
from . import memory
from .progress import ProgressListener
from .region import Region

MIN_FRAMES = 4
"""With fewer frames of video, nothing tells the objects from the scene."""
_BURST = 10
"""The most photos that a trail camera takes at one time."""


@dataclass
class Job:
    reader: Reader
    settings: Settings
    solver: Solver
    device: torch.device
    log: Log
    progress: ProgressListener
    stop: threading.Event
    """Set to end a live run, and when any run is over."""
    model: BackgroundModel | None = None
    """A saved model to apply."""
    region: Region | None = None
    memory_bytes: float | None = None
    references: Callable[[], Sequence[Reference]] = tuple
    """Gives other pictures that may show the scene. They are read at the first call."""
    earlier_keys: Sequence[Frame] = ()
    """For a later segment, some frames from the recording before it."""
    is_last: bool = True
    """Whether the input ends where these frames do."""
    planner: Planner | None = None
    """Once the run has begun."""
    cleanup: ExitStack = field(default_factory=ExitStack)
    """Ends the separator's threads, however the run ends."""
    is_abandoned: bool = False
    """Set this to get only the event that is going on, and no more frames."""

    def memory_plan(self) -> memory.MemoryPlan:
        return memory.plan(self.reader, self.settings, self.device, self.memory_bytes)

    def close(self) -> None:
        self.stop.set()
        self.reader.close()

    @contextmanager
    def stage(self, name: str, status: str) -> Iterator[None]:
        """Time a stage, and show it if the frames wait for it."""
        self.progress.status("" if self.settings.live else status)
        with self.log.timed(name):
            yield
        self.progress.status("")

    def frames_ahead(self) -> Iterator[Frame]:
        """The input's frames, decoded in another thread unless this is a scan."""
        if self.skips_frames:
            return self.cleanup.enter_context(closing(iter(self.reader)))
        depth = memory.batch_length(self.reader, self.device) + 1
        return self.cleanup.enter_context(closing(ahead(self.reader, depth)))

    @property
    def period(self) -> float:
        """The usual seconds from one frame to the next."""
        return float(1 / self.reader.source.rate)

    @cached_property
    def is_burst(self) -> bool:
        """Whether these are a few photos, between which an animal may have gone anywhere."""
        source = self.reader.source
        apart = source.rate <= 2 or Path(source.name).is_dir()
        return apart and (self.reader.expected_count or _BURST + 1) <= _BURST

    @property
    def stride(self) -> int:
        """Of how many quiet frames one is separated. A GPU would lose by awaiting each verdict."""
        if not self.settings.only_scans or not is_cpu(self.device) or self.is_burst:
            return 1
        return shortest_event(self.period, self.settings.min_duration)

    @property
    def skips_frames(self) -> bool:
        """Whether `scan.py` chooses the frames to separate."""
        return self.stride > 1

    @property
    def min_frames(self) -> int:
        return 3 if self.is_burst else MIN_FRAMES

"""What every mode of separating is given."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import torch

from ...activity import shortest_event
from ...background import BackgroundModel, Planner, Solver
from ...falc.tensors import is_cpu
from ...imaging import Frame
from .. import memory
from ..monitor import Monitor
from ..region import Region
from ..results import Log
from ..settings import Settings
from ..sources import Reader
from ..threads import ahead

MIN_FRAMES = 4
"""With fewer frames of video, nothing tells the objects from the scene."""
_BURST = 10


@dataclass
class Job:
    reader: Reader
    settings: Settings
    solver: Solver
    device: torch.device
    log: Log
    monitor: Monitor
    stop: threading.Event
    """Set to end a live run, and when any run is over."""
    model: BackgroundModel | None = None
    """A saved model to apply."""
    region: Region | None = None
    memory_bytes: float | None = None
    other_keys: Iterable[Frame] = ()
    """Frames from elsewhere, which help to learn the first view if they show its place."""
    earlier: Sequence[Frame] = ()
    """For a segment of a recording: some of the frames before it, which take the place of those."""
    is_last: bool = True
    """Whether the input ends where its frames do."""
    planner: Planner | None = None
    """Once the run has begun."""
    cleanup: ExitStack = field(default_factory=ExitStack)
    """Ends the separator's threads, however the run ends."""

    def budget(self) -> memory.Budget:
        return memory.budget(self.reader, self.settings, self.memory_bytes)

    def close(self) -> None:
        self.stop.set()
        self.reader.close()

    @contextmanager
    def stage(self, name: str, status: str) -> Iterator[None]:
        """Time a stage, and show it if the frames wait for it."""
        self.monitor.status("" if self.settings.live else status)
        with self.log.timed(name):
            yield
        self.monitor.status("")

    def frames_ahead(self) -> Iterator[Frame]:
        """The input's frames, decoded in another thread unless this is a scan."""
        if self.skips_frames:
            return self.cleanup.enter_context(closing(iter(self.reader)))
        depth = memory.batch_length(self.reader, self.device) + 1
        return self.cleanup.enter_context(closing(ahead(self.reader, depth)))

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
        return shortest_event(float(1 / self.reader.source.rate), self.settings.min_duration)

    @property
    def skips_frames(self) -> bool:
        """Whether `scan.py` chooses the frames to separate."""
        return self.stride > 1

    @property
    def min_frames(self) -> int:
        return 3 if self.is_burst else MIN_FRAMES

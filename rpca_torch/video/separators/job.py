"""What every separator is given."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from ...background.model import BackgroundModel
from ...background.solve import Solver
from ..results import Log
from ..settings import Settings
from ..sources import Reader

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
    status: Callable[[str], None]
    stop: threading.Event
    """Set to end a live run."""
    model: BackgroundModel | None = None
    """A saved model to apply."""
    region: Tensor | None = None
    """Boolean (H, W) on the device: where to look."""
    silence: float = 0.0
    """For how many seconds the separator has now been waiting for a camera."""

    @property
    def is_burst(self) -> bool:
        """Whether these are a few photos, between which an animal may have gone anywhere."""
        source = self.reader.source
        apart = source.rate <= 2 or Path(source.name).is_dir()
        return apart and (self.reader.expected_count or _BURST + 1) <= _BURST

    @property
    def min_frames(self) -> int:
        return 3 if self.is_burst else MIN_FRAMES

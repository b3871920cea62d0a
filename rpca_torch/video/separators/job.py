"""What every separator is given."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import torch

from ...background.solve import Solver
from ..results import Log
from ..settings import Settings
from ..sources import Reader

MIN_FRAMES = 4
"""With fewer frames, nothing tells the objects from the scene."""


@dataclass
class Job:
    reader: Reader
    settings: Settings
    solver: Solver
    device: torch.device
    status: Callable[[str], None]
    stop: threading.Event
    """Set to end a live run."""
    log: Log

"""What every output is: something that takes each frame's result, and is then closed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...activity.events import Activity
from ..results import Log
from ..settings import Settings
from ..sources import Reader

Summary = dict[str, Any]


class Result(NamedTuple):
    """One frame. The pictures are uint8 (H, W, C), and the mask is (H, W) with 0 or 255."""

    seconds: float
    frame: np.ndarray
    background: np.ndarray
    foreground: np.ndarray
    mask: np.ndarray | None


@dataclass
class Context:
    """The run as the outputs see it."""

    reader: Reader
    settings: Settings
    log: Log
    activity: Activity
    summary: Summary
    """The content of the JSON output, filled in before the outputs are closed."""


class Output(ABC):
    def __init__(self, path: Path, context: Context) -> None:
        self.path, self.context = path, context

    def write(self, result: Result) -> None:  # noqa: B027
        """Take the next frame's result."""

    @abstractmethod
    def close(self) -> None:
        """Finish the file."""

    def abandon(self) -> None:  # noqa: B027
        """Let go of the file, finished or not. This never fails."""

"""What a separator hands to the outputs: results for each frame, and a log of the run."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..background.model import BackgroundModel
from ..background.solve import Figures
from .errors import clock


class Chunk(NamedTuple):
    """A few consecutive frames and their results. The pictures are uint8 (T, H, W, C)."""

    seconds: list[float]
    frames: np.ndarray
    backgrounds: np.ndarray
    thresholds: list[float]
    """The τ in each frame's S = softshrink(frame − background, τ), on the 0..1 scale."""
    masks: np.ndarray | None


@dataclass
class Log:
    model: BackgroundModel | None = None
    """The saved model to apply, or else the latest one that was learned."""
    fits: list[Figures] = field(default_factory=list)
    cuts: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def record(self, figures: Figures, start: float) -> None:
        self.fits.append({"start_seconds": start, **figures})
        if not figures["converged"]:
            self.warn(f"the solve for the frames from {clock(start)} on did not converge")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[stage] += time.perf_counter() - started

"""What separating hands to the outputs: results for each frame, and a log of the run."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..activity.events import Event, Sighting
from ..activity.tracks import Moment
from ..background.model import BackgroundModel
from ..background.solve import Figures
from .errors import clock

KEPT = 1000
"""A run may last for weeks, so each list that it keeps holds only the latest entries."""
_KEPT_LIVE_FITS, _KEPT_WARNINGS = 20, 100

Pictures = np.ndarray | Sequence[np.ndarray]


class Chunk(NamedTuple):
    """A few consecutive frames and their results, as uint8 (H, W, C). Nobody may change them."""

    seconds: list[float]
    frames: Pictures
    backgrounds: Pictures
    foregrounds: Pictures | None
    masks: Pictures | None
    """Each is (H, W), with 0 or 255."""
    wait: Callable[[], None]
    """Call this before reading the results, which may still be on their way from a GPU."""
    motions: Sequence[np.ndarray | None] | None = None
    """For each frame in which the camera moved, the homography from the last frame's pixels."""
    on_device: dict[str, Tensor] | None = None
    """The four kinds of pictures where they were made, by their names here, unless on the CPU."""
    is_passed_over: bool = False
    """Whether a scan has left these frames out, so that their results are those of a later one."""


class Result(NamedTuple):
    """One frame. The pictures are uint8 (H, W, C), and the mask is (H, W) with 0 or 255."""

    when: Moment
    frame: np.ndarray
    background: np.ndarray
    foreground: np.ndarray | None
    mask: np.ndarray | None
    objects: list[Sighting]
    ongoing: Event | None
    on_device: dict[str, Tensor] | None


class Idle(NamedTuple):
    """No frame is ready."""

    is_away: bool
    """Whether a camera has been silent for so long that no event is open any more."""


Item = Result | Event | Idle | BackgroundModel
"""What a run gives out. A model comes whenever one has been learned, if it is to be saved."""


class Log:
    def __init__(self, live: bool, announce: Callable[[str], None]) -> None:
        """``announce`` gets each warning as it arises."""
        self._announce = announce
        self.fits = deque[Figures](maxlen=_KEPT_LIVE_FITS if live else KEPT)
        self.cuts = deque[float](maxlen=KEPT)
        self.warnings = deque[str](maxlen=_KEPT_WARNINGS)
        self.timings = defaultdict[str, float](float)
        self.dropped_frames = 0

    def record(self, figures: Figures, start: float) -> None:
        self.fits.append({"start_seconds": start, **figures})
        if not figures["converged"]:
            self.warn(f"the solve for the frames from {clock(start)} on did not converge")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self._announce(message)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[stage] += time.perf_counter() - started

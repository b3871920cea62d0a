"""What separating hands to the outputs: results for each frame, and a log of the run."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np
from torch import Tensor

from ..activity import Event, MaskedFrame, Moment, Sighting
from ..background import Figures
from ..compositing import Shot
from ..imaging import Frame
from .errors import clock

KEPT = 1000
"""A run may last for weeks, so each list that it keeps holds only the latest entries."""
_KEPT_LIVE_FITS, _KEPT_WARNINGS = 20, 100


class DeepPictures(Protocol):
    """A frame's pictures as uint16 (H, W, C), in the values and the ``bits`` of a deep input."""

    bits: int
    frame: np.ndarray

    @property
    def background(self) -> np.ndarray: ...

    def foreground(self, mask: np.ndarray | None) -> np.ndarray: ...

    def clean(self, cleaned: np.ndarray, background: np.ndarray) -> np.ndarray: ...


class Result(NamedTuple):
    """A frame, and what was made of it. Nobody may change the pictures."""

    frame: Frame
    masked: MaskedFrame | None
    """At the working size; None if no mask is needed, or if a scan has passed over the frame."""
    pictures: dict[str, np.ndarray]
    """Those at full size that the outputs ask for, as uint8: ``background`` and ``foreground`` are
    (H, W, C), and ``mask`` is (H, W) with 0 or 255. ``clean`` is (H, W, C), and ``alpha`` has one
    channel more."""
    on_device: dict[str, Tensor]
    """The same, and the ``frame``, where they were made. Empty on a CPU."""
    wait: Callable[[], None]
    """Call this before reading the pictures, which may still be on their way from a GPU."""
    background: Callable[[], np.ndarray]
    """Gives the background at full size, even if it is not among the pictures."""
    objects: Sequence[Sighting] = ()
    ongoing: Event | None = None
    undecided_since: float = -math.inf
    """No event that is yet to be noticed can begin before this time."""
    shot: Shot | None = None
    """What compositing needs, until that is done."""
    deep: DeepPictures | None = None
    """With ``--lossless``, if the input has more than 8 bits."""

    @property
    def when(self) -> Moment:
        return Moment.of(self.frame)


class Idle(NamedTuple):
    """No frame is ready."""

    is_away: bool
    """Whether a camera has been silent for so long that no event is open any more."""


class Begun(NamedTuple):
    """An event is sure to be given, once it is over."""

    event: Event


Item = Result | Event | Idle | Begun


class Log:
    def __init__(self, live: bool, announce: Callable[[str], None] | None = None) -> None:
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
            if self._announce:
                self._announce(message)

    def extend(self, later: "Log") -> None:
        self.fits += later.fits
        self.cuts += later.cuts
        for message in later.warnings:
            self.warn(message)
        for stage, seconds in later.timings.items():
            self.timings[stage] += seconds

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[stage] += time.perf_counter() - started

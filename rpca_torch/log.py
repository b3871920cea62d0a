"""What a run has to tell of one input: its warnings, its solves, its cuts and its timings."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .errors import clock

_KEPT_WARNINGS = 100
_SELDOM_SECONDS = 600
"""A lasting trouble is warned of again after so many seconds of the input."""


class Log:
    """A run may last for weeks, so each list holds only its latest entries."""

    def __init__(
        self,
        announce: Callable[[str], None] | None = None,
        kept_fits: int | None = None,
        kept_cuts: int | None = None,
    ) -> None:
        """``announce`` gets each warning as it arises, from any thread."""
        self._announce = announce
        self.fits = deque[dict[str, Any]](maxlen=kept_fits)
        self.cuts = deque[float](maxlen=kept_cuts)
        self.warnings = deque[str](maxlen=_KEPT_WARNINGS)
        self.lenders = set[str]()
        """The files from which a part of the background was taken."""
        self.timings = defaultdict[str, float](float)
        self.dropped_frames = 0
        self._warned_at: dict[str, float] = {}

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self._announce:
                self._announce(message)

    def warn_seldom(self, trouble: str, seconds: float, message: str) -> None:
        """Of a ``trouble`` that may show in every frame. ``seconds`` is the time of this one."""
        if seconds >= self._warned_at.get(trouble, -math.inf) + _SELDOM_SECONDS:
            self._warned_at[trouble] = seconds
            self.warn(message)

    def record_fit(self, figures: dict[str, Any], start: float) -> None:
        """Of the solve for the frames from ``start`` on."""
        self.fits.append({"start_seconds": start, **figures})
        if not figures["converged"]:
            self.warn(f"the solve for the frames from {clock(start)} on did not converge")

    def extend(self, later: "Log") -> None:
        self.fits += later.fits
        self.cuts += later.cuts
        self.lenders |= later.lenders
        for message in later.warnings:
            self.warn(message)
        for stage, seconds in later.timings.items():
            self.timings[stage] += seconds

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[stage] += time.perf_counter() - started

"""Learning from past frames only, while frames go on."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from torch import Tensor

from .learn import MAX_RANK, Learned, still_model
from .refit import Refit
from .scenes import KeyFrames, SceneWatcher
from .separator import Separator
from .solve import Solver

_FIRST_REFIT, _LEAST_GAP, _LONGEST_DELAY = 4, 6, 64
"""In frames."""
_PERIODS_REMEMBERED = 6


class OnlineSeparator(Separator):
    """Learns as it goes, from past frames only: often at first, then every ``period`` frames.

    A scene's first frame stands for its background at once. Refits run in a thread while frames go
    on, and are due a set number of frames later. With no ``patience`` a frame then waits for the
    refit, so that results do not depend on timing. Otherwise it waits at most that many seconds.
    """

    def __init__(
        self,
        solver: Solver,
        sensitivity: float = 1.0,
        *,
        period: int = 256,
        capacity: int = 48,
        max_rank: int = MAX_RANK,
        patience: float | None = None,
        on_refit: Callable[[Learned], object] | None = None,
    ) -> None:
        super().__init__(sensitivity)
        self.solver, self.period, self.max_rank, self.on_refit = solver, period, max_rank, on_refit
        self.watcher, self.patience, self._keys = SceneWatcher(), patience, KeyFrames(capacity)
        self._refit: Refit | None = None
        self._free = threading.Event()
        self._free.set()
        self._next_refit = self._due_in = 0

    def remember(self, frames: float) -> None:
        """Learn from about this many of the latest frames."""
        self.period = max(2, round(frames / _PERIODS_REMEMBERED))

    def learn_from(self, frame: Tensor) -> bool:
        """Take in one (H, W, C) frame, which must not be changed afterwards; True at a cut."""
        cut, decided = self.watcher.see(frame)
        if cut or not self._keys.count:
            self._keys, self._refit = KeyFrames(self._keys.capacity), None
            self._next_refit = _FIRST_REFIT
            self.switch(still_model(frame))
        self._keys.span = _PERIODS_REMEMBERED * self.period
        for key in decided:
            self._keys.add(key)
        self._due_in -= 1
        if self._refit and self._due_in <= 0:
            self._take_over(self._refit)
        count = self._keys.count
        self._next_refit = min(self._next_refit, count + self.period)
        if self._refit is None and count >= self._next_refit:
            free = None if self.patience is None else self._free
            self._refit = Refit(list(self._keys.frames), self.solver, self.max_rank, free)
            gap = min(max(_LEAST_GAP, count // 3), self.period)
            self._next_refit, self._due_in = count + gap, min(gap // 2, _LONGEST_DELAY)
        return cut

    def close(self) -> None:
        """Wait for the refit that is under way, so that no thread is left."""
        if self._refit is not None:
            self._refit.result(None)

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Halt the refit meanwhile. There must be a ``patience``."""
        self._free.clear()
        try:
            yield
        finally:
            self._free.set()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_free"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _free=threading.Event())
        self._free.set()

    def _take_over(self, refit: Refit) -> None:
        self._refit = None  # one that has failed raises only once
        if (learned := refit.result(self.patience)) is None:
            self._refit = refit
            return
        self.switch(learned.model, min(16, self._keys.count // 16, self.period // 2))
        if self.on_refit is not None:
            self.on_refit(learned)

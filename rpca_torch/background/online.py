"""Learning from past frames only, while frames go on."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from torch import Tensor

from .learn import MAX_RANK, Learned, learn, still_model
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
        self._refit: Future[Learned] | None = None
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
        if self._refit is not None and self._due_in <= 0:
            self._take_over(self._refit)
        count = self._keys.count
        self._next_refit = min(self._next_refit, count + self.period)
        if self._refit is None and count >= self._next_refit:
            self._refit = _in_thread(list(self._keys.frames), self.solver, self.max_rank)
            gap = min(max(_LEAST_GAP, count // 3), self.period)
            self._next_refit, self._due_in = count + gap, min(gap // 2, _LONGEST_DELAY)
        return cut

    def __getstate__(self) -> dict[str, Any]:
        """A refit that is under way is finished first, so that a copy goes on just as this does."""
        return {**vars(self), "_refit": self._refit and self._refit.result()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state["_refit"] is not None:
            self._refit = Future()
            self._refit.set_result(state["_refit"])

    def _take_over(self, refit: Future[Learned]) -> None:
        if wait([refit], self.patience).done:
            self._refit = None
            self.switch(refit.result().model, min(16, self._keys.count // 16, self.period // 2))
            if self.on_refit is not None:
                self.on_refit(refit.result())


def _in_thread(frames: list[Tensor], solver: Solver, max_rank: int) -> Future[Learned]:
    future = Future[Learned]()

    def work() -> None:
        try:
            future.set_result(learn(frames, solver, max_rank))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work).start()
    return future

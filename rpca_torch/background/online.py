"""Learning from past frames only, while frames go on."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from torch import Tensor

from .learn import MAX_RANK, Learned, learn
from .scenes import KeyFrames, SceneWatcher
from .separator import Separator
from .solve import Solver


class OnlineSeparator(Separator):
    """Learns as it goes, from past frames only: often at first, then every ``period`` frames.

    A refit runs in a thread while frames go on. It takes over a set number of frames later, waiting
    if need be, so that results do not depend on timing.
    """

    _EARLY_REFITS = (1, 8, 24, 96)

    def __init__(
        self,
        solver: Solver,
        sensitivity: float = 1.0,
        *,
        period: int = 256,
        capacity: int = 48,
        max_rank: int = MAX_RANK,
        on_refit: Callable[[Learned], object] = lambda learned: None,
    ) -> None:
        super().__init__(sensitivity)
        self.solver, self.period, self.max_rank, self.on_refit = solver, period, max_rank, on_refit
        self.watcher, self._keys = SceneWatcher(), KeyFrames(capacity, max(1, period // 8))
        self._refit: Future[Learned] | None = None
        self._age = self._ready_at = 0

    def learn_from(self, frame: Tensor) -> bool:
        """Take in one (H, W, C) frame, which must not be changed afterwards; True at a cut."""
        cut, decided = self.watcher.see(frame)
        if cut:
            self._keys = KeyFrames(self._keys.capacity, self._keys.max_stride)
        due, self._age = cut, self._age + 1
        for key in decided:
            self._keys.add(key)
            due |= self._keys.count in self._EARLY_REFITS or self._keys.count % self.period == 0
        if due and (cut or self._refit is None):
            worker = ThreadPoolExecutor(1)
            self._refit = worker.submit(learn, list(self._keys.frames), self.solver, self.max_rank)
            worker.shutdown(wait=False)
            self._ready_at = self._age + (0 if cut else min(self._keys.count, self.period) // 2)
        if self._refit is not None and self._age >= self._ready_at:
            learned, self._refit = self._refit.result(), None
            self.switch(learned.model, 0 if cut else min(16, self._keys.count // 8))
            self.on_refit(learned)
        return cut

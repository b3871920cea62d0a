"""Backgrounds and masks for a run of frames, across changes of model."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import torch
from torch import Tensor

from .images import to_bytes_
from .learn import MAX_RANK, Learned, learn
from .mask import find_masks
from .model import BackgroundModel
from .scenes import KeyFrames, SceneWatcher
from .shake import within_view
from .solve import Solver


class Separator:
    """Applies the current model. A new one fades in, so that the background does not jump."""

    def __init__(self, sensitivity: float = 1.0) -> None:
        self.sensitivity = sensitivity
        self.model = BackgroundModel.empty()
        self._outgoing: BackgroundModel | None = None
        self._fade = self._faded = 0

    def switch(self, model: BackgroundModel, fade: int = 0) -> None:
        """Change to ``model`` over the next ``fade`` frames."""
        self._outgoing = self.model if fade and self.model.basis.numel() else None
        self.model, self._design, self._fade, self._faded = model, model.design(), fade, 0

    @torch.inference_mode()
    def separate(self, frames: Tensor, with_masks: bool) -> tuple[Tensor, Tensor | None]:
        """The uint8 backgrounds of (T, H, W, C) frames, and their masks on the CPU."""
        fit = self.model.match(frames, self._design)
        outgoing = self._outgoing
        old_fit = fit if outgoing is None else outgoing.match(frames)
        if outgoing is not None:
            done = torch.arange(len(frames), device=frames.device) + self._faded + 0.5
            left = (1 - done / self._fade).clamp(min=0).view(-1, 1, 1, 1)
            self._faded += len(frames)
            if self._faded >= self._fade:
                self._outgoing = None

        backgrounds = torch.empty_like(frames, dtype=torch.uint8)
        for rows in _bands(frames, whole=fit.shifts is not None or old_fit.shifts is not None):
            band = self.model.render(fit, rows)
            if outgoing is not None:
                band.lerp_(outgoing.render(old_fit, rows), left)
            backgrounds[:, rows] = to_bytes_(band)
        if not with_masks:
            return backgrounds, None
        masks = find_masks(frames, backgrounds, self.model.noise, self.sensitivity)
        return backgrounds, within_view(masks, fit.shifts)


def _bands(frames: Tensor, whole: bool) -> list[slice]:
    """Bands of rows small enough that their floats never leave a CPU's cache."""
    height = frames.shape[1]
    step = height if whole or frames.device.type != "cpu" else 1 + 2**19 * height // frames.numel()
    return [slice(top, top + step) for top in range(0, height, step)]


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

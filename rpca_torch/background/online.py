"""Learning from past frames only, while frames go on."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from . import layout, poses
from .finder import Finder
from .ghosts import without_ghosts
from .keys import KeyFrames
from .layout import NEARBY, REST_FRAMES, Shot
from .learn import MAX_RANK, Learned, learn, still_view
from .refit import Refit
from .scenes import SceneWatcher
from .separator import Separator
from .solve import Solver
from .spots import Spot
from .view import View
from .widen import widened

_FIRST_REFIT, _LEAST_GAP, _LONGEST_DELAY = 4, 6, 64
"""In frames."""
_PERIODS_REMEMBERED = 6
_WIDEN_BELOW = 0.96
"""The share of a frame that the view must know."""
_REFIT_AWAY = 0.15
"""A refit is due once the camera has gone this share of the picture's width."""
_EARLY, _EARLY_GHOST_CHECK, _GHOST_CHECK = 96, 4, 12
"""Ghosts are looked for every so many frames: more often in the first, which leave the most."""
_BENT_SPAN, _KEYS_OF_A_STOP = 40, 12


class OnlineSeparator(Separator):
    """Learns as it goes, from past frames only: often at first, then every ``period`` frames.

    A place's first frame stands for its background at once. Refits run in a thread while frames go
    on, and are due a set number of frames later. With no ``patience`` a frame then waits for the
    refit, so that results do not depend on timing. Otherwise it waits at most that many seconds.
    """

    def __init__(
        self,
        solver: Solver,
        *,
        period: int = 256,
        capacity: int = 48,
        max_rank: int = MAX_RANK,
        patience: float | None = None,
        on_refit: Callable[[Learned], object] | None = None,
    ) -> None:
        super().__init__()
        self.solver, self.period, self.max_rank, self.on_refit = solver, period, max_rank, on_refit
        self.watcher, self.patience, self._keys = SceneWatcher(), patience, KeyFrames(capacity)
        self._here = np.eye(3)
        """From the last frame to the place that the key frames' poses refer to."""
        self._undecided = deque[Shot]()
        self._stop: Finder | None = None
        """The remembered view of the place that the camera is still at."""
        self._still_for, self._bends = 0, False
        self._checked: Tensor | None = None
        """The frame in which ghosts were last looked for."""
        self._refit: Refit | None = None
        self._to_canvas = np.eye(3)
        """From that common place to the canvas of the refit."""
        self._free = threading.Event()
        self._free.set()
        self._next_refit = self._due_in = self._last_refit = 0

    def set_span(self, frames: float) -> None:
        """Learn from about this many of the latest frames."""
        self.period = max(2, round(frames / _PERIODS_REMEMBERED))

    def see(self, frame: Tensor, learns: bool = True) -> tuple[Spot, bool]:
        """Take in one (H, W, C) frame, which must not be changed afterwards; True at a cut."""
        cut, decided = self.watcher.see(frame)
        motion = self.watcher.motion
        self._here = layout.after(self._here, motion)
        self._undecided.append(now := Shot(frame, self._keys.count, self._here))
        shots = [self._undecided.popleft() for _ in decided]
        if not learns:
            return self.follow(frame, motion), cut
        if self.finder and self._still_for >= REST_FRAMES and (cut or motion is not None):
            self._remember_stop(self.finder)
        if cut or self.finder is None:
            self._keys, self._refit, self._stop = KeyFrames(self._keys.capacity), None, None
            self._next_refit, self._last_refit, motion = _FIRST_REFIT, 0, None
            if not self._return_to_stop(frame):
                self.switch(still_view(frame))
        self._keys.span = _PERIODS_REMEMBERED * self.period
        for shot in shots:
            self._keys.add(shot)
        self._move_with(frame, motion)
        if motion is not None:
            self._keep_up(now)
        self._still_for = 0 if cut or motion is not None else self._still_for + 1
        self._due_in -= 1
        if self._refit and self._due_in <= 0:
            self._take_over(self._refit, frame)
        every = _EARLY_GHOST_CHECK if self._keys.count < _EARLY else _GHOST_CHECK
        if self._still_for % every == 0:
            self._mend(frame)
        self._next_refit = min(self._next_refit, self._keys.count + self.period)
        if self._refit is None and self._keys.count >= self._next_refit and self._keys.shots:
            self._begin_refit(now)
        return self._spot(frame), cut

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
        OnlineSeparator.__init__(self, state["solver"])
        if "model" not in state:
            vars(self).update(state)
            return
        # A release for fixed cameras had one view, and no poses.
        kept = "period max_rank patience _keys _next_refit".split()  # noqa: SIM905
        vars(self).update({name: state[name] for name in kept})
        self._here = self._keys.shots[0].pose if self._keys.shots else self._here
        latest = state["_refit"].result(None).view if state["_refit"] else state["model"]
        for view in latest.views:
            self.switch(view)

    def _keep_up(self, now: Shot) -> None:
        """Follow a camera that has moved, with a view that knows what it now sees."""
        self._keys.keep(partial(layout.shows, other=now))
        assert self.finder is not None
        if self._stop and not self.finder.serves(self.pose):
            self._stop = None
        if not self._stop and self._keys.count % 4 == 0 and self._return_to_stop(now.frame):
            return
        self._widen(now.frame)
        if self._bends or poses.distance(self._here, now.size) > _REFIT_AWAY * now.size[1]:
            self._next_refit = min(self._next_refit, self._last_refit + 2 * _LEAST_GAP)

    def _mend(self, frame: Tensor) -> None:
        assert self.finder is not None
        if view := self._mended(self.finder.view, self.pose, frame):
            self.switch(view, _EARLY_GHOST_CHECK // 2, self.pose)
        self._checked = frame

    def _mended(self, view: View, pose: np.ndarray, frame: Tensor) -> View | None:
        if self._checked is None or not self._still_for or not Finder(view).is_home(pose):
            return None
        return without_ghosts(view, frame, self._checked)

    def _widen(self, frame: Tensor) -> None:
        assert self.finder is not None
        finder, pose = self.finder, self.pose
        if not 0.5 < poses.zoom(pose, finder.frame_size) < 1.6 or finder.coverage(pose) < 0.2:
            self.switch(still_view(frame))
        elif finder.coverage(pose) < (0.92 if self._stop else _WIDEN_BELOW):
            view, pose = widened(finder.view, frame, pose)
            self.switch(view, 0, pose)
            self._stop = None

    def _remember_stop(self, finder: Finder) -> None:
        """Keep the view, and a few key frames, of the place where the camera has been resting."""
        shots, last = self._keys.shots, self._keys.shots[-1:]
        to_canvas = self.pose @ np.linalg.inv(last[0].pose) if last else self.pose
        finder.keys = layout.referred(shots[:: 1 + len(shots) // _KEYS_OF_A_STOP], to_canvas)
        self.remembered = [other for other in self.remembered if other is not self._stop]
        self.remember(finder)
        self._stop = finder

    def _return_to_stop(self, frame: Tensor) -> bool:
        if not self.recall(frame, fade=4):
            return False
        assert self.finder is not None
        self._stop, self._refit, count = self.finder, None, self._keys.count
        shots = layout.referred(self.finder.keys, self._here @ np.linalg.inv(self.pose))
        self._keys.shots = [
            shot._replace(number=count - len(shots) + i) for i, shot in enumerate(shots)
        ]
        self._next_refit = count + self.period // 4
        return True

    def _begin_refit(self, now: Shot) -> None:
        keys, count, width = self._keys, self._keys.count, now.size[1]
        if self._still_for > 2 * REST_FRAMES and now.away(keys.shots[-1]) < NEARBY * width:
            keys.keep(lambda shot: shot.away(now) < NEARBY * width)
        travels = any(shot.away(now) > NEARBY * width for shot in keys.shots)
        recent = [shot for shot in keys.shots if shot.number > count - _BENT_SPAN]
        moves = not self._still_for and (travels or self._bends)
        bends = self._bends = moves and layout.parallax(recent) > layout.LEAST_PARALLAX
        travels |= bends
        if bends:
            keys.keep(lambda shot: shot.number > keys.shots[-1].number - _BENT_SPAN)
        # Poses start afresh from here, lest they grow without bound on a long walk.
        shots = [now, *keys.shots, *self._undecided]
        now, *others = layout.referred(shots, np.linalg.inv(self._here))
        keys.shots, self._undecided = others[: len(keys.shots)], deque(others[len(keys.shots) :])
        self._here, chosen = now.pose, keys.shots
        served = [shot for shot in chosen if not bends and shot.away(now) < _REFIT_AWAY * width]
        if travels:
            chosen = layout.choose_keys(chosen, [*served, now], keys.capacity, bends) or chosen
        frames, plan, self._to_canvas = layout.lay_out(chosen, [*served, now], bends, travels)
        task = partial(learn, frames, self.solver, self.max_rank, plan, self.overlay)
        self._refit = Refit(task, None if self.patience is None else self._free)
        gap = min(max(_LEAST_GAP, (count - int(keys.shots[0].number)) // 3), self.period)
        self._last_refit, self._next_refit = count, count + gap
        self._due_in = min(gap // 2, _LEAST_GAP if bends else _LONGEST_DELAY)

    def _take_over(self, refit: Refit, frame: Tensor) -> None:
        self._refit = None  # one that has failed raises only once
        if (learned := refit.result(self.patience)) is None:
            self._refit = refit
            return
        pose = self._to_canvas @ self._here
        if Finder(learned.view).coverage(pose) > 0.5:  # or else the camera has left meanwhile
            fade = min(16, self._keys.count // 16, self.period // 2)
            view = self._mended(learned.view, pose, frame) or learned.view
            self.switch(view, min(fade, max(2, self._still_for)), pose)
            self._widen(frame)
        if self.on_refit is not None:
            self.on_refit(learned)

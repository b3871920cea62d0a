"""A camera's background, learned from its past frames while more of them come."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from ..background import (
    MAX_RANK,
    Batch,
    Lingerers,
    Placement,
    Plan,
    Planner,
    Solver,
    View,
    Worker,
    learn,
    state,
    thread_limit,
)
from ..camera import SceneWatcher
from ..imaging import Frame, Sameness
from ..imaging.transfer import upload
from ..masks import enlarged

HISTORY = 500
"""MOG2's default."""
MEMORY_PER_HISTORY = 3
"""Frames remembered for each of ``history``. An object needs the time to be seen leaving."""
PATIENCE_SECONDS = 0.01
"""Seconds between frames that are enough for the refits, which then stand still during a frame.
A caller who leaves less gives that much to an overdue refit, lest the model be left behind."""

_KEY_FRAMES = 48
_QUIET_PATIENCE = 0.1
"""The share of the patience for a frame with nothing new, which a refit would hardly change."""
_CAMERA_PAUSE = 0.025
"""The seconds between frames that are expected until the caller's own pace is known."""
_HOST = torch.device("cpu")


class OnlineResult:
    """One frame's background and mask, each made when it is first asked for.

    Later frames that show nothing new share it, so nobody may change its tensors.
    """

    def __init__(
        self, placement: Placement, picture: Tensor, sensitivity: float, device: torch.device
    ) -> None:
        self._placement = placement
        self._picture = picture
        self._sensitivity = sensitivity
        self._device = device

    @cached_property
    def background(self) -> Tensor:
        """uint8 (H, W, C)."""
        return self._batch.begin_full_backgrounds(self._picture[None])()[0]

    @cached_property
    def probabilities(self) -> Tensor:
        """As `Batch.probabilities`."""
        self._batch.backgrounds()
        return self._batch.probabilities(self._sensitivity)

    @cached_property
    def mask(self) -> Tensor:
        """Boolean (H, W)."""
        return enlarged(self.probabilities, *self._picture.shape[:2])[0]

    @cached_property
    def _batch(self) -> Batch:
        return Batch([self._placement], *upload(self._device, [self._placement.frame.reduced]))


class OnlineModel:
    """Takes a camera's frames in their order, and refits now and then in a thread.

    It follows the camera and learns on the host. Results are made on ``device``.
    """

    def __init__(self, solver: Solver, device: torch.device = _HOST) -> None:
        self.device = device
        self.solver = solver
        self._worker = Worker[View]()
        self._usual_pause = _CAMERA_PAUSE
        self._returned_at = -math.inf
        self.start_afresh()

    def start_afresh(self) -> None:
        self.planner = Planner(
            self._learn, most_keys=_KEY_FRAMES, device=self.device, worker=self._worker
        )
        self._watcher = SceneWatcher()
        self._sameness = Sameness()
        self._result: OnlineResult
        self._result_of: tuple[float, float] | None = None
        """The number of the frame whose result is at hand, and the sensitivity of that."""

    def resume(
        self, views: Sequence[View], keys: Sequence[Frame], count: int, memory: float
    ) -> None:
        """Go on from the ``views`` that ``count`` frames have taught, as `Planner.resume` does."""
        self.planner.set_memory(memory)
        self.planner.resume(views, keys, count)
        if self.planner.current:
            self._watcher.see(self.planner.keys.frames[-1])

    @property
    def frame_shape(self) -> tuple[int, ...] | None:
        return self.planner.current[0].view.frame_shape if self.planner.current else None

    @contextmanager
    def step(
        self,
        picture: Tensor,
        *,
        memory: float | None,
        patience: float | None,
        sensitivity: float = 1.0,
    ) -> Iterator[OnlineResult]:
        """Take the next frame, and give its result. A refit makes way until the block ends.

        Args:
            picture: uint8 (H, W, C), in RGB or grey. It is kept, so it must not change later.
            memory: From how many of the latest frames to learn. With None, nothing is learned.
            patience: As `PATIENCE_SECONDS`. With None, a refit that is due is waited for.
        """
        image = picture.cpu().numpy()
        # `repeats` keeps track of the frames, so it must see each one, at any sensitivity.
        if self._sameness.repeats([image]) and sensitivity <= 1:
            frame = self._watcher.latest.repeated()
        else:
            frame = Frame(image)
        if memory is not None:
            self.planner.set_memory(memory)
        with self._sharing_cores(patience, frame.repeats):
            placement = self.planner.place(self._watcher.at_once(frame), learns=memory is not None)
            if self._result_of != (placement.same_as, sensitivity):
                self._result = OnlineResult(placement, picture, sensitivity, self.device)
                self._result_of = placement.same_as, sensitivity
            yield self._result

    def to_state(self) -> dict[str, Any]:
        """Part of both subtractors' pickles. A refit that is under way is finished first."""
        sameness = self._sameness
        return {
            "planner": state.save(self.planner) if self.planner.current else None,
            "latest": (self._watcher.latest.image, sameness.kept, sameness.count, sameness.run),
        }

    def load_state(self, stored: dict[str, Any]) -> None:
        """Into a model that has seen no frame."""
        if stored["planner"]:
            state.restore(self.planner, stored["planner"])
            image, *sameness = stored["latest"]
            self._watcher.see(Frame(image))
            self._sameness = Sameness(*sameness)

    @contextmanager
    def _sharing_cores(self, patience: float | None, is_quiet: bool) -> Iterator[None]:
        """A refit runs between the frames if the caller leaves the time, and else beside them."""
        pause = min(abs(time.monotonic() - self._returned_at), 2 * _CAMERA_PAUSE)
        self._usual_pause += (pause - self._usual_pause) / 8
        worker = self._worker
        worker.may_pause = patience is not None and self._usual_pause > patience
        if patience is None:
            worker.patience = None
        elif worker.may_pause:
            worker.patience = 0.0
        else:
            worker.patience = patience * (_QUIET_PATIENCE if is_quiet else 1)
        cores = max(1, torch.get_num_threads() - 1)  # one is left for the refit
        with thread_limit(cores), worker.paused() if worker.may_pause else nullcontext():
            yield
        self._returned_at = time.monotonic()

    def _learn(self, plan: Plan) -> View:
        lingerers = Lingerers.NONE if plan.is_early else Lingerers.SLOW
        return learn(plan.keys, plan.layout, self.solver, _HOST, MAX_RANK, (), lingerers).view

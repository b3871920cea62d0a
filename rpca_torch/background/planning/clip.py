"""A model for frames that are all at hand."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from torch import Tensor

from ...camera import Odometer, trajectory
from ...imaging import MOMENT_FRAMES, Frame
from ...imaging.images import evenly
from ..views import MOST_VIEWS, BackgroundModel, View
from .atlas import Atlas
from .layout import Plan
from .planner import KEY_FRAMES, Planner
from .span import ViewSpan, Way, view_span

_MOST_FOLLOWED = 1024


def learn_model(
    pictures: Tensor, learn: Callable[[Plan], View], known: Sequence[View] = ()
) -> BackgroundModel:
    """One view of (T, H, W, C) pictures if that will do, or else several along their way.

    Of the ``known`` views, those of other places are kept.
    """
    frames = _followed(pictures, KEY_FRAMES)
    whole = ViewSpan(len(frames), Way.STAYS)
    if len(pictures) > len(frames) and view_span([*trajectory.chained(frames)], None) != whole:
        frames = _followed(pictures, _MOST_FOLLOWED)
    planner = Planner(learn, Atlas(known, expires=0, unbounded=True), passed=Atlas(unbounded=True))
    for index, frame in enumerate(frames):
        planner.place(frame, _AtHand(frames[index:]))
    return BackgroundModel(evenly(planner.views, MOST_VIEWS))


class _AtHand:
    def __init__(self, frames: list[Frame]) -> None:
        self._frames = frames

    def near(self, length: float) -> tuple[list[Frame], bool]:
        return self._frames, True

    def far(self, near: Sequence[Frame], length: int, count: int) -> tuple[list[Frame], float]:
        return [], near[-1].number


def _followed(pictures: Tensor, most: int) -> list[Frame]:
    odometer = Odometer()
    frames = []
    for at in evenly(range(len(pictures)), most):
        frame = Frame.of(pictures[at], number=at)
        frame = replace(frame, motion=odometer.see(frame, apart=True))
        if at >= MOMENT_FRAMES and len(pictures) > most:  # or else the key beside it is as near
            frame = frame.beside(Frame.of(pictures[at - MOMENT_FRAMES]).thumbnail)
        frames.append(frame)
    return frames

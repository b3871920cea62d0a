"""Choosing key frames where the coming frames can be seen, as in a recording."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...camera import trajectory
from ...imaging import Frame
from ...imaging.images import evenly
from ..learning import WITNESSES
from .follower import REST_FRAMES
from .keys import KeyFrames
from .layout import Plan, is_brief, keys_on_the_way, lay_out
from .span import ViewSpan, Way, horizon, view_span

_FEWEST_KEYS, _KEYS_A_SECOND = 40, 2
"""A short recording needs no more key frames than this, as close ones show the same."""


class Ahead(Protocol):
    """The frames of the present scene, from the latest on."""

    def near(self, length: float) -> tuple[Sequence[Frame], bool]:
        """Those of the next ``length`` that are at hand, and whether they are all of them."""

    def far(self, near: Sequence[Frame], length: int, count: int) -> tuple[list[Frame], float]:
        """About ``count`` of the ``length`` after those, posed, and the number where they end."""


class _Outlook(NamedTuple):
    """What lies ahead, with poses against the latest frame."""

    near: list[Frame]
    far: list[Frame]
    span: ViewSpan


def plan_ahead(
    keys: KeyFrames,
    future: Ahead,
    length: float,
    background: Callable[[], Frame] | None,
    overlay: np.ndarray | None,
) -> tuple[Plan, float]:
    """The view for up to ``length`` frames, and for how many it is meant. ``keys`` is kept up.

    If the camera is leaving the current view, ``background`` gives the latest frame's in that.
    """
    keys.rebase(np.eye(3))
    near, far, (count, way) = outlook = _look_ahead(future, length, keys.capacity, keys.way)
    now, served = near[0], (near + far)[:count]
    past = [key for key in keys.frames if key.number < now.number]
    chosen = _choose_keys(outlook, past, length, keys.capacity)
    if way is not Way.STAYS and count < len(near + far):
        length = round(served[-1].number - now.number) + 1
    clean = keys.clean if keys.clean is not None else [background()] if background else []
    brief = is_brief(chosen, way)
    witnesses = [frame for frame in clean if not brief and trajectory.shows(frame, served[-1])]
    plan = lay_out(witnesses * WITNESSES + chosen, served, now, way, overlay)
    carried = chosen if plan.layout else chosen[2::5]
    keys.frames, keys.way = [key for key in carried if key.number < now.number + length], way
    keys.clean = None if not brief else [] if way is Way.SLIDES else clean
    return plan, length


def _look_ahead(future: Ahead, length: float, count: int, last: Way | None) -> _Outlook:
    """Over the next ``length`` frames, with about ``count`` samples of those that are far."""
    at_hand, whole = future.near(length)
    span = view_span(near := [*trajectory.chained(at_hand)], last, whole)
    if whole or len(near) >= horizon(near, span):
        return _Outlook(near, [], span)
    rest = round(length) - len(near)
    while True:
        far, end = future.far(near, rest, max(1, count * rest // (rest + len(near))))
        span = view_span(near + far, last)
        wanted = min(end - near[0].number, horizon(near + far, span)) - len(near)
        if not 0 < wanted < rest / 2:  # or else it ends early, so look at it more closely
            return _Outlook(near, far, span)
        rest = round(wanted) + 1


def _choose_keys(outlook: _Outlook, past: list[Frame], length: float, most: int) -> list[Frame]:
    """Some are from the ``past``, so that someone who stands for all of one view is still found."""
    near, far, (count, way) = outlook
    served, later = (near + far)[:count], (near + far)[count:]
    if way is not Way.STAYS:
        return keys_on_the_way(past + near + far, served, most, way)
    keys = [key for key in past if trajectory.is_near(key, near[0])]
    elsewhere = [key for key in past if key not in keys] + later
    keys = keys[:: 1 + 4 * max(0, len(keys) - 1) // most]
    seconds = served[-1].seconds - served[0].seconds  # 0 if the frames have no times
    needed = max(_FEWEST_KEYS, round(_KEYS_A_SECOND * seconds)) if seconds else most
    keys += _steady_keys(
        served[: len(near)], served[len(near) :], length, min(needed, most) - len(keys)
    )
    # Someone who stands here for the whole stop may be gone when it is seen from elsewhere.
    elsewhere = [frame for frame in elsewhere if trajectory.shows(frame, keys[-1], least=0.4)]
    if len(elsewhere) < REST_FRAMES / 2:
        return keys
    share = min(len(elsewhere), 2 * most // 3)
    chosen = evenly(keys, most - share) + evenly(elsewhere, share)
    return sorted(chosen, key=lambda key: key.number)


def _steady_keys(near: list[Frame], far: list[Frame], length: float, count: int) -> list[Frame]:
    """Up to ``count`` frames from all over a stretch in which the camera stays where it is."""
    if far:  # as far apart as the far ones, or a person who pauses here would count as scenery
        span = min(length, far[-1].number - near[-1].number)
        even = round(len(near) * len(far) / max(span, len(far)))
        share = max(1, even, min(count // 4, len(near)) - len(far))
        far = _centred(far, round(count * len(far) / (len(far) + share)))
        count = min(share, max(1, count - len(far)))
    return _centred(near, count) + far


def _centred(frames: list[Frame], count: int) -> list[Frame]:
    """The middle one of each of ``count`` equal parts."""
    count = min(count, len(frames))
    return [frames[(2 * index + 1) * len(frames) // (2 * count)] for index in range(count)]

"""Choosing the key frames of a recording's next view: from ahead, and from the views before."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ...background import layout
from ...background.layout import Layout, Shot
from ...background.plate import WITNESSES
from .lookahead import Outlook


class Past(NamedTuple):
    """What is carried from view to view, so that someone who stands for all of one is still found.

    Poses are against the current view, and numbers count from the start of its stretch.
    """

    keys: list[Shot]
    clean: list[Shot]
    """A picture of the background, from the latest view that had the time to learn it well."""
    is_brief: bool = False
    """Whether the current view did not."""

    def seen_from(self, pose: np.ndarray, number: int = 0) -> "Past":
        """With the poses changed by ``pose``, and the numbers counted from ``number``."""
        shots = [s._replace(number=s.number - number) for s in [*self.keys, *self.clean]]
        shots, count = layout.referred(shots, pose), len(self.keys)
        return self._replace(keys=shots[:count], clean=shots[count:])


class Choice(NamedTuple):
    frames: list[Tensor]
    layout: Layout | None
    pose: np.ndarray
    """Of the next frame in the new view."""
    length: int
    """For how many frames the view is meant."""
    past: Past


def choose(
    outlook: Outlook, past: Past, length: int, most: int, background: Callable[[], Tensor] | None
) -> Choice:
    """Up to ``most`` keys for the next ``length`` frames, against which ``past`` is given.

    If the camera is leaving the current view, ``background`` gives the next frame's in that.
    """
    near, far, reach = outlook
    shots = near + far
    served = shots[: reach.count]
    keys = _key_frames(outlook, [key for key in past.keys if key.number < 0], length, most)
    if reach.travels and reach.count < len(shots):
        length = round(served[-1].number) + 1
    clean = past.clean if past.is_brief else []
    if background and not past.is_brief:
        clean = [near[0]._replace(frame=background())]
    is_brief = layout.is_brief(keys, reach.bends, reach.travels)
    witnesses = [s for s in clean if not is_brief and layout.shows(s, served[-1])] * WITNESSES
    frames, plan, pose = layout.lay_out(witnesses + keys, served, reach.bends, reach.travels)
    kept = [key for key in (keys if plan else keys[2::5]) if key.number < length]
    past = Past(kept, clean if is_brief and not reach.bends else [], is_brief)
    return Choice(frames, plan, pose, length, past.seen_from(pose))


def _key_frames(outlook: Outlook, carried: list[Shot], length: int, most: int) -> list[Shot]:
    near, far, reach = outlook
    shots = near + far
    served, later = shots[: reach.count], shots[reach.count :]
    if reach.travels:
        return layout.choose_keys(carried + shots, served, most, reach.bends)
    is_here = [shot.away(near[0]) < layout.NEARBY * shot.size[1] for shot in carried]
    keys = list(itertools.compress(carried, is_here))
    keys = keys[:: 1 + 4 * len(keys) // most]
    keys += _steady_keys(served[: len(near)], served[len(near) :], length, most - len(keys))
    elsewhere = [shot for shot, here in zip(carried, is_here, strict=True) if not here]
    return layout.with_borrowed(keys, elsewhere + later, most)


def _steady_keys(near: list[Shot], far: list[Shot], length: int, count: int) -> list[Shot]:
    """Up to ``count`` shots from all over a stretch in which the camera stays where it is."""
    if far:  # as far apart as the far ones, or a person who pauses here would count as scenery
        span = min(length, far[-1].number - near[-1].number)
        even = round(len(near) * len(far) / max(span, len(far)))
        share = max(1, even, min(count // 4, len(near)) - len(far))
        far = _centred(far, round(count * len(far) / (len(far) + share)))
        count = min(share, max(1, count - len(far)))
    return _centred(near, count) + far


def _centred(shots: list[Shot], count: int) -> list[Shot]:
    """The middle one of each of ``count`` equal parts."""
    count = min(count, len(shots))
    return [shots[(2 * index + 1) * len(shots) // (2 * count)] for index in range(count)]

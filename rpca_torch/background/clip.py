"""A model for frames that are all at hand, and such frames' places in it when they come alone."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from . import layout
from .finder import Finder, recognise
from .images import evenly
from .layout import Shot
from .learn import learn
from .model import MOST_VIEWS, BackgroundModel
from .odometer import Odometer
from .solve import Solver
from .view import View

KEY_FRAMES = 64
_MOST_FOLLOWED = 1024


def learn_model(frames: Tensor, solver: Solver) -> BackgroundModel:
    """One view of (T, H, W, C) frames if that will do, or else several along their way."""
    shots = _shots(frames, KEY_FRAMES)
    reach = layout.reach(shots)
    if len(frames) > KEY_FRAMES and (reach.travels or reach.count < len(shots)):
        shots = _shots(frames, _MOST_FOLLOWED)
    views = list(_views(shots, solver))
    return BackgroundModel(evenly(views, MOST_VIEWS))


def locate(frames: Tensor, views: Sequence[View]) -> list[tuple[View, Tensor] | None]:
    """For each frame the view that suits it best, and its field there, if any view shows it."""
    finders = [Finder(view) for view in views]

    def find(frame: Tensor) -> tuple[View, Tensor] | None:
        if (found := recognise(frame, finders)) is None:
            return None
        finder, pose = found
        position = finder.confirm(frame, [pose]) or finder.assume(frame, pose)
        return finder.view, torch.from_numpy(position.field)[None].to(frame.device)

    return [find(frame) for frame in frames.detach()]


def _shots(frames: Tensor, most: int) -> list[Shot]:
    odometer, pose, shots = Odometer(), np.eye(3), []
    for number in evenly(range(len(frames)), most):
        frame = frames[number].detach()
        pose = layout.after(pose, odometer.see(frame, apart=True))
        shots.append(Shot(frame, number, pose))
    return shots


def _views(shots: list[Shot], solver: Solver) -> Iterator[View]:
    start, overlay, stops, reach = 0, None, list[Finder](), None
    while start < len(shots):
        shots = layout.referred(shots, np.linalg.inv(shots[start].pose))
        reach = layout.reach(shots[start:], reach)
        served, start = shots[start : start + reach.count], start + reach.count
        found = recognise(served[0].frame, stops) if stops and not reach.travels else None
        if found and found[0].serves(found[1]):
            continue  # the camera has been here before
        keys = evenly(served, KEY_FRAMES)
        if reach.travels:
            keys = layout.choose_keys(shots, served, KEY_FRAMES, reach.bends)
        frames, plan, _ = layout.lay_out(keys, served, reach.bends, reach.travels)
        frames = [(f.float() if f.is_floating_point() else f).contiguous() for f in frames]
        view = learn(frames, solver, layout=plan, overlay=overlay).view
        overlay = overlay if view.is_fixed else view.overlay.cpu().numpy()
        stops += [] if reach.travels else [Finder(view)]
        yield view

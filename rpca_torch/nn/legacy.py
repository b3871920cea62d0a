"""What earlier releases stored, and what programs that were exported with them call."""

import sys
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ..background import View
from ..imaging import cell_side
from ..masks import Masker, enlarged

State = dict[str, Any]


class Stored:
    """Stands in for a private class in a pickle of version 1 to 3. It only holds the attributes."""


class StoredTuple(tuple[Any, ...]):
    def __new__(cls, *fields: Any) -> "StoredTuple":
        return super().__new__(cls, fields)


_PICKLED = {
    "finder": {"Finder": Stored, "Position": StoredTuple},
    "fit": {"Design": StoredTuple},
    "keys": {"KeyFrames": Stored},
    "layout": {"Shot": StoredTuple},
    "learn": {"Learned": StoredTuple},
    "model": {"BackgroundModel": Stored},
    "odometer": dict.fromkeys(["Odometer", "_Glance", "_Moving", "_Resting"], Stored)
    | {"_Picture": StoredTuple},
    "online": {"OnlineSeparator": Stored},
    "poses": {"Landmarks": Stored},
    "refit": {"Refit": Stored},
    "renderer": {"Renderer": Stored},
    "sameness": {"Sameness": Stored},
    "scenes": {"KeyFrames": Stored, "SceneWatcher": Stored, "_Pattern": StoredTuple},
    "solve": {"Solver": Stored},
    "spots": {"Fade": StoredTuple, "Spot": StoredTuple},
    "view": {"View": Stored},
}
"""The modules of `background` that those pickles name. No real module may take one's name."""

for _name, _classes in _PICKLED.items():
    _path = f"rpca_torch.background.{_name}"
    vars(sys.modules.setdefault(_path, ModuleType(_path))).update(_classes)  # type: ignore[call-overload]


def upgrade_state(state: dict[str, Tensor], prefix: str) -> None:
    """Rename the entries of a model of version 1 or 2, which start with ``prefix``."""
    names = "basis", "noise", "reference"
    if all(prefix + name in state for name in names):
        for view in _upgrade_view(*(state.pop(prefix + name) for name in names)):
            state.update({f"{prefix}view.0.{name}": value for name, value in view.items()})


def upgrade_count(state: dict[str, Tensor], prefix: str) -> None:
    """Before version 4, a state counted the key frames that awaited a refit, and not the frames."""
    if (unfitted := state.pop(prefix + "unfitted_count", None)) is not None:
        keys = state.get(prefix + "key_frames", ())
        state[prefix + "frame_count"] = torch.full_like(unfitted, len(keys))


def upgrade_model(model: Any) -> list[State]:
    """The states of a pickled model's views. Before version 3, a model was one view."""
    if "basis" in model._buffers:
        return _upgrade_view(**model._buffers)
    return [view._buffers for view in model._modules["view"]]


def upgrade_adapter(old: State) -> State:
    """Version 4 from the attributes of an adapter of version 2 or 3."""
    names = "_history", "_var_threshold", "_detect_shadows", "_sensitivity"
    settings = *map(old.pop, names), old.pop("_shadow_value", 127)
    background, separator = old.pop("_background"), old.pop("_separator")
    unused = "_sameness", "_last", "_usual_pause", "_returned"
    state: State = {
        "settings": settings,
        "others": {k: v for k, v in old.items() if k not in unused},
    }
    if background is None:
        return state | {"planner": None}
    latest = getattr(separator.watcher, "_last", None)
    latest = np.atleast_3d(background) if latest is None else latest.numpy()
    planner = _upgrade_planner(separator)
    return state | {"background": background, "planner": planner, "latest": (latest,)}


def _upgrade_planner(old: Any) -> State:
    """A fade that was under way is left out."""

    def frames(shots: Any) -> list[tuple[Any, ...]]:
        return [(frame.numpy(), number, pose) for frame, number, pose in shots]

    keys, refitted, home = old._keys, old._refit and old._refit._outcome[0], np.eye(3)
    state = {"period": old.period, "fade": None, "checked": None}
    if hasattr(old, "model"):  # version 2 had one view, and no poses
        shots = frames(zip(keys.frames, keys._numbers, [home] * len(keys.frames), strict=True))
        state |= {"view": (*upgrade_model(refitted or old.model), None), "pose": home, "rested": 1}
        state |= {"stops": [], "at_stop": None, "keys": (shots, home, keys.count, keys._stride)}
        return state | {"slides": False, "refits": (0, old._next_refit), "refitted": None}
    pending = old._to_canvas if refitted else None
    return state | {
        "stops": [(stop.view._buffers, frames(stop.keys)) for stop in old.remembered],
        "at_stop": old.remembered.index(old._stop) if old._stop in old.remembered else None,
        "view": (old.finder.view._buffers, None),
        "pose": old.pose,
        "rested": old._still_for,
        "keys": (frames(keys.shots), old._here, keys.count, keys._stride),
        "slides": old._bends,
        "refits": (old._last_refit, old._next_refit, keys.count + old._due_in, pending),
        "refitted": refitted and refitted._buffers,
    }


def _upgrade_view(basis: Tensor, noise: Tensor, reference: Tensor) -> list[State]:
    """The view of versions 1 and 2, if fitted. Only a shaking camera had a ``reference``."""
    if not basis.numel():
        return []
    noise = _upgrade_noise(noise)
    known = torch.ones_like(noise[0], dtype=torch.bool)
    return [View(basis, noise, *((known, ~known) if reference.numel() else ())).to_state()]


def _upgrade_noise(noise: Tensor) -> Tensor:
    """`masks.Noise` from version 1's variances of luma, chroma and gradient at each corner."""
    if len(noise) != 3:
        return noise
    luma, chroma, gradient = avg_pool2d(noise.float(), 2, ceil_mode=True).sqrt()
    planes = [0.7 * luma, luma, luma, chroma, torch.minimum(0.8 * luma, gradient)]
    return torch.stack(planes).to(noise.dtype)


@torch.library.custom_op("rpca_torch::masks", mutates_args=())
def masks(frames: Tensor, backgrounds: Tensor, noise: Tensor, sensitivity: float) -> Tensor:
    size, noise = frames.shape[1:3], _upgrade_noise(noise)
    probabilities = Masker()(frames, backgrounds, noise, sensitivity, cell_side(*size))
    return enlarged(probabilities, *size).contiguous()


masks.register_fake(lambda frames, *_: frames.new_empty(frames.shape[:3], dtype=torch.bool))

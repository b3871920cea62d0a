"""The command's background model as a module."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor

from ..background import (
    KEY_FRAMES,
    MOST_VIEWS,
    BackgroundModel,
    Backgrounds,
    Locator,
    Plan,
    Solver,
    View,
    learn,
    learn_model,
    recognise,
)
from ..camera import Odometer, SceneWatcher, is_blank, same_scene
from ..falc.tensors import check_number, largest_entry
from ..imaging import Frame
from ..imaging.images import evenly, is_traced, to_unit
from ..masks import Masker, at_full_size, enlarged
from . import legacy
from .exported import ExportedSeparation
from .frames import MaskedOutput, check_frames, check_output, check_range, has_values, pick
from .state import Versioned, check_version

PICKLE_VERSION = 4
_LAYOUTS = {3: "(C, H, W)", 4: "(T, C, H, W)", 5: "(B, T, C, H, W)"}
_REFIT_AFTER = 8
_CHECKED_FRAMES = 2


class Separation(NamedTuple):
    background: Tensor
    foreground: Tensor
    mask: Tensor


class BackgroundSubtractor(Versioned):
    """Learn a camera's background once, and separate any later frame from it.

    Frames are (T, C, H, W), a single (C, H, W), or clips of the one camera as (B, T, C, H, W). They
    are RGB or grey, as uint8 or as float in 0..1. ``forward`` returns the background and the signed
    foreground as floats on the 0..1 scale, and a boolean mask with one channel. Each frame's result
    is independent of the others.

    Args:
        delta: The noise bound δ of stable PCP. The default, 0, is PCP.
        sparse_weight: μ in the solve on the key frames.
        sensitivity: Above 1, the mask finds fainter objects and more noise.
        output: Return one tensor, to stand in ``nn.Sequential``: the ``"background"``, the
            ``"foreground"`` as |S|, with ``"append"`` the frames with |S| as further channels, the
            ``"mask"`` as floats, the ``"probability"`` of an object, which is the soft mask, or the
            ``"cutout"``, which is the frames inside the mask.

    >>> frames = torch.rand(3, 24, 32).expand(20, 3, 24, 32)
    >>> background, foreground, mask = BackgroundSubtractor().fit(frames)(frames[:2])
    >>> mask.shape, bool(mask.any())
    (torch.Size([2, 1, 24, 32]), False)
    """

    FORMAT_VERSION = 3

    output: MaskedOutput | None = None

    _has_warned = False

    key_frames: Tensor
    """What `update` refits on, as (T, H, W, C)."""
    unfitted_count: Tensor
    """How many of them the model has not seen yet."""

    def __init__(
        self,
        *,
        delta: float = 0.0,
        sparse_weight: float | None = None,
        sensitivity: float = 1.0,
        output: MaskedOutput | None = None,
    ) -> None:
        super().__init__()
        if sparse_weight is not None:
            check_number("sparse_weight", sparse_weight, positive=True)
        self.delta, self.sparse_weight = check_number("delta", delta), sparse_weight
        self.sensitivity = check_number("sensitivity", sensitivity, positive=True)
        self.output = None if output is None else check_output(output, MaskedOutput)
        self.model = BackgroundModel()
        self.register_buffer("key_frames", torch.empty(0))
        self.register_buffer("unfitted_count", torch.tensor(0))

    def fit(self, frames: Tensor) -> Self:
        """Learn from up to 64 of ``frames`` for each view. The module moves to their device.

        The frames of a camera that moves should be in their order.
        """
        pictures = self._checked(frames, fitting=True)
        if frames.ndim == 5:
            if frames.shape[1] in (1, 3) and frames.shape[2] not in (1, 3):
                raise ValueError(
                    f"clips must be (B, T, C, H, W) in RGB or grey, but {tuple(frames.shape)} "
                    "looks like (B, C, T, H, W): pass frames.transpose(-4, -3)"
                )
            _check_one_camera(pictures.unflatten(0, frames.shape[:2]))
        self._refit(pictures)
        return self

    def update(self, frames: Tensor) -> Self:
        """Let up to 32 of ``frames`` replace the oldest key frames, and refit once 8 have come.

        The spacing of the frames that you pass sets how long the model remembers. If they show
        another scene, the old one is forgotten at once. If they show one of several views, the
        others are kept.
        """
        recent = _copy_of_some(self._checked(frames), KEY_FRAMES // 2)
        # A model from the command comes without key frames; its own empty scene stands in.
        past, views = self.key_frames, self.model.views
        stops = [*map(Locator, views)] if len(views) > 1 else []
        found = [*filter(None, (recognise(Frame.of(f), stops) for f in evenly(recent.unbind(), 3)))]
        if not past.numel():
            view = found[0][0][0].view if found else views[-1]
            past = view.basis[:1].clamp(0, 1) if view.is_fixed else recent[:0]
        if past.dtype != recent.dtype:
            past, recent = to_unit(past), to_unit(recent)
        keys = torch.cat([past, recent])
        first = max(_scene_start(keys), len(keys) - KEY_FRAMES)
        unfitted = int(self.unfitted_count) + len(recent)
        if unfitted >= _REFIT_AFTER:
            self._refit(keys[first:], views if found else ())
        else:
            self.key_frames = keys[-KEY_FRAMES:].clone()
            self.unfitted_count = torch.tensor(unfitted, device=keys.device)
        return self

    def forward(self, frames: Tensor) -> Separation | Tensor:
        pictures = self._checked(frames)
        dtype = frames.dtype if frames.is_floating_point() else torch.float32

        def planes(part: Tensor) -> Tensor:
            return (
                part.permute(0, 3, 1, 2)
                .contiguous()
                .view(*frames.shape[:-3], part.shape[3], *part.shape[1:3])
            )

        def layers() -> tuple[Tensor, Tensor]:
            foreground = torch.nn.functional.softshrink(to_unit(pictures) - background, self.delta)
            return planes(background.to(dtype)), planes(foreground.to(dtype))

        placed = self._place(pictures)
        background = placed.pictures
        if has_values(pictures) and not self._has_warned:
            self._check_scene(pictures, background)
        if self.output == "background" or self.output == "foreground" or self.output == "append":
            return pick(self.output, planes(pictures), *layers())
        probabilities = placed.probabilities(
            Masker(), pictures, self.sensitivity, self.model.views[0].side
        )
        if self.output == "probability":
            return planes(at_full_size(probabilities, *pictures.shape[1:3])[..., None].to(dtype))
        mask = planes(enlarged(probabilities, *pictures.shape[1:3])[..., None])
        if self.output == "mask":
            return mask.to(dtype)
        if self.output == "cutout":
            return planes(to_unit(pictures).to(dtype)) * mask
        parts = (*layers(), mask)
        if torch.compiler.is_exporting():
            return cast(Separation, ExportedSeparation(parts))
        return Separation(*parts)

    def extra_repr(self) -> str:
        return f"delta={self.delta}, sensitivity={self.sensitivity}"

    def __getstate__(self) -> dict[str, Any]:
        """The model is stored as its tensors, so that a pickle names no class but this."""
        state = super().__getstate__()
        modules = {name: module for name, module in state["_modules"].items() if name != "model"}
        views = [view.to_state() for view in self.model.views]
        return state | {"_modules": modules, "_stored": (PICKLE_VERSION, views)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        old = state["_modules"].get("model")
        version, views = state.pop("_stored", None) or (3, legacy.upgrade_model(old))
        check_version(type(self), version, PICKLE_VERSION)
        super().__setstate__(state)
        self.model = BackgroundModel(map(View.from_state, views)).train(self.training)

    def _place(self, frames: Tensor) -> Backgrounds:
        def place(view: View, frames: Tensor, fields: Tensor | None) -> Backgrounds:
            canvases = view.render(view.fit(frames, fields))
            return view.place(canvases, frames if fields is None else to_unit(frames), fields)

        view, *others = self.model.views
        if not others:
            return place(view, frames, view.search(frames))
        if is_traced():
            raise RuntimeError(
                f"this camera moved over {1 + len(others)} views, but only a subtractor with one "
                "view can be exported: fit it to a stretch in which the camera stays in one place"
            )
        locators, parts = [*map(Locator, self.model.views)], []
        for picture in frames.split(1):
            frame = Frame.of(picture[0])
            if found := recognise(frame, locators):
                locator, pose = found[0]
                view, field = locator.view, locator.locate(frame, pose)[0].field(frame.cells)
            else:
                message = "some frames show no place that was fitted, so they are all background"
                warnings.warn(message, stacklevel=5)
                field = np.full((*frame.cells, 2), 1e6, np.float32)
            parts.append(place(view, picture, torch.from_numpy(field)[None].to(frames.device)))
        return Backgrounds(*map(torch.cat, zip(*parts, strict=True)))

    def _check_scene(self, frames: Tensor, backgrounds: Tensor) -> None:
        """Of the frames that show anything, look at those that are least like their backgrounds."""
        stride = max(1, min(frames.shape[1:3]) // 110)
        frames, backgrounds = (
            each.detach()[:, ::stride, ::stride] for each in (frames, backgrounds)
        )
        misfits = (to_unit(frames[:, ::3, ::3]) - backgrounds[:, ::3, ::3]).abs().flatten(1).mean(1)
        order = misfits.argsort(descending=True).tolist()
        pairs = ((Frame.of(backgrounds[index]), Frame.of(frames[index])) for index in order)
        shown = ((known, seen) for known, seen in pairs if not is_blank(seen))
        if not all(itertools.starmap(same_scene, itertools.islice(shown, _CHECKED_FRAMES))):
            self._has_warned = True
            message = "a frame shows another scene than the one that was fitted, so most of it will"
            warnings.warn(
                f"{message} count as an object: fit a subtractor for each camera", stacklevel=5
            )

    def _refit(self, frames: Tensor, kept: Sequence[View] = ()) -> None:
        def learn_view(plan: Plan) -> View:
            solver = Solver(self.delta, sparse_weight=self.sparse_weight)
            return learn(plan.keys, plan.layout, solver, frames.device)[0]

        keys = _copy_of_some(frames, KEY_FRAMES)
        if keys.is_floating_point() and largest_entry(keys).isinf():
            raise ValueError("the frames hold NaN or infinity")
        self.model, self._has_warned = learn_model(frames, learn_view, kept), False
        self.key_frames, self.unfitted_count = keys, torch.tensor(0, device=keys.device)

    def _checked(self, frames: Tensor, fitting: bool = False) -> Tensor:
        """As (T, H, W, C)."""
        views = [] if fitting else self.model.views
        frames = check_frames(frames, _LAYOUTS, views[0].basis.device if views else None)
        if not check_range(frames) and not fitting:
            message = "some frames hold NaN or infinity, and their results are not reliable"
            warnings.warn(message, stacklevel=3)
        frames = frames.reshape(-1, *frames.shape[-3:]).permute(0, 2, 3, 1)
        if fitting:
            if frames.shape[3] > 4:
                raise ValueError(f"frames must be (T, C, H, W), got {frames.shape[3]} channels")
            return frames
        if not views:
            raise RuntimeError(
                "the subtractor is not fitted: call fit(frames) or load a state dict"
            )
        if frames.shape[1:] != self.model.frame_shape:
            known, given = ((c, h, w) for h, w, c in (self.model.frame_shape, frames.shape[1:]))
            raise ValueError(f"the subtractor was fitted to frames of shape {known}, got {given}")
        return frames

    def _prepare_to_load(self, state_dict: dict[str, Tensor], prefix: str) -> None:
        """Give each buffer the shape and dtype of what it is about to receive."""
        device = self.key_frames.device
        legacy.upgrade_state(state_dict, prefix + "model.")
        count = sum(
            f"{prefix}model.view.{index}.basis" in state_dict for index in range(MOST_VIEWS)
        )
        if count or prefix + "key_frames" in state_dict:
            blank = torch.empty(0, 0, 0, 0, device=device)  # each buffer needs its own
            self.model = BackgroundModel(View(blank.clone(), blank.clone()) for _ in range(count))
        for name, _ in list(self.named_buffers()):
            if (saved := state_dict.get(prefix + name)) is not None:
                owner, _, leaf = name.rpartition(".")
                setattr(self.get_submodule(owner), leaf, torch.empty_like(saved, device=device))


def _copy_of_some(frames: Tensor, most: int) -> Tensor:
    """A copy of at most ``most`` evenly spaced frames."""
    chosen = torch.stack([frames[index] for index in evenly(range(len(frames)), most)])
    chosen = chosen.detach().contiguous()
    return chosen.float() if chosen.is_floating_point() else chosen


def _check_one_camera(clips: Tensor) -> None:
    first, *others = (Frame.of(to_unit(_copy_of_some(clip, 16)).mean(0)) for clip in clips)
    for index, other in enumerate(others, 1):
        if not same_scene(first, other) and not _meet(clips[index - 1, -1], clips[index, 0]):
            raise ValueError(
                f"clip {index} shows another scene than clip 0: fit a subtractor for each camera, "
                "or use RobustPCA, which treats each clip alone"
            )


def _meet(last: Tensor, following: Tensor) -> bool:
    """Whether a moving camera may have gone from one frame to the other."""
    odometer = Odometer()
    return [odometer.see(Frame.of(frame), apart=True) for frame in (last, following)][1] is not None


def _scene_start(frames: Tensor) -> int:
    watched = SceneWatcher().in_hindsight(map(Frame.of, frames), apart=True)
    return max((int(frame.number) for frame in watched if frame.cut is not None), default=0)

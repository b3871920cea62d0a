"""The command's background model as a module."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Self, cast, get_args

import cv2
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
    thread_limit,
)
from ..camera import Odometer, SceneWatcher, same_scene
from ..falc.tensors import check_number, is_cpu, largest_entry
from ..imaging import Frame
from ..imaging.images import evenly, is_traced, quantised, to_unit
from ..masks import Masker
from . import legacy
from .exported import ExportedSeparation
from .frames import (
    MaskedOutput,
    MaskOnly,
    Output,
    check_frames,
    check_output,
    check_range,
    has_values,
)
from .inspection import NOT_FINITE, Inspector
from .online import HISTORY, MEMORY_PER_HISTORY, PATIENCE_SECONDS, OnlineModel, OnlineResult
from .outputs import Parts, shape_output
from .state import Versioned, check_version

PICKLE_VERSION = 5
_LAYOUTS = {3: "(C, H, W)", 4: "(T, C, H, W)", 5: "(B, T, C, H, W)"}
_LEAST_SAMPLE = 8
"""`update` takes fewer frames than this for the next ones of a video."""


class Separation(NamedTuple):
    background: Tensor
    foreground: Tensor
    mask: Tensor


class BackgroundSubtractor(Versioned):
    """Learn a camera's background once, and separate any later frame from it.

    Frames are (T, C, H, W), a single (C, H, W), or clips of the one camera as (B, T, C, H, W). They
    are RGB or grey, as uint8 or as float in 0..1. ``forward`` returns the background and the signed
    foreground as floats on the 0..1 scale, and a boolean mask with one channel. Each frame's result
    is independent of the others. `step` does the same for a video's next frame, with no `fit`.

    Args:
        delta: The noise bound δ of stable PCP. The default, 0, is PCP.
        sparse_weight: μ in the solve on the key frames.
        sensitivity: Above 1, the mask finds fainter objects and more noise.
        history: `step` learns from the last three times this many frames.
        output: Return one tensor, to stand in ``nn.Sequential``: the ``"background"``, the
            ``"foreground"`` as |S|, with ``"append"`` the frames with |S| as further channels, the
            ``"mask"`` as floats, the ``"probability"`` of an object, which is the soft mask, or the
            ``"cutout"``, which is the frames inside the mask.

    >>> frames = torch.rand(3, 24, 32).expand(20, 3, 24, 32)
    >>> background, foreground, mask = BackgroundSubtractor().fit(frames)(frames[:2])
    >>> mask.shape, bool(mask.any())
    (torch.Size([2, 1, 24, 32]), False)
    """

    FORMAT_VERSION = 4

    output: MaskedOutput | None = None
    history: int = HISTORY
    refit_patience_seconds: float = PATIENCE_SECONDS

    key_frames: Tensor
    """What a refit learns from, as (T, H, W, C). During steps, `_online` has the latest."""
    frame_count: Tensor
    """Of how many frames they are a sample."""

    def __init__(
        self,
        *,
        delta: float = 0.0,
        sparse_weight: float | None = None,
        sensitivity: float = 1.0,
        history: int = HISTORY,
        output: MaskedOutput | None = None,
    ) -> None:
        super().__init__()
        if sparse_weight is not None:
            check_number("sparse_weight", sparse_weight, positive=True)
        self.delta, self.sparse_weight = check_number("delta", delta), sparse_weight
        self.sensitivity = check_number("sensitivity", sensitivity, positive=True)
        self.history = math.ceil(check_number("history", history, positive=True))
        self.output = None if output is None else check_output(output, MaskedOutput)
        self.model = BackgroundModel()
        self.register_buffer("key_frames", torch.empty(0))
        self.register_buffer("frame_count", torch.tensor(0))
        self._inspector = Inspector()
        self._online: OnlineModel | None = None
        self._online_views: list[View] = []
        """Those of `_online` that `model` holds."""

    def fit(self, frames: Tensor) -> Self:
        """Learn from up to 64 of ``frames`` for each view. The module moves to their device.

        The frames of a camera that moves should be in their order.
        """
        self._inspector.finish()
        frames = check_frames(frames, _LAYOUTS)
        check_range(frames)
        pictures = _with_few_channels(_pictures(frames))
        if frames.ndim == 5:
            if frames.shape[1] in (1, 3) and frames.shape[2] not in (1, 3):
                raise ValueError(
                    f"clips must be (B, T, C, H, W) in RGB or grey, but {tuple(frames.shape)} "
                    "looks like (B, C, T, H, W): pass frames.transpose(-4, -3)"
                )
            _check_one_camera(pictures.unflatten(0, frames.shape[:2]))
        self._refit(pictures, len(pictures))
        return self

    def update(self, frames: Tensor) -> Self:
        """Learn from more frames of the camera.

        Eight or more are a sample. Up to 32 of them replace the oldest key frames, and the model is
        fitted again, so their spacing sets how long it remembers. If they show another scene, the
        old one is forgotten at once. If they show one of several views, the others are kept.

        Fewer are the next frames of a video, and are learned from as in `step`.
        """
        self._inspector.finish()
        frames = check_frames(frames, _LAYOUTS, self._device)
        _check_values(frames)
        pictures = self._matching(_pictures(frames))
        if len(pictures) < _LEAST_SAMPLE:
            for picture in pictures:
                with self._step(picture, patience=None):
                    pass
            return self
        self._gather_key_frames()
        recent = _copy_of_some(pictures, KEY_FRAMES // 2)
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
        self._refit(keys[first:], int(self.frame_count) + len(pictures), views if found else ())
        return self

    def forward(self, frames: Tensor) -> Separation | Tensor:
        frames = check_frames(frames, _LAYOUTS, self._device)
        if not self._inspector.defers(frames.device):
            _check_values(frames)
        pictures = self._matching(_pictures(frames))
        placed = self._place(pictures)
        if has_values(pictures):
            self._inspector.inspect(pictures, placed)
        side = self.model.views[0].side
        find = partial(placed.probabilities, Masker(), pictures, self.sensitivity, side)
        return self._result(frames, Parts(lambda: placed.pictures, find))

    def step(self, frames: Tensor) -> Separation | Tensor:
        """Separate a video's next frame, or its next few, by the frames before; and learn from it.

        The result is as that of a call. It needs no `fit`, but goes on from one, and the module
        moves to the frames' device. It refits now and then in a thread, as `OpenCVSubtractor` does.
        """
        frames = check_frames(frames, {3: _LAYOUTS[3], 4: _LAYOUTS[4]})
        _check_values(frames)
        pictures = _pictures(frames)
        pictures = self._matching(pictures) if self.model.views else _with_few_channels(pictures)
        if frames.device != self.key_frames.device:
            self.to(frames.device)
        backgrounds, probabilities = [], []
        for picture in pictures:
            with self._step(picture, self.refit_patience_seconds) as result:
                if self.output not in get_args(MaskOnly):
                    backgrounds.append(result.background)
                if self.output not in get_args(Output):
                    probabilities.append(result.probabilities)
        found = Parts(partial(_as_floats, backgrounds), partial(torch.cat, probabilities))
        with thread_limit(max(1, torch.get_num_threads() - 1)):  # a refit has the last core
            return self._result(frames, found)

    def extra_repr(self) -> str:
        return f"delta={self.delta}, sensitivity={self.sensitivity}"

    def __getstate__(self) -> dict[str, Any]:
        """The model is stored as its tensors, so that a pickle names no class but this."""
        self._gather_key_frames()
        state = super().__getstate__()
        modules = {name: module for name, module in state["_modules"].items() if name != "model"}
        views = [view.to_state() for view in self.model.views]
        online = self._online.to_state() if self._online and is_cpu(self._online.device) else None
        del state["_inspector"], state["_online_views"]
        return state | {"_modules": modules, "_stored": (PICKLE_VERSION, views), "_online": online}

    def __setstate__(self, state: dict[str, Any]) -> None:
        old = state["_modules"].get("model")
        version, views = state.pop("_stored", None) or (3, legacy.upgrade_model(old))
        check_version(type(self), version, PICKLE_VERSION)
        online = state.pop("_online", None)
        state.pop("_has_warned", None)
        legacy.upgrade_count(state["_buffers"], "")
        super().__setstate__(state)
        self._replace_model(BackgroundModel(map(View.from_state, views)))
        if online and online["planner"]:
            self._online = OnlineModel(self._solver)
            self._online.load_state(online)

    @property
    def _device(self) -> torch.device | None:
        return self.model.views[0].basis.device if self.model.views else None

    @property
    def _solver(self) -> Solver:
        return Solver(self.delta, sparse_weight=self.sparse_weight)

    def _result(self, frames: Tensor, found: Parts) -> Separation | Tensor:
        parts = shape_output(self.output, frames, found, self.delta)
        if isinstance(parts, Tensor):
            return parts
        if torch.compiler.is_exporting():
            return cast(Separation, ExportedSeparation(parts))
        return Separation(*parts)

    @contextmanager
    def _step(self, picture: Tensor, patience: float | None) -> Iterator[OnlineResult]:
        """Give the online model a frame, and keep `model` as what that has learned."""
        memory = MEMORY_PER_HISTORY * self.history
        if self._online is None or self._online.device != picture.device:
            self._gather_key_frames()
            self._online = OnlineModel(self._solver, picture.device)
            if views := [_copy_of_view(view, "cpu").float() for view in self.model.views]:
                keys = [Frame.of(quantised(key)) for key in self.key_frames]
                self._online.resume(views, keys, int(self.frame_count), memory)
        self._online.solver = self._solver
        with self._online.step(
            _own_bytes(picture), memory=memory, patience=patience, sensitivity=self.sensitivity
        ) as result:
            yield result
        if (views := self._online.planner.views) != self._online_views:
            copies = (_copy_of_view(view, picture.device) for view in views[-MOST_VIEWS:])
            self.model = BackgroundModel(copies).train(self.training)
            self._online_views = views

    def _gather_key_frames(self) -> None:
        """From the online model. To stack them at every step would cost more than the step."""
        if self._online is not None and (keys := self._online.planner.keys).frames:
            device = self.key_frames.device
            self.key_frames = torch.stack([key.tensor for key in keys.frames]).to(device)
            self.frame_count = torch.tensor(keys.count, device=device)

    def _replace_model(self, model: BackgroundModel) -> None:
        """Later steps go on from it."""
        self.model = model.train(self.training)
        self._inspector = Inspector()
        self._online = None
        self._online_views = []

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

    def _refit(self, frames: Tensor, count: int, kept: Sequence[View] = ()) -> None:
        """On ``frames`` that stand for ``count``. Of the ``kept`` views, other places' stay."""

        def learn_view(plan: Plan) -> View:
            return learn(plan.keys, plan.layout, self._solver, frames.device).view

        keys = _copy_of_some(frames, KEY_FRAMES)
        if keys.is_floating_point() and largest_entry(keys).isinf():
            raise ValueError("the frames hold NaN or infinity")
        self._replace_model(learn_model(frames, learn_view, kept))
        self.key_frames = keys
        self.frame_count = torch.tensor(count, device=keys.device)

    def _matching(self, frames: Tensor) -> Tensor:
        """The same (T, H, W, C) frames, if they have the shape that the model was fitted to."""
        if not self.model.views:
            raise RuntimeError(
                "the subtractor is not fitted: call fit(frames), load a state dict, "
                "or pass a video's frames to step"
            )
        if frames.shape[1:] != self.model.frame_shape:
            known, given = ((c, h, w) for h, w, c in (self.model.frame_shape, frames.shape[1:]))
            raise ValueError(f"the subtractor was fitted to frames of shape {known}, got {given}")
        return frames

    def _save_to_state_dict(self, *arguments: Any) -> None:
        self._gather_key_frames()
        super()._save_to_state_dict(*arguments)

    def _prepare_to_load(self, state_dict: dict[str, Tensor], prefix: str) -> None:
        """Give each buffer the shape and dtype of what it is about to receive."""
        device = self.key_frames.device
        legacy.upgrade_state(state_dict, prefix + "model.")
        legacy.upgrade_count(state_dict, prefix)
        count = sum(
            f"{prefix}model.view.{index}.basis" in state_dict for index in range(MOST_VIEWS)
        )
        if count or prefix + "key_frames" in state_dict:
            blank = torch.empty(0, 0, 0, 0, device=device)  # each buffer needs its own
            views = (View(blank.clone(), blank.clone()) for _ in range(count))
            self._replace_model(BackgroundModel(views))
        for name, _ in list(self.named_buffers()):
            if (saved := state_dict.get(prefix + name)) is not None:
                owner, _, leaf = name.rpartition(".")
                setattr(self.get_submodule(owner), leaf, torch.empty_like(saved, device=device))


def _pictures(frames: Tensor) -> Tensor:
    """As (T, H, W, C)."""
    return frames.reshape(-1, *frames.shape[-3:]).permute(0, 2, 3, 1)


def _with_few_channels(pictures: Tensor) -> Tensor:
    if pictures.shape[3] > 4:
        raise ValueError(f"frames must end in (C, H, W), got {pictures.shape[3]} channels")
    return pictures


def _check_values(frames: Tensor) -> None:
    if not check_range(frames):
        warnings.warn(NOT_FINITE, stacklevel=3)


def _own_bytes(picture: Tensor) -> Tensor:
    """As `quantised`, for an (H, W, C) view of planes. OpenCV interleaves those much faster."""
    if not is_cpu(picture.device) or picture.is_contiguous():
        return quantised(picture)
    planes = quantised(picture.permute(2, 0, 1)).numpy()
    return torch.from_numpy(cv2.merge([*planes])).view(picture.shape)


def _as_floats(pictures: Sequence[Tensor]) -> Tensor:
    """Some uint8 (H, W, C) pictures in 0..1, with their channels apart in memory."""
    planes = torch.stack([picture.permute(2, 0, 1) for picture in pictures]).contiguous()
    return to_unit(planes).permute(0, 2, 3, 1)


def _copy_of_view(view: View, device: torch.device | str) -> View:
    """It may share the tensors, but moving one module leaves the other where it is."""
    return View.from_state(view.to_state()).to(device)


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

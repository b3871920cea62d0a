"""The arguments of `separate_video` and `scan_video`, checked by the command's own rules."""

import argparse
import itertools
import numbers
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_type_hints

import numpy as np
import torch
from torch import Tensor

from . import values
from .background import BackgroundModel
from .nn.frames import check_frames, check_range
from .nn.subtractor import BackgroundSubtractor
from .pipeline.labels.labeller import Detector
from .pipeline.models import model_of
from .pipeline.notices import Listener
from .reading.inputs import find_inputs, group_inputs
from .reading.opening import Input
from .reading.tensor import GivenFrames, unbatched
from .settings import Area, Settings

Name = str | os.PathLike[str]
Region = Name | Sequence[float] | Sequence[Sequence[float]]

_READERS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(["scale", "sparse_weight", "sensitivity"], values.number(zero=False)),
    **dict.fromkeys(["start", "end", "reconnect", "min_duration", "max_gap"], values.time),
    "fps": values.rate,
    "max_rank": values.whole(1),
    "min_area": values.whole(0),
    "delta": values.number(zero=True),
    "refit_every": values.whole(16),
    "model": values.file,
    "plate": values.file,
    "label_model": str,
    "device": values.device,
    "max_memory": values.size,
}


class VideoRequest(NamedTuple):
    inputs: Sequence[Input]
    settings: Settings
    model: BackgroundModel | None = None
    """If it was given as a subtractor, and not as a file."""
    detector: Detector | None = None
    listener: Listener | None = None


def request(
    video: Name | int | Iterable[Name | int] | Iterable[Tensor] | Iterable[np.ndarray],
    *,
    live: bool = False,
    join: bool = False,
    gray: bool = False,
    scale: float = 1.0,
    start: float | str = 0.0,
    end: float | str | None = None,
    fps: float | Fraction | None = None,
    reconnect: float | str | None = None,
    verify_tls: bool = True,
    foreground: Literal["magnitude", "signed", "cutout"] = "magnitude",
    clean: bool = False,
    alpha: bool = False,
    roi: Region | Sequence[Region] | None = None,
    ignore: Region | Sequence[Region] | None = None,
    min_area: int = 0,
    min_duration: float | str | None = None,
    max_gap: float | str = Settings.max_gap,
    labels: bool | Detector = False,
    label_model: Name | Detector | None = None,
    only: str | Collection[str] | None = None,
    on_event: Listener | None = None,
    stable: bool = False,
    delta: float | None = None,
    noise_norm: Literal["inf", "fro"] = "inf",
    sparse_weight: float | None = None,
    max_rank: int | None = None,
    svd: Literal["auto", "exact", "gram", "randomized"] = "auto",
    exact: bool = False,
    refit_every: int = Settings.refit_every,
    model: Name | BackgroundSubtractor | None = None,
    plate: Name | None = None,
    sensitivity: float = 1.0,
    device: str | torch.device = "auto",
    max_memory: int | str | None = None,
) -> VideoRequest:
    """
    Args:
        video: A video file, a folder of videos or of images, a wildcard, or a list of those. With
            ``live``, also a URL, a camera's number, a named pipe or ``"-"``. Files are taken in
            turn, and cameras side by side. Or frames, as uint8 or float in 0..1: a (T, C, H, W)
            tensor, or any iterable of (C, H, W) tensors, of RGB (H, W, C) arrays, or of batches.
        live: Learn from past frames only, as a camera requires.
        join: Read the files in time order as one recording.
        gray: Work in grey, with one channel.
        scale: Resize the frames by this factor.
        start, end: Where to begin and to stop, in seconds or as ``"[H:]M:S"``.
        fps: The frame rate of given frames, of images, or of a file with none or a wrong one.
        reconnect: For how many seconds a lost stream may stay away, by default 600. If it is
            given, a camera that is down at the start is waited for too.
        verify_tls: Whether to refuse a stream whose certificate is not trusted.
        foreground: Its kind: the difference on black, the signed difference on grey, or the
            frame's own pixels inside the mask.
        clean: Also give each frame without its objects and their shadows.
        alpha: Also give the objects with a soft alpha channel.
        roi, ignore: Where to look, and where not: ``(x, y, width, height)`` or a polygon as
            ``[(x, y), ...]`` in the input's pixels, the path of an image that is bright in the
            area, or a list of those.
        min_area: Leave out objects of fewer pixels.
        min_duration: Leave out shorter events. By default it is 0.15 s, or 8 frames if less.
        max_gap: Join events that are fewer seconds apart.
        labels: Name each event as a person, a vehicle or an animal, and download the model if need
            be. It may also be a callable, as for ``label_model``.
        label_model: The detector for that: a name on the Hugging Face hub, a folder, or a callable
            in the form of torchvision's detectors, with COCO's labels.
        only: Keep just the events with one of these labels.
        on_event: It is called with ``"start"`` or ``"end"`` and the event, in another thread.
        stable: Solve stable PCP. Without ``delta``, the bound comes from the footage's noise.
        delta: The bound on the noise, for pixels in 0..1. It implies ``stable``.
        noise_norm: Whether that bounds each pixel's noise, or their root mean square.
        sparse_weight: The weight of the sparse part in the objective.
        max_rank: The most singular values that the solve's L may have.
        svd: The SVD back end.
        exact: Solve the textbook problem on every frame. This holds the whole video in memory.
        refit_every: How many frames share a model.
        model: A fitted subtractor or the file of a saved model, to apply instead of learning one.
        plate: A photo or a clip of the empty scene, for what the video never uncovers.
        sensitivity: Above 1 the mask finds more, and below 1 less.
        device: Where to work, and to leave the results. ``"auto"`` is the CPU for a scan, and else
            that of given frames. Otherwise it is CUDA, if that works outside a loader's worker.
        max_memory: The memory to plan within, in bytes or as ``"4G"``.

    Raises:
        ValueError: An argument is wrong, or does not suit the input.
        OSError: An input cannot be read. One of several gives a warning, and this at the end.
    """
    given = {name: value for name, value in locals().items() if name != "video"}
    fitted = None
    if isinstance(model, BackgroundSubtractor):
        fitted, given["model"] = model_of(model), None
    listener = given.pop("on_event")
    detector = label_model if callable(label_model) else labels if callable(labels) else None
    if listener is not None and not callable(listener):
        raise ValueError(f"on_event: must be a function of a phase and an event, got {listener!r}")
    if isinstance(labels, str | os.PathLike):
        raise ValueError("labels: must be True or a detector; a model's name goes in label_model")
    if detector is not None:
        given |= {"labels": True, "label_model": None}
    given |= {"tells_starts": listener is not None, "waits_at_start": reconnect is not None}
    options = {name: _read(name, value) for name, value in given.items() if value is not None}
    options |= {"model": Path("the subtractor")} if fitted else {}
    options["stable"] = stable or delta is not None
    extras = fitted, detector, listener
    names = _names_or_frames(video)
    if isinstance(names, GivenFrames):
        options["gray"] = gray or len(names.first) == 1
        return VideoRequest([names], Settings(**options), *extras)
    if device == "auto" and torch.utils.data.get_worker_info() is not None:
        options["device"] = "cpu"  # CUDA does not survive a fork
    found = find_inputs([_text(name) for name in names])
    inputs, settings = group_inputs(found, Settings(**options))
    return VideoRequest(inputs, settings, *extras)


def _names_or_frames(video: Any) -> list[Name | int] | GivenFrames:
    """The first item of an iterable tells which it holds."""
    if isinstance(video, str | os.PathLike | int):
        return [video]
    if isinstance(video, Tensor):
        _check_tensor(video)
    if isinstance(video, np.ndarray) and (video.ndim < 3 or video.shape[2:] in ((1,), (3,))):
        raise ValueError(f"video must be (T, H, W, C) or (T, H, W), but {video.shape} is one frame")
    held = ""
    if hasattr(video, "__iter__") or hasattr(video, "__getitem__"):
        items = unbatched(video)
        head = [*itertools.islice(items, 1)]
        if head and isinstance(head[0], Tensor | np.ndarray):
            return GivenFrames.of(video, head[0], items)
        if head and isinstance(head[0], str | os.PathLike | int) and not isinstance(video, bytes):
            names = [*head, *items]
            if all(isinstance(name, str | os.PathLike | int) for name in names):
                return names
        held = f" of {type(head[0]).__name__}" if head else " that is empty"
    raise TypeError(
        "video must be a path, a URL, a tensor, or an iterable of paths, tensors or arrays, "
        f"got a {type(video).__name__}{held}"
    )


def _read(name: str, value: Any) -> Any:
    try:
        if name in ("roi", "ignore"):
            return tuple(_areas(value))
        if name == "only":
            return values.labels(value if isinstance(value, str) else ",".join(value))
        if name in _READERS:
            return _READERS[name](_text(value))
    except (argparse.ArgumentTypeError, TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None
    if (choices := get_args(get_type_hints(Settings)[name])) and value not in choices:
        raise ValueError(f"{name}: must be one of {choices}, got {value!r}")
    return value if choices else bool(value)


def _text(value: object) -> str:
    """As it would be typed after a flag."""
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value, trim="-")
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _areas(region: Any) -> list[Area]:
    if isinstance(region, str | os.PathLike):
        return values.areas(_text(region))
    parts = region.tolist() if isinstance(region, np.ndarray | Tensor) else list(region)
    if parts and all(_is_corner(part) for part in parts):
        return values.areas(" ".join(f"{_text(x)},{_text(y)}" for x, y in parts))
    if len(parts) == 4 and all(isinstance(part, numbers.Real) for part in parts):
        return values.areas(",".join(map(_text, parts)))
    if any(isinstance(part, numbers.Real) for part in parts):
        raise ValueError(
            "must be (x, y, width, height), the path of an image, or a polygon as [(x, y), ...]"
        )
    return [area for part in parts for area in _areas(part)]


def _is_corner(part: Any) -> bool:
    is_pair = isinstance(part, Sequence | np.ndarray) and len(part) == 2
    return is_pair and all(isinstance(number, numbers.Real) for number in part)


def _check_tensor(video: Tensor) -> None:
    check_frames(video, {4: "(T, C, H, W)"})
    if video.shape[1] not in (1, 3):
        raise ValueError(f"video must have 1 or 3 channels, got shape {tuple(video.shape)}")
    if video.is_floating_point() and not check_range(video):
        raise ValueError("video must be finite, but it holds NaN or infinity")

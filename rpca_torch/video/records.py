"""What users get of a frame, an event and an object. The last two are rows of tables."""

from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.utils.data._utils.collate import default_collate_fn_map

from .paths import PathPoint, path_text

if TYPE_CHECKING:
    from torchvision.tv_tensors import BoundingBoxes

_PICTURES = "frame", "background", "foreground", "clean", "alpha", "cutout"
"""The fields of a `SeparatedFrame` that hold levels."""


@dataclass(frozen=True)
class VideoObject:
    """One thing that moved in a `VideoEvent`: a person, an animal, a car, or a close group.

    Attributes:
        number: As in the boxes table, and in a `SeparatedFrame`'s ``ids``.
        start_seconds, end_seconds, start_frame, end_frame, start_time, end_time: When it moved.
        peak_area: Its most pixels in one frame.
        x, y, width, height: The box around all that it covered.
        score, label, crop: As an event's.
        path: Up to 24 of its boxes, between which it went straight, as tuples of seconds, x, y,
            width and height.
    """

    # These are the table's columns after the event's number, so a new one goes at the end.
    number: int
    start_seconds: float
    end_seconds: float
    start_frame: int
    end_frame: int
    peak_area: int
    x: int
    y: int
    width: int
    height: int
    start_time: datetime | None
    end_time: datetime | None
    score: float
    label: str = ""
    crop: str = ""
    path: tuple[PathPoint, ...] = ()


@dataclass(frozen=True)
class VideoEvent:
    """A stretch of time in which something moves, as `scan_video` gives it.

    Attributes:
        start_seconds, end_seconds: In the input's own time.
        start_frame, end_frame: Its first and its last frame, counted from 0.
        peak_area: The most pixels of moving objects in one frame.
        x, y, width, height: The box around everything that moved.
        start_time, end_time: The local date and time, or None if the input does not tell.
        file: The file or the camera in which it starts.
        file_seconds: Where it starts in that file. Only ``join`` makes it unlike ``start_seconds``.
        score: From 0 to 1, the best of its objects': high for what is large, lasts and goes far.
        label: With ``labels=True``, any of "person", "vehicle" and "animal", parted by spaces.
        clip, crop: The names of those files, if the command writes them.
        first_photo, last_photo: Their names, if the input is a folder of images.
        objects: A `VideoObject` for each thing that moved, in the order in which they came.
    """

    # These are the table's columns, in order, so a new one goes at the end.
    start_seconds: float
    end_seconds: float
    start_frame: int
    end_frame: int
    peak_area: int
    x: int
    y: int
    width: int
    height: int
    start_time: datetime | None
    end_time: datetime | None
    file: str
    file_seconds: float
    score: float
    label: str = ""
    clip: str = ""
    crop: str = ""
    first_photo: str = ""
    last_photo: str = ""
    objects: tuple[VideoObject, ...] = field(default=(), repr=False)
    """These have a table of their own."""


_EVENT_COLUMNS = [each.name for each in fields(VideoEvent) if each.name != "objects"]
OBJECT_COLUMNS = ["event", "object", *(each.name for each in fields(VideoObject)[1:])]


def as_cells(event: VideoEvent, digits: int = 3) -> dict[str, str]:
    return {name: _cell(getattr(event, name), digits) for name in _EVENT_COLUMNS}


def object_cells(seen: VideoObject, event_number: int, digits: int) -> dict[str, str]:
    values = vars(seen) | {"event": event_number, "object": seen.number}
    return {name: _cell(values[name], digits) for name in OBJECT_COLUMNS}


def _cell(value: object, digits: int) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}f}"
    if isinstance(value, tuple):
        return path_text(value, digits)
    if isinstance(value, datetime):
        return time_text(value)
    return "" if value is None else str(value)


def time_text(moment: datetime) -> str:
    """To the nearest millisecond."""
    return (moment + timedelta(microseconds=500)).isoformat("T", "milliseconds")


def event_columns(joined: bool, photos: bool = False) -> list[str]:
    """A table of one file has no need to name it."""
    names = (name for name in _EVENT_COLUMNS if photos or "photo" not in name)
    return [name for name in names if joined or not name.startswith("file")]


@dataclass(frozen=True, repr=False, eq=False)
class SeparatedFrame:
    """One frame, as `separate_video` gives it. The tensors are the caller's to keep or change.

    A ``DataLoader`` makes one of several: the numbers and the pictures are stacked, and ``boxes``,
    ``ids``, ``file`` and ``value_range`` are lists. A torchvision v2 transform takes it whole or in
    parts, and moves its pictures, its mask and its boxes together.

    Attributes:
        index: Its number, from 0 in each input.
        seconds: Its time in the input.
        frame, background, foreground: uint8 (C, H, W) in RGB order, as ``tv_tensors.Image``.
        mask: Boolean (1, H, W), as a ``tv_tensors.Mask``.
        boxes: (N, 4) int64 in XYXY, one for each object. The right and bottom edges are outside it.
        ids: (N,) int64: each object's number, which lasts while it is followed.
        file: The file or the camera that it is from.
        clean: With ``clean=True``, uint8 (C, H, W): the frame without its objects.
        alpha: With ``alpha=True``, uint8 (1, H, W): how opaque the objects are. Transforms do
            not change it as they change colours.
        cutout: With ``alpha=True``, uint8 (C, H, W): their own colours, not multiplied by alpha.
        value_range: For footage of more than 8 bits, the input's values that became 0 and 255.
    """

    index: int
    seconds: float
    frame: Tensor
    background: Tensor
    foreground: Tensor
    mask: Tensor
    boxes: "BoundingBoxes"
    ids: Tensor
    file: str
    clean: Tensor | None = None
    alpha: Tensor | None = None
    cutout: Tensor | None = None
    value_range: tuple[float, float] | None = None

    def __repr__(self) -> str:
        if isinstance(self.file, list):
            return f"SeparatedFrame(batch of shape {tuple(self.frame.shape)})"
        return (
            f"SeparatedFrame(index={self.index}, seconds={self.seconds:.3f}, "
            f"shape={tuple(self.frame.shape)}, objects={len(self.ids)})"
        )

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the pictures as plain tensors, and so names no private class."""
        pictures = {name: each.as_subclass(Tensor) for name, each in _pictures(vars(self)).items()}
        return vars(self) | pictures

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(typed(state))


def typed(parts: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `SeparatedFrame`, with its pictures and its mask in torchvision's types.

    Of the plain tensors in a sample, a transform would move only the first.
    """
    from torchvision.tv_tensors import Image, Mask  # its import takes seconds

    from .opacity import Alpha, ColourAlpha

    kinds = {"alpha": Alpha if parts["frame"].shape[-3] == 1 else ColourAlpha}
    pictures = {name: kinds.get(name, Image)(each) for name, each in _pictures(parts).items()}
    return parts | pictures | {"mask": Mask(parts["mask"])}


def _pictures(parts: dict[str, Any]) -> dict[str, Tensor]:
    """Those of a `SeparatedFrame`'s fields that are pictures, and were asked for."""
    return {name: parts[name] for name in _PICTURES if parts.get(name) is not None}


def _collate(frames: list[SeparatedFrame], **options: object) -> SeparatedFrame:
    parts: dict[str, Any] = {
        f.name: [getattr(each, f.name) for each in frames] for f in fields(frames[0])
    }
    for name in (*_PICTURES, "mask"):
        parts[name] = None if parts[name][0] is None else torch.stack(parts[name])
    parts["index"] = torch.tensor(parts["index"])
    parts["seconds"] = torch.tensor(parts["seconds"], dtype=torch.float64)
    return SeparatedFrame(**typed(parts))


# These are torch's documented ways, and concern our own class alone.
default_collate_fn_map[SeparatedFrame] = _collate
torch.export.register_dataclass(SeparatedFrame)  # so that transforms look inside it

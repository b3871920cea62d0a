"""Choosing the kind of source that an input needs.

Those that use PyAV are imported only when needed, and so after ``cv2``: with PyAV loaded first,
``cv2.imshow`` hangs.
"""

import os
import threading
import warnings
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ..errors import VideoError
from ..falc.tensors import check_number
from ..log import Log
from ..settings import Settings
from .addresses import redact
from .images import Images
from .inputs import TIFF_SUFFIXES, is_feed
from .live.camera import Camera
from .live.live import Live
from .reader import Reader
from .source import Source, Warn
from .tensor import GivenFrames, TensorFrames

if TYPE_CHECKING:
    from .files.file import VideoFile

Input = str | list[str] | GivenFrames
"""A name as the user gave it, the names of files to join, or frames."""


def read_video(
    path: str | os.PathLike[str],
    *,
    gray: bool = False,
    scale: float = 1.0,
    start: float = 0.0,
    end: float | None = None,
    fps: float | Fraction | None = None,
) -> Tensor:
    """Read a video, a TIFF stack or a folder of images as a (T, C, H, W) tensor in RGB order.

    It is uint8. Footage of more than 8 bits is float32 in 0..1: HDR in sRGB's colours, and the rest
    stretched from its `read_value_range`. ``start`` and ``end`` are in seconds, which ``fps`` gives
    meaning to where the input has no rate or a wrong one. An unreadable input raises `OSError`, and
    damage gives a warning.
    """
    check_number("scale", scale, positive=True)
    log = Log()
    reader = _open_whole(path, start, end, fps, log, gray, scale)
    frames = torch.stack([torch.from_numpy(frame.image).permute(2, 0, 1) for frame in reader])
    for message in log.warnings:
        warnings.warn(f"{path}: {message}", stacklevel=2)
    was_deep = (reader.source.picture_format.bits or 8) > 8 and not reader.is_deep
    return (frames / 255 if was_deep else frames).contiguous()


def read_value_range(
    path: str | os.PathLike[str],
    *,
    start: float = 0.0,
    end: float | None = None,
    fps: float | Fraction | None = None,
) -> tuple[float, float] | None:
    """The input's values that `read_video` turns into 0 and 1, or None if it stretches nothing.

    The keywords must be those given to `read_video`, as the range is that of the frames it reads.
    """
    value_range = _open_whole(path, start, end, fps, Log()).value_range
    return value_range and (value_range.low, value_range.high)


def _open_whole(
    path: str | os.PathLike[str],
    start: float,
    end: float | None,
    fps: float | Fraction | None,
    log: Log,
    gray: bool = False,
    scale: float = 1.0,
) -> Reader:
    if end is not None and not end > start:
        raise ValueError(f"end must come after start, got start={start} and end={end}")
    rate = None if fps is None else Fraction(check_number("fps", float(fps), positive=True))
    source = open_path(Path(path), rate, log.warn, full_depth=True)
    if start == 0 and end is None:
        log.warnings.clear()  # so far they are all about times, and none is used or returned
    return Reader(source, gray=gray, scale=scale, start=start, end=end)


def name_of(given: Input) -> str:
    """What messages call an input."""
    if isinstance(given, list):
        return given[0] + f" and {len(given) - 1} more" * (len(given) > 1)
    return given.name if isinstance(given, GivenFrames) else redact(given)


def open_input(
    given: Input,
    settings: Settings,
    warn: Warn | None = None,
    stop: threading.Event | None = None,
    quiet: bool = False,
) -> Reader:
    """Open an input as the user named it.

    ``warn`` is called with each warning as it arises, from any thread. Setting ``stop`` ends the
    wait for a stream that has dropped. ``quiet`` is that of `VideoFile`.
    """
    source: Source
    if isinstance(given, GivenFrames):
        source = TensorFrames(given, settings.fps, warn)
    elif isinstance(given, list):
        from .files.joined import Joined

        open_file = partial(_open_part, settings=settings, quiet=quiet)
        source = Joined(name_of(given), list(map(Path, given)), open_file, warn)
    elif settings.live and is_feed(given):
        source = _open_live(given, settings, warn, stop)
    elif "://" in given:
        raise VideoError(f"{redact(given)}: a stream needs --live (live=True in Python)")
    else:
        source = open_path(Path(given), settings.fps, warn, settings.lossless, quiet)
        source.read_date()
    return Reader(
        source,
        gray=settings.gray,
        scale=settings.scale,
        start=settings.start,
        end=settings.end,
        live=settings.live,
        skims=settings.may_repeat_frames,
        keeps_originals=settings.lossless,
    )


def open_path(
    path: Path,
    fps: Fraction | None = None,
    warn: Warn | None = None,
    full_depth: bool = False,
    quiet: bool = False,
) -> Source:
    """The source for a file or a folder. The last two arguments are those of `VideoFile`."""
    _check_exists(path)
    if path.is_dir() or path.suffix.lower() in TIFF_SUFFIXES:
        return Images(path, fps, warn)
    from .files.file import VideoFile

    return VideoFile(path, fps, warn, full_depth, quiet)


def _open_part(path: Path, warn: Warn | None, settings: Settings, quiet: bool) -> "VideoFile":
    from .files.file import VideoFile

    _check_exists(path)
    video = VideoFile(path, settings.fps, warn, settings.lossless, quiet)
    video.read_date()
    return video


def _check_exists(path: Path) -> None:
    if not path.exists():
        raise VideoError(f"{path}: no such file or folder")
    if not path.is_file() and not path.is_dir():
        raise VideoError(f"{path}: it is not a regular file; a pipe or a device needs --live")


def _open_live(
    text: str, settings: Settings, warn: Warn | None, stop: threading.Event | None
) -> Source:
    """A camera's number or device, a URL, ``-`` for standard input, or a named pipe."""
    from .live.connecting import Target
    from .live.packet_buffer import PacketBuffer
    from .live.stream import Stream

    name, fps = "pipe:0" if text == "-" else redact(text), settings.fps
    is_pipe = text == "-" or ("://" not in text and Path(text).is_fifo())
    stall_seconds = settings.limits.stall_seconds
    waits = settings.waits_at_start and not is_pipe
    live = partial(
        Live, name, patience=settings.reconnect, waits_at_start=waits, warn=warn, stop=stop
    )
    if "://" in text:
        target = Target(text, name, stall_seconds, settings.verify_tls)
    elif is_pipe:
        target = Target(
            name if text == "-" else f"file:{Path(text).absolute()}", name, stall_seconds
        )
    else:
        return live(partial(Camera, int(text) if text.isdecimal() else text, fps), real_time=True)
    buffer = PacketBuffer() if settings.clips or settings.clean else None
    connect = partial(Stream, target, fps, stop, buffer, settings.lossless)
    return live(connect, real_time=not target.is_pipe, buffer=buffer)

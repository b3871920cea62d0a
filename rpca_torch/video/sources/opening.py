"""Choosing the kind of source that an input needs.

Those that use PyAV are imported only when needed, and so after ``cv2``: with PyAV loaded first,
``cv2.imshow`` hangs.
"""

import os
import re
import threading
import warnings
from fractions import Fraction
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from ...falc.tensors import check_number
from ..addresses import redact
from ..errors import VideoError
from ..inputs import TIFF_SUFFIXES
from ..settings import Settings
from .camera import Camera
from .images import Images
from .live import Live
from .reader import Reader
from .source import Source, Warn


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

    It is uint8, or for footage of more than 8 bits float32 stretched over 0..1. ``start`` and
    ``end`` are in seconds, which ``fps`` gives meaning to where the input has no rate or a wrong
    one. An unreadable input raises `OSError`, and damage gives a warning.
    """
    check_number("scale", scale, positive=True)
    if end is not None and not end > start:
        raise ValueError(f"end must come after start, got start={start} and end={end}")
    rate = None if fps is None else Fraction(check_number("fps", float(fps), positive=True))
    source = open_path(Path(path), rate, full_depth=True)
    if start == 0 and end is None:
        source.warnings.clear()  # so far they are all about times, and none is used or returned
    reader = Reader(source, gray=gray, scale=scale, start=start, end=end)
    frames = torch.stack([torch.from_numpy(frame.image).permute(2, 0, 1) for frame in reader])
    for message in source.warnings:
        warnings.warn(f"{path}: {message}", stacklevel=2)
    return frames.contiguous()


def open_input(
    text: str, settings: Settings, warn: Warn | None = None, stop: threading.Event | None = None
) -> Reader:
    """Open an input as the user named it.

    ``warn`` is called with each warning as it arises, from any thread. Setting ``stop`` ends the
    wait for a stream that has dropped.
    """
    if "://" in text and not settings.live:
        raise VideoError(f"{redact(text)}: a stream needs --live")
    source = _open_live(text, settings, warn, stop) if settings.live else None
    return Reader(
        source or open_path(Path(text), settings.fps, warn),
        gray=settings.gray,
        scale=settings.scale,
        start=settings.start,
        end=settings.end,
        live=settings.live,
    )


def open_path(
    path: Path, fps: Fraction | None = None, warn: Warn | None = None, full_depth: bool = False
) -> Source:
    if not path.exists():
        raise VideoError(f"{path}: no such file or folder")
    if not path.is_file() and not path.is_dir():
        raise VideoError(f"{path}: it is not a regular file; a pipe or a device needs --live")
    if path.is_dir() or path.suffix.lower() in TIFF_SUFFIXES:
        return Images(path, fps, warn)
    from .file import VideoFile

    return VideoFile(path, fps, warn, full_depth)


def _open_live(
    text: str, settings: Settings, warn: Warn | None, stop: threading.Event | None
) -> Source | None:
    """A camera's number or device, a URL, ``-`` for standard input, or a named pipe."""
    from .connecting import Target
    from .stream import Stream

    name, fps = "pipe:0" if text == "-" else redact(text), settings.fps
    live = partial(Live, name, patience=settings.reconnect, warn=warn, stop=stop)
    if "://" in text:
        target = Target(text, name, settings.verify_tls, warn)
        return live(partial(Stream, target, fps), real_time=True)
    if text == "-" or Path(text).is_fifo():
        pipe = name if text == "-" else f"file:{Path(text).absolute()}"
        return live(partial(Stream, Target(pipe, name), fps), real_time=False)
    if text.isdecimal() or re.fullmatch(r"/dev/video\d+", text) or Path(text).is_char_device():
        return live(partial(Camera, int(text) if text.isdecimal() else text, fps), real_time=True)
    return None

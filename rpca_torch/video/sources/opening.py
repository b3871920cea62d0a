"""Choosing the kind of source that an input needs."""

from pathlib import Path

from ..errors import VideoError, redact
from ..settings import Settings
from .file import open_path
from .reader import Reader
from .stream import open_live


def open_input(text: str, settings: Settings) -> Reader:
    """Open an input as the user named it."""
    if "://" in text and not settings.live:
        raise VideoError(f"{redact(text)}: a stream needs --live")
    return Reader(
        open_live(text) if settings.live else open_path(Path(text)),
        gray=settings.gray,
        scale=settings.scale,
        start=settings.start,
        end=settings.end,
        live=settings.live,
    )

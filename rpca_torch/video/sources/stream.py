"""Live input: a camera, a URL or a pipe."""

from pathlib import Path

from .file import Capture, open_path
from .source import Source


def open_live(text: str) -> Source:
    """A camera index, a URL, ``-`` for standard input, or a path."""
    if text == "-":
        return Capture("pipe:0")
    if text.isdecimal():
        return Capture(int(text))
    if "://" in text:
        return Capture(text)
    path = Path(text)
    return Capture(str(path.absolute())) if path.is_fifo() else open_path(path)

"""From the inputs as they were typed to one name for each video. Nothing here imports torch."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

_VIDEO = re.compile(
    r".*\.(3gp|asf|avi|dav|flv|h?26[45]|hevc|m2ts|m4v|mjpe?g|mkv|mov|mp4|mpe?g|mts|mxf|ogv|ts|vob"
    r"|webm|wmv|y4m)",
    re.IGNORECASE | re.DOTALL,
)
_IMAGE = re.compile(r".*\.(bmp|jpe?g|p[gp]m|png|tiff?|webp)", re.IGNORECASE | re.DOTALL)
_OURS = re.compile(
    r".*\.(background|foreground|compare|mask|clip-\d{4,})\.(mp4|mkv|png)", re.DOTALL
)


def find_inputs(texts: Sequence[str]) -> list[str]:
    """Expand wildcards that the shell has left, as on Windows, and folders of videos."""
    return [
        name for text in texts for match in _matches(text) for name in _videos(match) or [match]
    ]


def _matches(text: str) -> list[str]:
    if os.path.lexists(text) or "://" in text:
        return [text]
    found = glob.glob(text, recursive=True)  # noqa: PTH207 (Path.glob takes no absolute pattern)
    return sorted(name for name in found if not _OURS.fullmatch(name)) or [text]


def _videos(folder: str) -> list[str]:
    """The videos in a folder and below it, unless it is a folder of images with a stray video.

    Hidden files and our own outputs are left out.
    """
    videos, images = list[str](), 0
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if name[0] != "."]
        names = [name for name in files if name[0] != "." and not _OURS.fullmatch(name)]
        videos += [str(Path(parent, name)) for name in names if _VIDEO.fullmatch(name)]
        images += sum(1 for name in names if parent == folder and _IMAGE.fullmatch(name))
    return sorted(videos) if images <= 2 * len(videos) else []

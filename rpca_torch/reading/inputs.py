"""From the inputs as they were typed to one name for each video. Nothing here imports torch."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import UsageError
from ..folder.ownership import outputs_among
from ..settings import Settings

_VIDEO = re.compile(
    r".*\.(3g2|3gpp?|asf|av1|avc|avi|dav|divx|dv|f4v|flv|h?26[3-6]|hevc|ivf|m[124]v|m2ts?|mj2"
    r"|mjpe?g|mkv|mov|mp4|mpe|mpe?g|mpv|mts|mxf|nut|obu|og[mv]|qt|rm|rmvb|ts|vob|vro|webm|wmv|wtv"
    r"|y4m)",
    re.IGNORECASE | re.DOTALL,
)
TIFF_SUFFIXES = {".btf", ".stk", ".tf8", ".tif", ".tiff"}
IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".webp", *TIFF_SUFFIXES}


def find_inputs(texts: Sequence[str]) -> list[str]:
    """Expand wildcards that the shell has left, as on Windows, and folders of videos."""
    return [
        name for text in texts for match in _matches(text) for name in _videos(match) or [match]
    ]


def group_inputs(names: list[str], settings: Settings) -> tuple[list[str | list[str]], Settings]:
    """The recordings that the names make up, and the settings with the count of cameras.

    Cameras do not wait, so if there is one, all the inputs run side by side.
    """
    feeds = [name for name in names if is_feed(name)] if settings.live else []
    if settings.join and (feeds or any("://" in name or os.path.isdir(name) for name in names)):  # noqa: PTH112
        raise UsageError("--join takes video files, or folders of them")
    if settings.join:
        return [names], settings
    return [*names], replace(settings, cameras=len(names) if feeds else 1)


def is_video_name(path: Path) -> bool:
    return bool(_VIDEO.fullmatch(path.name))


def is_feed(text: str) -> bool:
    """Whether, with ``--live``, it names a camera, a stream or a pipe."""
    if "://" in text or text == "-" or re.fullmatch(r"(/dev/video)?\d+", text):
        return True
    return Path(text).is_fifo() or Path(text).is_char_device()


def is_known(text: str) -> bool:
    """Whether it is a URL, a camera's number or ``-``, or names or matches existing files."""
    if "://" in text:
        return bool(re.match(r"[A-Za-z][\w+.-]*://", text))
    return text == "-" or text.isdecimal() or os.path.lexists(_matches(text)[0])


def _matches(text: str) -> list[str]:
    if os.path.lexists(text) or "://" in text:
        return [text]
    found = glob.glob(text, recursive=True)  # noqa: PTH207 (Path.glob takes no absolute pattern)
    ours = outputs_among(map(Path, found))
    return sorted(name for name in found if Path(name) not in ours) or [text]


def videos_in(folder: str | Path) -> list[str]:
    """The videos in a folder and below it, less hidden files and our own outputs."""
    return sorted(str(path) for path in _files(folder) if is_video_name(path))


def images_in(folder: Path) -> list[Path]:
    """The images in a folder itself, less hidden files and our own outputs."""
    images = [path for path in folder.iterdir() if path.suffix.lower() in IMAGE_SUFFIXES]
    return sorted(filter(Path.is_file, _users_own(images)))


def _videos(text: str) -> list[str]:
    """Those of a folder, unless it is a folder of images with a stray video."""
    files, folder = list(_files(text)), Path(text)
    videos = sorted(str(path) for path in files if is_video_name(path))
    images = sum(path.parent == folder and path.suffix.lower() in IMAGE_SUFFIXES for path in files)
    return videos if images <= 2 * len(videos) else []


def _files(folder: str | Path) -> Iterator[Path]:
    """Each folder is gone through once, and links last, so that a file keeps its own name."""
    tops, seen = [folder], set(Path(os.path.realpath(folder)).parents)
    for top in tops:
        for parent, folders, files in os.walk(top):
            if (real := Path(parent).resolve()) in seen:
                folders.clear()
                continue
            seen.add(real)
            folders[:] = sorted(name for name in folders if name[0] != ".")
            tops += filter(os.path.islink, (Path(parent, name) for name in folders))
            yield from _users_own([Path(parent, name) for name in files])


def _users_own(paths: list[Path]) -> list[Path]:
    """Those that are neither hidden nor our outputs."""
    ours = outputs_among(paths)
    return [path for path in paths if path.name[0] != "." and path not in ours]

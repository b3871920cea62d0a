"""Telling our outputs from a user's own files, which may be named alike."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from .adoption import adopt, by_stem
from .kinds import parse_name
from .locks import folder_locked
from .record import open_record, record_path

DIGEST_NAME = "digest.mp4"
DIGEST_MARK = "rpca-video digest"
"""The comment among a digest's tags."""


def is_digest(path: Path) -> bool:
    """It belongs to no input, so the record does not know it."""
    if path.name != DIGEST_NAME:
        return False
    import av  # not for --help

    with suppress(OSError, av.FFmpegError), av.open(f"file:{path}", format="mp4") as container:
        return container.metadata.get("comment") == DIGEST_MARK
    return False


def outputs_among(paths: Iterable[Path]) -> set[Path]:
    """Those that a run has written. A folder is looked at once, if any name suggests it."""
    suspects = defaultdict[Path, set[str]](set)
    digests = set()
    for path in paths:
        if parse_name(path.name):
            suspects[path.parent].add(path.name)
        elif is_digest(path):
            digests.add(path)
    return digests | {
        folder / name
        for folder, names in suspects.items()
        for name in names & _outputs_in(folder, by_stem(names))
    }


def _outputs_in(folder: Path, stems: Iterable[str]) -> set[str]:
    recorded = _recorded(folder)
    ours = set().union(*recorded.values())
    if unknown := set(stems) - recorded.keys():
        groups = by_stem(entry.name for entry in os.scandir(folder))
        for entry in filter(None, (adopt(folder, stem, groups.get(stem, ())) for stem in unknown)):
            ours |= entry.files | entry.outdated
    return ours


def _recorded(folder: Path) -> dict[str, set[str]]:
    if record_path(folder).exists():
        with suppress(OSError), ExitStack() as stack:
            with suppress(OSError):  # nobody writes to a folder that is read-only
                stack.enter_context(folder_locked(folder))
            return stack.enter_context(open_record(folder)).names()
    return {}

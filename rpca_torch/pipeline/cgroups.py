"""The memory limit that Linux puts on a process: by a container, by systemd or by Slurm."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_LIMIT_FILES = "memory.max", "memory.high", "memory.limit_in_bytes"
"""Those of cgroup v2, which kills above the first and throttles above the second, and of v1."""
_INHERITED_LIMIT = re.compile(r"^hierarchical_memory_limit (\d+)$", re.MULTILINE)
"""In v1's ``memory.stat``. It also counts the ancestors that a container cannot see."""


def memory_limit(root: Path = Path("/")) -> float:
    """The least limit in bytes of this process's cgroup and its ancestors, or infinity.

    ``root`` is the folder that holds ``proc`` and ``sys``.
    """
    limits = []
    for folder in _folders(root):
        limits += [_read(folder / name).strip() for name in _LIMIT_FILES]
        limits += _INHERITED_LIMIT.findall(_read(folder / "memory.stat"))
    return min((int(text) for text in limits if text.isdecimal()), default=math.inf)


def _folders(root: Path) -> Iterator[Path]:
    """The folders of the process's cgroup and of its ancestors, as far as they are mounted."""
    groups = {}
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    for kind, top, mount_point in _mounts(root):
        # A container without a namespace knows its group's full path, but mounts only that group.
        if kind in groups and groups[kind].is_relative_to(top):
            below = groups[kind].relative_to(top)
            if ".." not in below.parts:
                yield from (mount_point / each for each in (below, *below.parents))


def _mounts(root: Path) -> Iterator[tuple[str, str, Path]]:
    """For each mount that may hold limits: its type, the cgroup at its top, and its folder."""
    for line in _read(root / "proc/self/mountinfo").split("\n"):
        mount, _, file_system = line.partition(" - ")
        kind, *details = file_system.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in details[-1].split(",")):
            top, folder = map(_unescape, mount.split(" ")[3:5])
            yield kind, top, root / folder.lstrip("/")


def _unescape(field: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""

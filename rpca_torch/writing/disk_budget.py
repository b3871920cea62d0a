"""``--max-disk``: removing a live run's oldest clips."""

import os
import time
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from ..folder.kinds import kind_of
from ..folder.record import Record

_LEAST_PAUSE = 1.0
"""Between two checks, in seconds."""
_PATIENCE = 20
"""A check is followed by a pause of so many times its length, as a folder may be large."""


class DiskBudget:
    """For all that some cameras have written into one folder, in this run and in earlier ones.

    The cameras' threads share it, and the folder's lock keeps their checks apart.
    """

    def __init__(
        self,
        folder: Path,
        cameras: Collection[str],
        most_bytes: int,
        record: Callable[[], AbstractContextManager[Record]],
    ) -> None:
        self._folder = folder
        self._cameras = cameras
        self._most_bytes = most_bytes
        self._record = record
        self._is_own: dict[str, bool] = {}
        """For each stem in the record, whether a live run on one of the cameras wrote it."""
        self._next_check = 0.0
        self.in_use: set[Path] = set()
        """The clips that are being written."""

    def reconsider(self, stem: str) -> None:
        """The record has a new entry for this stem."""
        self._is_own.pop(stem, None)

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next_check

    def enforce(self) -> bool:
        """Remove finished clips, the oldest first, until the rest fits. Return whether it does."""
        began = time.monotonic()
        with self._record() as record:
            files = self._own_files(record)
            excess = sum(facts.st_size for _, _, facts in files) - self._most_bytes
            for stem, path, facts in sorted(files, key=lambda file: (file[2].st_mtime, file[1])):
                if excess > 0 and kind_of(path.name) == "clips" and path not in self.in_use:
                    with suppress(PermissionError):  # on Windows, a player has it open
                        path.unlink(missing_ok=True)
                        record.forget_files(stem, [path.name])
                        excess -= facts.st_size
        self._next_check = began + max(_LEAST_PAUSE, _PATIENCE * (time.monotonic() - began))
        return excess <= 0

    def _own_files(self, record: Record) -> list[tuple[str, Path, os.stat_result]]:
        files = []
        for stem, names in record.names().items():
            if stem not in self._is_own and (entry := record.entry(stem)):
                is_live = bool(entry.settings.get("live"))
                self._is_own[stem] = is_live and entry.name in self._cameras
            for name in names if self._is_own.get(stem) else ():
                with suppress(FileNotFoundError):
                    files.append((stem, self._folder / name, (self._folder / name).lstat()))
        return files

"""Keeping the runs that share an output folder out of each other's way."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

OWN_FOLDER = ".rpca-video"
"""Within an output folder. It holds the record and the locks."""
_POLL_SECONDS = 0.01


@contextmanager
def folder_locked(folder: Path) -> Iterator[None]:
    """Hold this, and only briefly, to use the record or to take or give up a `Reservation`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / OWN_FOLDER).mkdir(exist_ok=True)
    with FileLock(folder / OWN_FOLDER / "lock").acquire(poll_interval=_POLL_SECONDS):
        yield


def leave_no_trace(folder: Path) -> None:
    """Remove the folder's lock if nothing is recorded or reserved, as after a run that failed."""
    own = folder / OWN_FOLDER
    with suppress(OSError):
        if {path.name for path in own.iterdir()} <= {"lock"}:
            (own / "lock").unlink(missing_ok=True)
            own.rmdir()


class Reservation:
    """Locks on some names, such as a stem and an input. The system frees those of a killed run."""

    def __init__(self, folder: Path, *names: str) -> None:
        digests = (hashlib.sha256(os.fsencode(name)).hexdigest()[:24] for name in names)
        paths = (folder / OWN_FOLDER / f"{digest}.lock" for digest in digests)
        self._locks = [FileLock(path, thread_local=False) for path in paths]

    @classmethod
    def of_stem(cls, folder: Path, stem: str, *more: str) -> "Reservation":
        return cls(folder, stem.casefold(), *more)  # as many file systems ignore case

    def take(self) -> bool:
        """All of them, or none if another run has one."""
        try:
            for lock in self._locks:
                lock.acquire(blocking=False)
        except Timeout:
            self.give_up()
            return False
        return True

    def give_up(self) -> None:
        for lock in self._locks:
            if lock.is_locked:
                lock.release()
                Path(lock.lock_file).unlink(missing_ok=True)

    def is_free(self) -> bool:
        is_free = self.take()
        self.give_up()
        return is_free

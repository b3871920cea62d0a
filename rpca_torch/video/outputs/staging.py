"""Outputs that appear under their final names only when all of them are whole."""

import glob
import itertools
import os
import secrets
from pathlib import Path
from types import TracebackType

from ..errors import VideoError


class Staging:
    """Hands out hidden paths to write to, and renames them if the ``with`` block succeeds."""

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}
        self._outdated: set[Path] = set()

    def draft(self, final: Path, in_place: bool = False) -> Path:
        """Create the stand-in for ``final`` now, so that an unwritable folder shows at once."""
        final.parent.mkdir(parents=True, exist_ok=True)
        if in_place:
            final.unlink(missing_ok=True)  # a link is replaced, as by a rename, and not followed
            return final
        prefix = f".{final.name}."
        for stale in final.parent.glob(f"{glob.escape(prefix)}????????.partial"):
            stale.unlink(missing_ok=True)  # left by a run that was killed
        self._drafts[final] = partial_name(final)
        self._drafts[final].touch()
        return self._drafts[final]

    def withdraw(self, final: Path) -> None:
        """Take back a `draft`, and remove what was written to it."""
        self._drafts.pop(final, final).unlink(missing_ok=True)

    def outdate(self, paths: list[Path]) -> None:
        """Remove these files of an earlier run on success, unless they have a stand-in."""
        self._outdated.update(paths)

    def __enter__(self) -> "Staging":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._publish()
        finally:
            for draft in self._drafts.values():
                draft.unlink(missing_ok=True)

    def _publish(self) -> None:
        """Windows neither replaces nor removes a file that another program has open."""
        for draft in self._drafts.values():
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        locked = []
        for final, draft in self._drafts.items():
            try:
                draft.replace(final)
            except PermissionError:
                draft.replace(spare := _spare_name(final))
                locked.append(f"{final} could not be replaced, so the new one is {spare.name}")
        for path in sorted(self._outdated - self._drafts.keys()):
            try:
                path.unlink(missing_ok=True)
            except PermissionError:
                locked.append(f"{path} is of an earlier run, and could not be removed")
        if locked:
            raise VideoError(f"{'; '.join(locked)}. Is it open in another program?")


def partial_name(final: Path) -> Path:
    return final.with_name(f".{final.name}.{secrets.token_hex(4)}.partial")


def _spare_name(final: Path) -> Path:
    numbers = itertools.chain([""], itertools.count(2))
    names = (final.with_suffix(f".new{number}{final.suffix}") for number in numbers)
    return next(itertools.filterfalse(os.path.lexists, names))

"""Outputs that appear under their final names only when all of them are whole."""

import itertools
import os
import re
import secrets
from collections.abc import Callable
from pathlib import Path
from types import TracebackType

from ..errors import VideoError

_DRAFT = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial", re.DOTALL)


class Staging:
    """Hands out hidden paths to write to, and renames them if the ``with`` block succeeds."""

    def __init__(self, note: Callable[[Path], None] = lambda path: None) -> None:
        """``note`` is told of each file as it gets its final name."""
        self._note = note
        self.published: list[Path] = []
        """The files that have been renamed into place."""
        self._drafts: dict[Path, Path] = {}
        self._outdated: set[Path] = set()

    def draft(self, final: Path, in_place: bool = False) -> Path:
        """Create the stand-in for ``final`` now, so that an unwritable folder shows at once."""
        final.parent.mkdir(parents=True, exist_ok=True)
        if in_place:
            final.unlink(missing_ok=True)  # a link is replaced, as by a rename, and not followed
            self._note(final)
            return final
        if final in self._drafts:
            self.withdraw(final)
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
                placed = draft.replace(final)
            except PermissionError:
                placed = draft.replace(spare_name(final, "new"))
                locked.append(f"{final} could not be replaced, so the new one is {placed.name}")
            self.published.append(placed)
            self._note(placed)
        for path in sorted(self._outdated - self._drafts.keys()):
            try:
                path.unlink(missing_ok=True)
            except PermissionError:
                locked.append(f"{path} is of an earlier run, and could not be removed")
        if locked:
            raise VideoError(f"{'; '.join(locked)}. Is it open in another program?")


def partial_name(final: Path) -> Path:
    return final.with_name(f".{final.name}.{secrets.token_hex(4)}.partial")


def final_name(name: str) -> str | None:
    """What a draft of this name was to become, or None if it is no draft."""
    match = _DRAFT.fullmatch(name)
    return match and match[1]


def spare_name(final: Path, word: str) -> Path:
    numbers = itertools.chain([""], itertools.count(2))
    names = (final.with_suffix(f".{word}{number}{final.suffix}") for number in numbers)
    return next(itertools.filterfalse(os.path.lexists, names))

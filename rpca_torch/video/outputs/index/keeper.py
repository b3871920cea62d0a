"""Writing the index, and keeping it current while cameras run."""

import json
import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from html import unescape
from pathlib import Path

from ..staging import Staging
from .catalogue import TABLE, read_folder
from .page import MARK, render

_POLL_SECONDS = 0.5


class Index:
    """``names`` are a run's inputs by their stems. Someone else's page is never replaced."""

    def __init__(
        self, folder: Path, names: Mapping[str, str], warn: Callable[[str, str], None]
    ) -> None:
        self._folder, self._names, self._warn, self.path = (
            folder,
            names,
            warn,
            folder / "index.html",
        )
        if self.path.exists() and MARK not in _text(self.path):
            warn(str(self.path), "it is not ours, so the events are in rpca-index.html")
            self.path = folder / "rpca-index.html"
        earlier, inputs = _failures(_text(self.path)), set(names.values())
        self.failures = {
            name: cause for name, cause in earlier.items() if name not in inputs and _is_there(name)
        }
        """The cause for each input that failed, in this run or in an earlier one."""

    def write(self, is_live: bool = False) -> None:
        with Staging() as staging:
            draft = staging.draft(self.path)
            recordings, unread = read_folder(self._folder, self._names)
            page = render(self._folder.resolve().name, recordings, self.failures | unread, is_live)
            draft.write_text(page, encoding="utf-8", errors="replace")

    @contextmanager
    def kept_current(self) -> Iterator[None]:
        thread = threading.Thread(
            target=self._follow, args=(over := threading.Event(),), daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def _follow(self, over: threading.Event) -> None:
        tables, shown, has_warned = (
            [self._folder / (stem + TABLE) for stem in self._names],
            None,
            False,
        )
        while not over.wait(_POLL_SECONDS):
            try:
                state = (
                    [table.stat().st_size for table in tables if table.exists()],
                    len(self.failures),
                )
                if state != shown and state[0]:
                    self.write(is_live=True)
                shown = state
            except OSError as error:
                if not has_warned:
                    self._warn(str(self.path), f"it cannot be kept current: {error}")
                has_warned = True


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace")
    return ""


def _failures(page: str) -> dict[str, str]:
    """Those that an earlier index lists. No other file remembers them."""
    with suppress(ValueError, TypeError):
        if found := re.search(r'<meta name="failures" content="([^"]*)">', page):
            return {str(name): str(cause) for name, cause in json.loads(unescape(found[1]))}
    return {}


def _is_there(name: str) -> bool:
    return os.path.lexists(name) and not name.endswith(TABLE)

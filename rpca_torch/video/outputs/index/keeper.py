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

_NAME, _SPARE_NAME = "index.html", "rpca-index.html"
_POLL_SECONDS = 0.5


class Index:
    """``names`` are a run's inputs by their stems. Someone else's page is never replaced."""

    def __init__(
        self, folder: Path, names: Mapping[str, str], warn: Callable[[str, str], None]
    ) -> None:
        self._folder, self._names, self._warn = folder, names, warn
        self.path = folder / _NAME
        if self.path.exists() and MARK not in _text(self.path):
            warn(str(self.path), f"it is not ours, so the events are in {_SPARE_NAME}")
            self.path = folder / _SPARE_NAME
        inputs = set(map(os.path.realpath, names.values()))
        self.failures = {
            name: cause
            for name, cause in _failures(_text(self.path)).items()
            if os.path.lexists(name) and os.path.realpath(name) not in inputs
        }
        """The cause for each input that failed, in this run or in an earlier one."""

    @staticmethod
    def is_in(folder: Path) -> bool:
        return any(MARK in _text(folder / name) for name in (_NAME, _SPARE_NAME))

    def write(self, is_live: bool = False) -> None:
        with Staging() as staging:
            draft = staging.draft(self.path)
            recordings, unread = read_folder(self._folder, self._names)
            stems = [stem for stem in self._names if is_live and not self._table(stem).exists()]
            waiting = {self._names[stem]: "no frame has come from it yet" for stem in stems}
            problems = waiting | unread | self.failures
            page = render(self._folder.resolve().name, recordings, problems, is_live)
            draft.write_text(page, encoding="utf-8", errors="replace")

    @contextmanager
    def kept_current(self) -> Iterator[None]:
        over = threading.Event()
        thread = threading.Thread(target=self._follow, args=(over,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def _follow(self, over: threading.Event) -> None:
        shown, has_warned = None, False
        while not over.wait(_POLL_SECONDS):
            try:
                tables = filter(Path.exists, map(self._table, self._names))
                state = [table.stat().st_size for table in tables], len(self.failures)
                if state != shown:
                    self.write(is_live=True)
                shown = state
            except OSError as error:
                if not has_warned:
                    self._warn(str(self.path), f"it cannot be kept current: {error}")
                has_warned = True

    def _table(self, stem: str) -> Path:
        return self._folder / (stem + TABLE)


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace")
    return ""


def _failures(page: str) -> dict[str, str]:
    """The inputs that an earlier index lists as failed. No other file remembers them."""
    with suppress(ValueError, TypeError):
        if found := re.search(r'<meta name="failures" content="([^"]*)">', page):
            listed = ((str(name), str(cause)) for name, cause in json.loads(unescape(found[1])))
            return {name: cause for name, cause in listed if not name.endswith(TABLE)}
    return {}

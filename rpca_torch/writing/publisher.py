"""Writing a folder's ``events.csv``, its index and its digest, all from its record."""

import os
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ..errors import UsageError, VideoError
from ..folder.ownership import DIGEST_NAME, is_digest
from ..folder.record import record_path
from ..settings import Settings
from . import overview
from .catalogue import catalogue
from .output_folder import OutputFolder
from .pages.index import INDEX_NAMES, is_index, render
from .staging import Staging

_POLL_SECONDS = 0.5


def writes_index(settings: Settings, many: bool) -> bool:
    """Whether a run makes the index, or finds one that it must keep true."""
    is_asked = settings.report and (many or settings.live or settings.join)
    return is_asked or any(is_index(settings.output / name) for name in INDEX_NAMES)


class Publisher:
    """Makes what the run asks for, and keeps true what an earlier run has made."""

    def __init__(
        self,
        folder: OutputFolder,
        settings: Settings,
        many: bool,
        names: Collection[str],
        warn: Callable[[str, str], None],
    ) -> None:
        """``names`` are the run's inputs. With ``many``, they are a batch."""
        self._folder = folder
        self._settings = settings
        self._names = names
        self._warn = warn
        self._gathers = many and settings.lists_events and settings.cameras == 1
        self._index = folder.index
        if self._index and self._index.name != INDEX_NAMES[0]:
            usual = folder.path / INDEX_NAMES[0]
            warn(str(usual), f"it is not ours, so the events are in {self._index.name}")
        self.written: set[Path] = set()

    def check_digest(self) -> None:
        """Raise `UsageError` if the digest that is asked for would replace a file of the user's."""
        path = self._folder.path / DIGEST_NAME
        if not self._settings.digest:
            return
        if self._folder.is_input(path):
            raise UsageError(f"{path} is an input, so it is never overwritten: choose another -o")
        if os.path.lexists(path) and not (self._settings.overwrite or is_digest(path)):
            raise UsageError(f"{path} is not ours: move it away, or pass --overwrite")

    def publish_digest(self) -> None:
        from .digest import write_digest  # a scan needs no encoder otherwise

        path = self._folder.path / DIGEST_NAME
        with self._folder.record() as record:
            listings = catalogue(self._folder.path, record.entries())
        if write_digest(path, listings, partial(self._warn, str(path))):
            self.written.add(path)

    def note(self, name: str, failure: str | None) -> None:
        """Remember for the index why an input has failed, or that it has not."""
        if self._index:
            with self._folder.record() as record:
                record.put_failure(name, failure)

    def publish(self, live_since: int | None = None) -> None:
        """While cameras run, ``live_since`` is the last serial number from before they began."""
        folder, table = self._folder.path, self._folder.path / overview.NAME
        if not (self._index or table.is_file() or (self._gathers and record_path(folder).exists())):
            return
        with self._folder.record() as record:
            listings = catalogue(folder, record.entries())
            if self._index:
                problems = {
                    name: cause
                    for name, cause in record.failures().items()
                    if name in self._names or os.path.lexists(name)
                }
                if live_since is not None:
                    begun = {each.name for each in listings if each.serial > live_since}
                    waiting = (name for name in self._names if name not in begun)
                    problems = dict.fromkeys(waiting, "no frame has come from it yet") | problems
                page = render(folder.resolve().name, listings, problems, live_since is not None)
                with Staging() as staging:
                    staging.draft(self._index).write_text(page, "utf-8", "replace")
                self.written.add(self._index)
            before = overview.read_overview(table)
            if before is None and not (self._gathers and listings):
                return
            if before is None and os.path.lexists(table) and not self._settings.overwrite:
                raise VideoError(
                    f"{table} is not an events table: move it away, or pass --overwrite"
                )
            was_recorded = self._folder.had_record or table in self.written
            if copy := overview.write_overview(table, listings, before or [], was_recorded):
                self._warn(str(table), f"some rows are in no table now; {copy.name} has them")
            self.written.add(table)

    @contextmanager
    def kept_current(self) -> Iterator[None]:
        """Publish again whenever the record changes, as it does with each event of a camera."""
        if self._index is None and not (self._folder.path / overview.NAME).exists():
            yield
            return
        with self._folder.record() as record:
            since = max((entry.serial for entry in record.entries()), default=0)
        over = threading.Event()
        thread = threading.Thread(target=self._follow, args=(since, over), daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def _follow(self, since: int, over: threading.Event) -> None:
        path, shown, has_warned = record_path(self._folder.path), None, False
        while not over.wait(_POLL_SECONDS):
            try:
                revision = _revision(path)
                if revision != shown:
                    self.publish(since)
                shown = revision
            except OSError as error:
                if not has_warned:
                    self._warn(str(self._folder.path), f"its index cannot be kept current: {error}")
                has_warned = True


def _revision(record: Path) -> bytes:
    """SQLite's header, which counts the changes to the file."""
    try:
        with record.open("rb") as file:
            return file.read(100)
    except FileNotFoundError:
        return b""

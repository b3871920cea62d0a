"""A run's use of its output folder, which other runs may be using too."""

import itertools
import os
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import VideoError
from ..folder.adoption import adopt, by_stem, failures_in
from ..folder.kinds import KINDS, file_name, parse_name
from ..folder.locks import Reservation, folder_locked, leave_no_trace
from ..folder.record import Entry, Record, open_record, real_path, record_path
from ..reading.fingerprint import Fingerprint
from ..reading.inputs import is_feed
from ..reading.opening import name_of
from ..reading.source import Warn
from ..settings import Settings
from .claim import Claim
from .disk_budget import DiskBudget
from .pages.index import INDEX_NAMES, index_in, is_index
from .staging import final_name
from .stems import propose_stems

_POLL_SECONDS = 0.2


class Busy(Exception):
    """Another run is at work on this input, or on its stem."""


class OutputFolder:
    """Gives each input its stem, and its `Claim` on the outputs. It may be pickled for a worker."""

    def __init__(
        self,
        inputs: Sequence[str | list[str]],
        settings: Settings,
        protected: Collection[Path],
        has_index: bool,
    ) -> None:
        """``protected`` are the resolved paths of all that the run reads."""
        self.path = settings.output
        self.index = index_in(self.path) if has_index else None
        self._inputs = inputs
        self._settings = settings
        self._protected = protected
        self._stems: list[str] = []
        """The stem that each input would like."""
        self._reserved: set[str] = set()
        self._made_folders: list[Path] = []
        self.had_record = record_path(self.path).exists()
        """Whether it had one before this run."""
        self._budget: DiskBudget | None = None
        if settings.max_disk is not None:
            cameras = {name_of(given) for given in inputs}
            self._budget = DiskBudget(self.path, cameras, settings.max_disk, self.record)

    def is_input(self, path: Path) -> bool:
        return path.resolve() in self._protected

    @contextmanager
    def record(self) -> Iterator[Record]:
        with folder_locked(self.path), open_record(self.path) as record:
            yield record

    def open(self) -> None:
        """Bring the record up to date with the files. This lists the folder, once for the run."""
        self._made_folders = [each for each in (self.path, *self.path.parents) if not each.exists()]
        if self._made_folders:
            self._stems = propose_stems(self._inputs, self._settings, lambda stem: None)
        else:
            with self.record() as record:
                self._take_stock(record)
                self._stems = propose_stems(self._inputs, self._settings, record.entry)
        self._reserved = {stem.casefold() for stem in self._stems}

    def close(self) -> None:
        """Remove the drafts of killed workers, and whatever was made for nothing."""
        with suppress(OSError):
            if self.path.is_dir():
                with folder_locked(self.path):
                    self._sweep(os.listdir(self.path))  # noqa: PTH208 (names are enough)
            leave_no_trace(self.path)
            for folder in self._made_folders:
                folder.rmdir()

    @contextmanager
    def claim(self, number: int, warn: Warn, waits: bool) -> Iterator[Claim]:
        """Reserve the input of this number, and a stem. Unless it ``waits``, may raise `Busy`."""
        given = self._inputs[number]
        names = [given] if isinstance(given, str) else given
        is_camera = self._settings.live and is_feed(names[0])
        has_told = False
        while True:
            size, digest = Fingerprint() if is_camera else Fingerprint.of(names)
            place = "" if is_camera else real_path(names[0])
            now = Entry(self._stems[number], name_of(given), place, size, digest)
            now.settings["output"] = str(self.path)
            with self.record() as record:
                now.stem, earlier, news = self._choose_stem(record, now)
                reservation = Reservation.of_stem(self.path, now.stem, *filter(None, [place]))
                if reservation.take():
                    break
            if is_camera:
                raise VideoError(
                    f"{now.name}: another run is writing {self.path / now.stem}.*: "
                    "pass --skip-existing to record beside it"
                )
            if not waits:
                raise Busy
            if not has_told:
                warn("another run is at work on it, so this one waits")
            has_told = True
            time.sleep(_POLL_SECONDS)
        try:
            if news:
                warn(news)
            index_name = self.index.name if self.index else ""
            yield Claim(
                now,
                earlier,
                self._settings,
                self._protected,
                self.record,
                warn,
                self._budget,
                index_name,
            )
        finally:
            with folder_locked(self.path):
                reservation.give_up()

    def _choose_stem(self, record: Record, now: Entry) -> tuple[str, Entry | None, str]:
        """A stem for the input, what is recorded under it, and any warning.

        With ``--skip-existing``, that is the stem of the input's own outputs, or else a free one.
        """
        if not self._settings.skip_existing:
            return now.stem, self._entry(record, now.stem), ""
        known = record.entries_of(now.place, now.digest) if now.place else []
        known = [each for each in known if self._is_of_this_mode(each)]
        if own := [each for each in known if _is_same_input(each, now)]:
            best = max(own, key=lambda each: (each.stem == now.stem, each.place == now.place))
            return best.stem, best, ""
        changed = [each.stem for each in known if each.place == now.place]
        news = (
            f"it has changed since {changed[-1]}.json was written, or that run broke off, "
            "so it is done anew"
            if changed
            else ""
        )
        others = (f"{now.stem}-{number}" for number in itertools.count(2))
        spare = (stem for stem in others if stem.casefold() not in self._reserved)
        for stem in itertools.chain([now.stem], spare):
            entry = self._entry(record, stem)
            if not now.place:  # a camera never shows the same again
                if entry is None and self._is_unused(stem):
                    break
            elif entry is None or _is_same_input(entry, now, has_its_stem=True):
                break
        return stem, entry, news

    def _is_of_this_mode(self, entry: Entry) -> bool:
        return bool(entry.settings.get("join")) == self._settings.join

    def _is_unused(self, stem: str) -> bool:
        return not self._files_of(stem) and Reservation.of_stem(self.path, stem).is_free()

    def _entry(self, record: Record, stem: str) -> Entry | None:
        """Where a file system ignores case, the stem may lead to another's files."""
        return record.entry(stem) or adopt(self.path, stem, self._files_of(stem))

    def _files_of(self, stem: str) -> set[str]:
        """Of each kind, the first that exists."""
        names = {file_name(stem, kind, lossless=flag) for kind in KINDS for flag in (False, True)}
        return {name for name in names if os.path.lexists(self.path / name)}

    def _take_stock(self, record: Record) -> None:
        listing = os.listdir(self.path)  # noqa: PTH208 (names are enough)
        self._sweep(listing)
        if not record_path(self.path).exists():
            for page in filter(is_index, (self.path / name for name in INDEX_NAMES)):
                for name, cause in failures_in(page.read_text("utf-8", "replace")).items():
                    record.put_failure(name, cause)
        present, recorded = by_stem(listing), record.names()
        for stem, names in recorded.items():
            gone = names.difference(present.get(stem, ()))
            if gone == names and self._is_unused(stem):
                record.remove(stem)
            elif gone and Reservation.of_stem(self.path, stem).is_free():
                record.forget_files(stem, gone)
        unknown = (adopt(self.path, stem, present[stem]) for stem in present.keys() - recorded)
        for entry in sorted(filter(None, unknown), key=_age):
            record.put(entry)

    def _sweep(self, listing: Sequence[str]) -> None:
        """Remove the drafts that nobody is writing. The caller holds the folder's lock."""
        for name in listing:
            if (final := final_name(name)) is not None:
                parsed = parse_name(final)
                is_common = final in (*INDEX_NAMES, "events.csv")
                if is_common or (parsed and Reservation.of_stem(self.path, parsed.stem).is_free()):
                    (self.path / name).unlink(missing_ok=True)


def _age(entry: Entry) -> tuple[int, str]:
    """``STEM-2`` was written after ``STEM``, and ``STEM-10`` after both."""
    return len(entry.stem), entry.stem


def _way_to(entry: Entry) -> str:
    """From the output folder to the input, as its run has named the two."""
    with suppress(ValueError):  # they are on two drives
        return os.path.relpath(entry.name, entry.settings.get("output", "."))
    return entry.name


def _is_same_input(earlier: Entry, now: Entry, has_its_stem: bool = False) -> bool:
    """A recording may have been moved since, and a camera's card may reuse its name."""
    if Fingerprint(now.size, now.digest).contradicts(earlier.size, earlier.digest):
        return False
    if earlier.place and (earlier.name == now.name or _way_to(earlier) == _way_to(now)):
        return True  # also if it was copied, together with its output folder
    try:
        return Path(earlier.place or "\0").samefile(now.place)
    except (OSError, ValueError):  # one of the two is gone, or was never known
        return has_its_stem or Path(earlier.place).name == Path(now.place).name

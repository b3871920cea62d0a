"""One input's claim on its outputs: which to write, and noting them in the folder's record."""

import itertools
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path

from ..errors import VideoError
from ..folder.kinds import EVENT_KINDS, KINDS, file_name, kind_of, numbered, wanted_paths
from ..folder.record import UNFINISHED, Entry, Record, Row, objects_of, real_path
from ..reading.fingerprint import Fingerprint
from ..reading.source import Warn
from ..settings import Settings
from .disk_budget import DiskBudget
from .staging import Staging

MODEL = "model"
"""Stands beside the kinds for ``--save-model``, whose file need not be in the folder."""
_OBJECT_KINDS = "objects", "object_crops"


class Claim:
    """Making one raises `VideoError` if the outputs that exist stand in the way."""

    def __init__(
        self,
        now: Entry,
        earlier: Entry | None,
        settings: Settings,
        protected: Collection[Path],
        record: Callable[[], AbstractContextManager[Record]],
        warn: Warn,
        budget: DiskBudget | None,
        index_name: str,
    ) -> None:
        """``now`` has the input's facts and its stem, and ``earlier`` is recorded under that."""
        self.fingerprint = Fingerprint(now.size, now.digest)
        self._now = replace(now, settings=settings.as_flags())
        self._earlier = earlier = earlier or Entry(now.stem, now.name)
        self._settings = settings
        self._record = record
        self.budget = budget
        self.index_name = index_name
        """That of the folder's index, or empty if the run leaves none."""
        self._rows: list[Row] = []
        self.paths = wanted_paths(now.stem, settings)
        """Of every output that was asked for, even if it exists and is kept."""
        if settings.save_model:
            self.paths = {MODEL: settings.save_model, **self.paths}
        self.known_events: list[Row] | None = None
        """The events that kept outputs tell of. Those that are added must tell of the same."""
        kept_kinds = {kind_of(name) for name in earlier.files if self._exists(name)}

        if settings.skip_existing:
            self._keeps_events = earlier.events is not None and bool(kept_kinds & EVENT_KINDS)
            self.kinds = self._missing(warn)
            """The kinds to write, in their order."""
            self._check_replaceable(protected)
            return
        if self.paths.keys() & EVENT_KINDS:
            # The tables would tell of other events than the new clips or report.
            tables = (kind for kind in ("objects", "events") if kind in kept_kinds)
            self.paths = {k: settings.output / file_name(now.stem, k) for k in tables} | self.paths
        self.kinds = list(self.paths)
        self._check_replaceable(protected)
        self._keeps_events = self._has_same_bytes and not self.paths.keys() & EVENT_KINDS

    def existing(self, kind: str) -> list[Path]:
        """Its files. Of a numbered kind, those that are ours, or that run on from the first."""
        first = self.paths[kind]
        if kind == MODEL or not KINDS[kind].is_numbered:
            return [first] if os.path.lexists(first) else []
        paths = (numbered(first, number) for number in itertools.count(1))
        names = {path.name for path in itertools.takewhile(os.path.lexists, paths)}
        ours = self._earlier.files | self._earlier.outdated
        names |= {name for name in ours if kind_of(name) == kind and self._exists(name)}
        return [first.with_name(name) for name in sorted(names)]

    def has(self, path: Path) -> bool:
        """Whether this output is kept, and belongs with the events."""
        return self._keeps_events and path.name in self._earlier.files and path.exists()

    def skip(self) -> None:
        """Nothing is written, but the input may have been moved, or been named another way."""
        known, now = self._earlier, self._now
        if known.files and (known.name, known.place) != (now.name, now.place):
            with self._record() as record:
                record.put(self._entry(written=()))

    @contextmanager
    def writing(self, opening_digest: str | None) -> Iterator[Staging]:
        """Record what is written in this block: a recording's at the end, a live run's at once."""
        self._now.opening_digest = opening_digest
        stem, is_live = self._now.stem, self._settings.live

        def note(path: Path) -> None:
            if is_live and path != self._settings.save_model:
                with self._record() as record:
                    record.put_files(stem, [path.name])

        if is_live:
            with self._record() as record:
                record.put(self._entry(written=()))
                if self._now.digest and not self._keeps_events:
                    record.put_digest(stem, UNFINISHED)
                if self.budget:
                    self.budget.reconsider(stem)
        staging = Staging(note)
        try:
            with staging:
                yield staging
                if is_live:
                    with self._record() as record:
                        record.put_digest(stem, self._now.digest)
                elif self._earlier.serial:
                    # After a kill among the renames, the summary and the table are adopted anew.
                    with self._record() as record:
                        record.remove(stem)
        finally:
            if self.budget:
                self.budget.enforce()
            if staging.published and not is_live:
                paths = (path for path in staging.published if path != self._settings.save_model)
                with self._record() as record:
                    record.put(self._entry([path.name for path in paths]))

    def add_event(self, number: int, cells: Row) -> None:
        if self._keeps_events:
            return
        if self._settings.join:
            row = cells | {"place": real_path(cells["file"])}
        else:
            row = cells | {"place": self._now.place, "file": "", "file_seconds": ""}
        if self._settings.live:
            with self._record() as record:
                record.put_events(self._now.stem, [(number, row)])
        else:
            self._rows.append(row)

    def _entry(self, written: Collection[str]) -> Entry:
        """What is true once these files are in place."""
        earlier, now = self._earlier, self._now
        left = {name for name in earlier.files | earlier.outdated if self._exists(name)}
        stay = {
            name
            for name in left & earlier.files
            if self._has_same_bytes and (self._keeps_events or kind_of(name) not in EVENT_KINDS)
        }
        entry = replace(now, files=stay | set(written), outdated=left - stay - set(written))
        if not self._keeps_events:
            return replace(entry, events=self._rows if self._settings.needs_objects else None)
        moved = {earlier.place: now.place}
        events = earlier.events and [
            row | {"place": moved.get(row["place"], row["place"])} for row in earlier.events
        ]
        opening_digest = now.opening_digest or earlier.opening_digest
        return replace(
            entry, events=events, settings=earlier.settings, opening_digest=opening_digest
        )

    @property
    def _has_same_bytes(self) -> bool:
        earlier = self._earlier
        return bool(self._now.place) and not self.fingerprint.contradicts(
            earlier.size, earlier.digest
        )

    def _exists(self, name: str) -> bool:
        return os.path.lexists(self._settings.output / name)

    def _check_replaceable(self, protected: Collection[Path]) -> None:
        present = [path for kind in self.kinds for path in self.existing(kind)]
        for path in present:
            if path.resolve() in protected:
                raise VideoError(
                    f"{path} is an input, so it is never overwritten: choose another -o"
                )
            if path.is_dir():
                raise VideoError(f"{path} is a folder, where an output should go")
        if present and not (self._settings.overwrite or self._settings.skip_existing):
            raise VideoError(
                f"{present[0]} exists: pass --overwrite, or --skip-existing to keep it"
            )

    def _missing(self, warn: Warn) -> list[str]:
        """For ``--skip-existing``: the kinds to write, which must suit the kept ones."""
        earlier, settings = self._earlier, self._settings
        missing = [
            kind
            for kind in self.paths
            if all(path.name in earlier.outdated for path in self.existing(kind))
        ]
        has_events = earlier.events is not None
        if has_events and (flag := settings.event_flag_unlike(earlier.settings)):
            if self._keeps_events and {"clips", "events"} & set(missing):
                raise VideoError(
                    f"{self.paths['summary']} has another {flag}, so new clips or a new table "
                    "would not match what is kept: pass --overwrite"
                )
            warn(
                f"the outputs that are kept were made with another {flag}; "
                "--overwrite makes them anew"
            )
            missing = [kind for kind in missing if kind not in {"crops", *_OBJECT_KINDS}]
        elif self._keeps_events:
            self.known_events = earlier.events
            if not all(map(objects_of, earlier.events or ())):
                missing = [kind for kind in missing if kind not in _OBJECT_KINDS]
        were_named = any(map(earlier.settings.get, ("labels", "label_model", "only")))
        if settings.names_events and earlier.events and not were_named:
            warn("the events that are kept were not named; --overwrite makes them anew")
        # These alone are not worth a run: the folder may be from a release that made none.
        needless = {"crops", "scene", *_OBJECT_KINDS, *(["clips"] if earlier.events == [] else [])}
        return missing if set(missing) - needless else []

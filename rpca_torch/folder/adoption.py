"""Entries for stems that the record does not know: those of 0.3.0 and before, and copied ones.

They are made once, from each stem's summary and events table.
"""

import itertools
import json
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from html import unescape
from pathlib import Path
from typing import Any

from ..video.paths import parse_path
from .kinds import KINDS, file_name, kind_of, number_of, parse_name
from .record import Entry, Row, real_path, with_objects
from .spreadsheets import NAME_COLUMNS, from_text, read_events_table

_SUMMARY_START = re.compile(rb'\s*{\s*"format_version"')
_WHOLE_COLUMNS = "start_frame", "end_frame", "peak_area", "x", "y", "width", "height"
_EXACT_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d+")


def by_stem(names: Iterable[str]) -> dict[str, set[str]]:
    """Those of a folder's file names that may be outputs."""
    groups = defaultdict[str, set[str]](set)
    for name in names:
        if parsed := parse_name(name):
            groups[parsed.stem].add(name)
    return dict(groups)


def adopt(folder: Path, stem: str, names: Collection[str]) -> Entry | None:
    """From the files of these ``names``, or None if neither a summary nor a table is among them."""
    summary_name, table_name = file_name(stem, "summary"), file_name(stem, "events")
    summary = _read_summary(folder / summary_name) if summary_name in names else {}
    events = _read_events(folder / table_name, summary) if table_name in names else None
    if not summary and events is None:
        return None
    if events and "width" in summary and file_name(stem, "objects") in names:
        events = _with_their_objects(events, folder / file_name(stem, "objects"), summary)
    name = str(summary.get("input", stem))
    first = str((summary.get("joined_files") or [name])[0])
    entry = Entry(
        stem,
        name,
        _place_of(first, folder, summary) if summary and "://" not in name else "",
        summary.get("input_bytes"),
        summary.get("input_digest"),
        settings=summary.get("settings", {}),
        events=[] if events is None and summary.get("events") == 0 else events,
    )
    with suppress(OSError):  # a file has just been removed
        entry.files = _own_files(folder, stem, names, summary)
        for kind, column in ("clips", "clip"), ("crops", "crop"):
            own = {name for name in entry.files if kind_of(name) == kind}
            if events is not None and not _show(events, own, column, folder / table_name):
                entry.files -= own
                entry.outdated |= own
    for row in events or ():
        row["place"] = _place_of(row["file"], folder, summary) if row["file"] else entry.place
    return entry


def failures_in(page: str) -> dict[str, str]:
    """The inputs that an index of version 1 lists as failed. No other file remembered them."""
    with suppress(ValueError, TypeError):
        if found := re.search(r'<meta name="failures" content="([^"]*)">', page):
            listed = ((str(name), str(cause)) for name, cause in json.loads(unescape(found[1])))
            return {name: cause for name, cause in listed if kind_of(name) != "events"}
    return {}


def _read_summary(path: Path) -> dict[str, Any]:
    """Empty if the file is not one of ours."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        if _SUMMARY_START.match(file.peek(64)):
            summary = json.load(file)
            if "input" in summary and isinstance(summary.get("settings"), dict):
                return dict(summary)
    return {}


def _own_files(
    folder: Path, stem: str, names: Collection[str], summary: dict[str, Any]
) -> set[str]:
    """A summary lists its own run's files. Those of ``--skip-existing`` came after it.

    A live run that was killed has no summary. In doubt, a video is taken for the user's.
    """
    listed = {re.split(r"[/\\]", str(path))[-1] for path in summary.get("outputs", ())}
    written_at = (folder / file_name(stem, "summary")).stat().st_mtime if summary else 0

    def is_ours(name: str) -> bool:
        kind = str(kind_of(name))
        if name in listed or kind in ("summary", "events", "objects"):
            return True
        if (number := number_of(name)) is not None:
            return 1 <= number <= unbroken[kind]
        return kind != "clean" and (folder / name).stat().st_mtime >= written_at

    def count_unbroken(kind: str) -> int:
        """The user may have removed some of those that the summary counts."""
        numbers = itertools.count((summary.get("events") or 0) + 1)
        return next(number for number in numbers if file_name(stem, kind, number) not in names) - 1

    unbroken = {name: count_unbroken(name) for name, kind in KINDS.items() if kind.is_numbered}
    return set(filter(is_ours, names))


def _place_of(name: str, folder: Path, summary: dict[str, Any]) -> str:
    """A summary's paths count from the working folder of its run, which its ``-o`` gives away."""
    output = Path(str(summary.get("settings", {}).get("output", ""))).parts
    here = Path(real_path(str(folder))).parts
    depth = len(here) - len(output)
    if summary and depth > 0 and here[depth:] == output:
        name = str(Path(*here[:depth], name))
    return real_path(name)


def _show(events: list[Row], files: set[str], column: str, table: Path) -> bool:
    """Whether these clips or crops are of the table's events, and not of an earlier run's."""
    if not files or (events and events[0].get(column)):
        return True
    has_column = bool(events) and column in events[0]
    came_later = (table.parent / min(files)).stat().st_mtime >= table.stat().st_mtime
    return len(files) == len(events) and (came_later or not has_column)


def _read_events(path: Path, summary: dict[str, Any]) -> list[Row] | None:
    """In the order of time, with each cell as we write it, whatever a spreadsheet made of it."""
    try:
        rows = read_events_table(path)
        events = rows and [_restored(row, summary.get("start_time")) for row in rows]
    except (OSError, ValueError, KeyError):
        return None
    return events and sorted(events, key=lambda row: float(row["start_seconds"]))


def _with_their_objects(events: list[Row], table: Path, summary: dict[str, Any]) -> list[Row]:
    """The events as they are, if the objects table cannot be read."""
    objects = defaultdict[int, list[Row]](list)
    try:
        for place, row in enumerate(read_events_table(table) or (), 1):
            parse_path(row["path"])
            cells = _restored(row, summary.get("start_time"))
            cells |= {"object": str(int(row["object"])), "path": row["path"]}
            cells["serial"] = str(number_of(cells["crop"]) or place)
            objects[int(row["event"])].append(cells)
    except (OSError, ValueError, KeyError):
        return events
    size = summary["width"], summary["height"]
    return [with_objects(row, objects[number], *size) for number, row in enumerate(events, 1)]


def _restored(row: Row, began: str | None) -> Row:
    """``began`` is the time of day at the input's second 0."""
    cells = {column: str(round(_number(row.get(column) or "0"))) for column in _WHOLE_COLUMNS}
    cells |= {
        column: from_text(row[column]) for column in ("label", *NAME_COLUMNS) if column in row
    }
    cells.setdefault("file", "")
    for column in "start_seconds", "end_seconds", "file_seconds", "score":
        if column in ("start_seconds", "end_seconds") or row.get(column):
            value = _number(row[column])
            cells[column] = f"{value:.{3 if round(value, 3) == value else 6}f}"
    for edge in "start", "end":
        text = row.get(f"{edge}_time", "")
        if began and not _EXACT_TIME.fullmatch(text):
            time = datetime.fromisoformat(began) + timedelta(
                seconds=float(cells[f"{edge}_seconds"])
            )
            text = time.isoformat("T", "milliseconds")
        cells[f"{edge}_time"] = text
    return cells


def _number(cell: str) -> float:
    """We write no thousands, so a comma is a decimal one."""
    if not math.isfinite(value := float(cell.replace(",", "."))):
        raise ValueError(cell)
    return value

"""The index of a folder's events. It reads without its script, which adds filters and a player."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from ...errors import clock
from ...folder.record import Row
from ...settings import LABELS
from ..catalogue import Listing, span_in_file, time_of_day
from .templating import fill
from .ticks import EPOCH, time_ticks

INDEX_NAMES = "index.html", "rpca-index.html"
"""The second is for a folder whose ``index.html`` is someone else's."""
_MARK = b'<meta name="generator" content="rpca-video index'


class _Card(NamedTuple):
    """One event. ``clip``, ``crop`` and ``report`` are names of files in the folder, or empty."""

    camera: str
    part: str
    """The joined file or the photo in which it begins, if any."""
    time: datetime | None
    seconds: float
    """Into its file."""
    length: float
    score: float | None
    label: str
    clip: str
    crop: str
    report: str

    @property
    def place(self) -> float:
        """On its timeline, in seconds."""
        return (self.time - EPOCH).total_seconds() if self.time else self.seconds

    @property
    def when(self) -> str:
        return f"{self.time:%H:%M:%S}" if self.time else f"at {clock(int(self.seconds))[:-3]}"


class _Group(NamedTuple):
    """Events that share a timeline."""

    axis: str
    ticks: list[tuple[float, str]]
    days: list[tuple[date | None, list[_Card]]]

    def share(self, place: float) -> float:
        """How far along the timeline that is."""
        first, last = self.ticks[0][0], self.ticks[-1][0]
        return (place - first) / (last - first)


def is_index(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return _MARK in file.read(4096)
    return False


def render(
    title: str, listings: Sequence[Listing], failures: Mapping[str, str], is_live: bool
) -> str:
    names = _short_names([listing.name for listing in listings])
    cards = [_card(row, each, names[each.name]) for each in listings for row in each.events]
    timed = sorted((card for card in cards if card.time), key=lambda card: card.place)
    untimed = [card for card in cards if not card.time]
    timelines = {"Time of day": timed, "Time into each input": untimed}
    folders = {short.rpartition("/")[0] + "/" for short in names.values() if "://" not in short}
    return fill(
        "index.html",
        title=title,
        is_live=is_live,
        event_count=len(cards),
        names=names,
        cameras=[*sorted(folders - {"/"}), *sorted(names.values())],
        labels=LABELS,
        has_labels=any(card.label for card in cards),
        groups=[_group(axis, own) for axis, own in timelines.items() if own],
        failures={name: cause.removeprefix(f"{name}: ") for name, cause in failures.items()},
        listings=listings,
    )


def _short_names(names: list[str]) -> dict[str, str]:
    """Without the folders that all the files share."""
    files = {name: Path(name).parts for name in names if "://" not in name}
    levels = zip(*(parts[:-1] for parts in files.values()), strict=False)
    shared = len([*itertools.takewhile(lambda level: len(set(level)) == 1, levels)])
    return {
        name: "/".join(files[name][shared:]) or name if name in files else name for name in names
    }


def _card(row: Row, listing: Listing, camera: str) -> _Card:
    start, end = span_in_file(row)
    joined_file = row["file"] if row.get("file_seconds") else ""
    return _Card(
        camera=camera,
        part=Path(row.get("first_photo") or joined_file).name,
        time=time_of_day(row),
        seconds=start,
        length=end - start,
        score=float(row["score"]) if row.get("score") else None,
        label=row.get("label", ""),
        clip=row["clip"],
        crop=row["crop"],
        report=listing.report,
    )


def _group(axis: str, cards: list[_Card]) -> _Group:
    places = [card.place for card in cards]
    ticks = time_ticks(min(places), max(places), is_dated=bool(cards[0].time))
    days = itertools.groupby(cards, lambda card: card.time and card.time.date())
    return _Group(axis, ticks, [(day, list(own)) for day, own in days])

"""The index of a folder's events. It reads without its scripts, which add filters and a player."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

from ...settings import LABELS
from ..catalogue import Listing, short_names
from .cards import EventCard, input_size
from .templating import fill
from .ticks import time_ticks

INDEX_NAMES = "index.html", "rpca-index.html"
"""The second is for a folder whose ``index.html`` is someone else's."""
_MARK = b'<meta name="generator" content="rpca-video index'


class _Group(NamedTuple):
    """Events that share a timeline."""

    axis: str
    ticks: list[tuple[float, str]]
    days: list[tuple[date | None, list[EventCard]]]

    def share(self, place: float) -> float:
        """How far along the timeline that is."""
        first, last = self.ticks[0][0], self.ticks[-1][0]
        return (place - first) / (last - first)


def index_in(folder: Path) -> Path:
    usual, spare = (folder / name for name in INDEX_NAMES)
    return spare if usual.exists() and not is_index(usual) else usual


def is_index(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return _MARK in file.read(4096)
    return False


def render(
    title: str, listings: Sequence[Listing], failures: Mapping[str, str], is_live: bool
) -> str:
    names = short_names([listing.name for listing in listings])
    cards = [EventCard.of(row, each, names[each.name]) for each in listings for row in each.events]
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
        input_size=input_size,
    )


def _group(axis: str, cards: list[EventCard]) -> _Group:
    places = [card.place for card in cards]
    ticks = time_ticks(min(places), max(places), is_dated=bool(cards[0].time))
    days = itertools.groupby(cards, lambda card: card.time and card.time.date())
    return _Group(axis, ticks, [(day, list(own)) for day, own in days])

"""The kinds of output: what each is called, when it is wanted, and which class writes it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..settings import Settings

_FIRST = "0001"


class Kind(NamedTuple):
    ending: str
    """What follows ``STEM.`` in its name. ``{video}`` is mp4 or mkv; ``{number}`` is a row's."""
    writer: str
    """Its `Output`, as a module below `rpca_torch.writing`, a colon, and the class."""
    is_wanted: Callable[[Settings], object]
    tells_events: bool = False
    """Whether it lists or shows the events, and so must agree with the others that do."""

    @property
    def is_numbered(self) -> bool:
        return "{number}" in self.ending


KINDS = {
    "crops": Kind("crop-{number}.jpg", "pictures:Crops", lambda s: s.report, tells_events=True),
    "object_crops": Kind(
        "object-{number}.jpg", "pictures:ObjectCrops", lambda s: s.report, tells_events=True
    ),
    "objects": Kind(
        "objects.csv", "tables:ObjectsTable", lambda s: s.lists_events, tells_events=True
    ),
    "events": Kind("events.csv", "tables:EventsTable", lambda s: s.lists_events, tells_events=True),
    "boxes": Kind("boxes.csv", "tables:BoxesTable", lambda s: s.boxes),
    "background": Kind("background.{video}", "encoding.videos:Background", lambda s: not s.scan),
    "foreground": Kind("foreground.{video}", "encoding.videos:Foreground", lambda s: not s.scan),
    "compare": Kind("compare.{video}", "encoding.videos:Compare", lambda s: s.compare),
    "mask": Kind("mask.mkv", "encoding.videos:Mask", lambda s: s.mask),
    "clean": Kind("clean.{video}", "encoding.videos:Clean", lambda s: s.clean),
    "alpha": Kind("alpha.mov", "encoding.videos:Cutout", lambda s: s.alpha),
    "clips": Kind("clip-{number}.mp4", "clips.clips:Clips", lambda s: s.clips, tells_events=True),
    "still": Kind("background.png", "pictures:Still", lambda s: s.still),
    "scene": Kind("scene.jpg", "pictures:Scene", lambda s: s.report),
    "report": Kind("report.html", "pages.report:Report", lambda s: s.report, tells_events=True),
    "summary": Kind("json", "summary:SummaryFile", lambda s: True),
}
"""In the order of writing. A crop comes before the row that names it."""

EVENT_KINDS = {name for name, kind in KINDS.items() if kind.tells_events}


def _pattern(kind: Kind) -> str:
    """Of its ending, with the ``.new`` that a file gets if the old one cannot be replaced."""
    *words, suffix = kind.ending.split(".")
    pattern = "".join(f"{word}\\." for word in words) + r"(?:new\d*\.)?" + suffix
    return pattern.replace("{video}", "(?:mp4|mkv)").replace("{number}", r"\d{4,}")


_ENDINGS = "|".join(f"(?P<{name}>{_pattern(kind)})" for name, kind in KINDS.items())
_NAME = re.compile(rf"(.+?)\.(?:{_ENDINGS})", re.DOTALL)


class OutputName(NamedTuple):
    stem: str
    kind: str


def parse_name(name: str) -> OutputName | None:
    """What a file of this name would be if it were ours. Only the record can tell that it is."""
    match = _NAME.fullmatch(name)
    return match and OutputName(match[1], str(match.lastgroup))


def kind_of(name: str) -> str | None:
    parsed = parse_name(name)
    return parsed and parsed.kind


def number_of(name: str) -> int | None:
    """That of the event or the object which a clip or a crop of this name would show."""
    match = re.search(r"-(\d+)\.(?:new\d*\.)?\w+$", name)
    kind = kind_of(name)
    return int(match[1]) if match and kind and KINDS[kind].is_numbered else None


def file_name(stem: str, kind: str, number: int = 1, lossless: bool = False) -> str:
    ending = KINDS[kind].ending.format(video="mkv" if lossless else "mp4", number=f"{number:04}")
    return f"{stem}.{ending}"


def wanted_paths(stem: str, settings: Settings) -> dict[str, Path]:
    """The outputs that are asked for, by kind. A numbered kind's first file stands for them all."""
    return {
        name: settings.output / file_name(stem, name, lossless=settings.lossless)
        for name, kind in KINDS.items()
        if kind.is_wanted(settings)
    }


def numbered(first: Path, number: int) -> Path:
    """The file of that event, from the ``first`` of its kind."""
    return first.with_name(f"{first.stem.removesuffix(_FIRST)}{number:04}{first.suffix}")

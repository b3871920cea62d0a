"""What the index shows of one event, and of each of its objects."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from ...errors import clock
from ...folder.record import Row, objects_of
from ...video.paths import parse_path
from ..catalogue import Listing, span_in_file, time_of_day
from .ticks import EPOCH

_RUN_UP_SECONDS = 1.0
"""A click on an object plays its clip from so long before it came."""


class ObjectCard(NamedTuple):
    label: str
    score: float
    crop: str
    """The name of a file in the folder, or empty."""
    seconds: float
    """From the event's start to its own."""
    clip_seconds: float
    """Where to play the event's clip from."""
    path: str
    """Its boxes in the input's pixels, as ``--roi`` counts them: x, y, width and height in turn."""


class EventCard(NamedTuple):
    """``clip``, ``crop`` and ``report`` are names of files in the folder, or empty."""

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
    has_lost_clip: bool
    crop: str
    report: str
    size: str
    """See `input_size`."""
    objects: list[ObjectCard]

    @classmethod
    def of(cls, row: Row, listing: Listing, camera: str) -> "EventCard":
        start, end = span_in_file(row)
        joined_file = row["file"] if row.get("file_seconds") else ""
        objects = objects_of(row) or [_as_one_object(row)]
        return cls(
            camera=camera,
            part=Path(row.get("first_photo") or joined_file).name,
            time=time_of_day(row),
            seconds=start,
            length=end - start,
            score=float(row["score"]) if row.get("score") else None,
            label=row.get("label", ""),
            clip=row["clip"],
            has_lost_clip=bool(row["first_clip"]) and not row["clip"],
            crop=row["crop"],
            report=listing.file("report"),
            size=input_size(row, listing),
            objects=[_object_card(each, row, listing) for each in objects],
        )

    @property
    def place(self) -> float:
        """On its timeline, in seconds."""
        return (self.time - EPOCH).total_seconds() if self.time else self.seconds

    @property
    def when(self) -> str:
        return f"{self.time:%H:%M:%S}" if self.time else f"at {clock(int(self.seconds))[:-3]}"


def input_size(row: Row, listing: Listing) -> str:
    """The width and the height of an event's input before ``--scale``; empty if not recorded."""
    return _unscaled(row.get("frame_size", "").split(), listing)


def _unscaled(lengths: list[str] | list[int], listing: Listing) -> str:
    scale = listing.settings.get("scale") or 1
    return " ".join(str(round(int(length) / scale)) for length in lengths)


def _as_one_object(row: Row) -> Row:
    """An event whose objects were not recorded has only the box round them all."""
    box = " ".join(row[name] for name in ("x", "y", "width", "height"))
    return row | {"path": f"0 {box}", "serial": "0"}


def _object_card(cells: Row, event: Row, listing: Listing) -> ObjectCard:
    seconds = float(cells["start_seconds"]) - float(event["start_seconds"])
    clip_seconds = max(0, listing.lead(event) + seconds - _RUN_UP_SECONDS)
    return ObjectCard(
        label=cells.get("label", ""),
        score=float(cells.get("score") or 0),
        crop=listing.file("object_crops", int(cells["serial"])),
        seconds=seconds,
        clip_seconds=0 if event.get("first_photo") else clip_seconds,  # photos have no pace
        path=_unscaled(
            [n for _, *box in parse_path(cells["path"]) for n in map(int, box)], listing
        ),
    )

"""What every output is: something that takes frames and events as they come, and is closed."""

import os
from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..activity import Event, Visitor
from ..background import View
from ..errors import VideoError
from ..folder.kinds import kind_of, numbered
from ..log import Log
from ..pipeline.results import Result, Separated, describe_event, in_order
from ..reading.reader import Reader
from ..settings import Settings
from ..video.records import VideoEvent
from .claim import Claim
from .staging import Staging

Summary = dict[str, Any]


@dataclass
class Context:
    """The run as the outputs see it."""

    reader: Reader
    settings: Settings
    log: Log
    claim: Claim
    staging: Staging
    summary: Summary = field(default_factory=dict)
    """The content of the JSON output, filled in before the outputs are closed."""
    views: list[View] = field(default_factory=list)
    """The model's, likewise."""

    @property
    def digits(self) -> int:
        """How many decimals of a second tell one frame from the next."""
        return 3 if self.reader.source.rate <= 1000 else 6

    def describe(self, event: Event) -> VideoEvent:
        def name(kind: str, number: int) -> str:
            if kind not in self.claim.paths:
                return ""
            path = numbered(self.claim.paths[kind], number)
            return path.name if kind in self.claim.kinds or self.claim.has(path) else ""

        record = describe_event(event, self.reader.source)
        objects = [
            replace(seen, crop=name("object_crops", visitor.serial) if visitor.has_picture else "")
            for seen, visitor in zip(record.objects, in_order(event.visitors), strict=True)
        ]
        clip, crop = name("clips", event.number), name("crops", event.number)
        return replace(record, clip=clip, crop=crop, objects=tuple(objects))


class Output:
    grows = False
    """Whether the file is of use unfinished. A live run writes such files under their own names."""

    def __init__(self, final: Path, context: Context) -> None:
        self.final, self.context = final, context
        self.path = self.draft(final)

    def draft(self, final: Path) -> Path:
        """Where to write what is to become ``final``."""
        return self.context.staging.draft(final, self.grows and self.context.settings.live)

    def write(self, result: Result) -> None:
        """Take what is known of the next frame."""

    def write_pictures(self, separated: Separated) -> None:
        """Take that frame's pixels, if the run has them. This is called before `write`."""

    def write_visitor(self, visitor: Visitor) -> None:
        """Take a visitor of an event that is kept. It has its portraits only during this call."""

    def write_event(self, event: Event) -> None:
        """Take an event that is over."""

    def is_writing(self, number: int) -> bool:
        """Whether it has more to write for the event of this number, which it has taken."""
        return False

    def pause(self) -> None:
        """No frame has come for a while, and no event is open."""

    def close(self) -> None:
        """Finish the file."""

    def abandon(self) -> None:
        """Let go of the file, finished or not. This never fails."""

    def files(self) -> list[Path]:
        return [self.final]


class Numbered(Output):
    """One file for each event or each object, in place of all those of an earlier run."""

    grows = True

    def __init__(self, final: Path, context: Context) -> None:
        self.final, self.context = final, context
        earlier = context.claim.existing(str(kind_of(final.name)))
        if context.settings.live:
            for path in earlier:
                path.unlink()
        else:
            context.staging.outdate(earlier)
        self._written = deque[Path](maxlen=context.settings.limits.kept_entries)
        self._earlier = set(earlier)
        self._latest_number = 0

    def path_of(self, number: int) -> Path:
        """Raises `VideoError` if a file of the user's has that name."""
        path = numbered(self.final, number)
        is_new = number > self._latest_number and path not in self._earlier
        if is_new and os.path.lexists(path):
            raise VideoError(f"{path} is not ours, so it is never overwritten: choose another -o")
        self._latest_number = max(self._latest_number, number)
        return path

    def files(self) -> list[Path]:
        return [*self._written]

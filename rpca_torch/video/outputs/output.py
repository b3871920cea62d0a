"""What every output is: something that takes frames and events as they come, and is closed."""

from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...activity import Event
from ...background import View
from ..records import VideoEvent, describe_event
from ..results import KEPT, Log, Result
from ..settings import Settings
from ..sources import Reader
from .numbering import existing, numbered
from .staging import Staging

Summary = dict[str, Any]


@dataclass
class Context:
    """The run as the outputs see it."""

    reader: Reader
    settings: Settings
    log: Log
    paths: dict[str, Path]
    """Of every output that was asked for, even if it exists and is kept."""
    staging: Staging
    summary: Summary = field(default_factory=dict)
    """The content of the JSON output, filled in before the outputs are closed."""
    views: list[View] = field(default_factory=list)
    """The model's, likewise."""
    written: set[str] = field(default_factory=set)
    """The kinds that this run writes."""

    def describe(self, event: Event) -> VideoEvent:
        def name(kind: str) -> str:
            path = numbered(self.paths[kind], event.number) if kind in self.paths else None
            return path.name if path and (kind in self.written or path.exists()) else ""

        record = describe_event(event, self.reader.source)
        return replace(record, clip=name("clips"), crop=name("crops"))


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
        """Take the next frame."""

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
    """One file for each event, in place of all those of an earlier run."""

    grows = True

    def __init__(self, final: Path, context: Context) -> None:
        self.final, self.context = final, context
        earlier = existing(final, with_drafts=True)
        if context.settings.live:
            for path in earlier:
                path.unlink()
        else:
            context.staging.outdate(earlier)
        self._written = deque[Path](maxlen=KEPT)

    def files(self) -> list[Path]:
        return [*self._written]

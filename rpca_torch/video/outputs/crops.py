"""With ``--report``: a close picture of each event, for the index and for notifications."""

from collections import deque
from pathlib import Path

from ...activity import Event
from ..results import KEPT
from . import numbering
from .markup import as_jpeg
from .output import Context, Output


class Numbered(Output):
    """One file for each event, in place of all those of an earlier run."""

    grows = True

    def __init__(self, final: Path, context: Context) -> None:
        self.final, self.context = final, context
        earlier = numbering.existing(final, with_drafts=True)
        if context.settings.live:
            for path in earlier:
                path.unlink()
        else:
            context.staging.outdate(earlier)
        self._written = deque[Path](maxlen=KEPT)

    def files(self) -> list[Path]:
        return [*self._written]


class Crops(Numbered):
    def write_event(self, event: Event) -> None:
        final = numbering.numbered(self.final, event.number)
        self.draft(final).write_bytes(as_jpeg(event.portraits[0].close_up()))
        self._written.append(final)

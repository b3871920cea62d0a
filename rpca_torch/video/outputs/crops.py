"""With ``--report``: a close picture of each event, for the index and for notifications."""

from ...activity import Event
from .markup import as_jpeg
from .numbering import numbered
from .output import Numbered


class Crops(Numbered):
    def write_event(self, event: Event) -> None:
        final = numbered(self.final, event.number)
        self.draft(final).write_bytes(as_jpeg(event.portraits[0].close_up()))
        self._written.append(final)

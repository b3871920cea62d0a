"""``--clips``: the input itself, for each event and a little before and after."""

from dataclasses import dataclass
from pathlib import Path

from ...activity import Event
from ...imaging import Frame
from ..memory import recent_frames
from ..results import Result
from .annotation import Annotator
from .clip import Clip, keeps_picture
from .lead import Lead
from .numbering import numbered
from .output import Context, Numbered

_LATEST_NOTICE = 13.5
"""No event is noticed this many seconds after it began."""


@dataclass
class _Open:
    event: Event
    final: Path
    writer: Clip
    start: float
    waiting: Frame
    """The latest frame. It is written late, as the event's end may move when no frame follows."""
    counts: bool = False


class Clips(Numbered):
    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._pad = context.settings.pad
        self._annotator: Annotator | None = None
        if context.settings.annotate:
            self._annotator = Annotator(context.reader.source, _LATEST_NOTICE + self._pad)
        self._lead = Lead(recent_frames(context.reader))
        self._open: list[_Open] = []
        self._first_seconds = 0.0
        self._latest: Frame | None = None

    def write(self, result: Result) -> None:
        if self._latest is None:
            self._first_seconds = result.when.seconds
        self._latest = result.frame
        self.context.reader.source.keep_from(result.when.seconds - _LATEST_NOTICE - self._pad)
        if self._annotator:
            self._annotator.note(result)
        for clip in self._open.copy():
            if clip.event is not result.ongoing and (
                not clip.counts or result.when.seconds >= clip.event.end + self._pad
            ):
                self._end(clip)
            else:
                clip.writer.add(clip.waiting, clip.event.end + self._pad)
                clip.waiting = result.frame
        if self.context.reader.source.is_copyable and keeps_picture(self.context):
            self._lead.clear()  # it would be most of a camera's memory
        event = result.ongoing
        if self.context.settings.live:
            since = event.start if event and not self._clip_of(event) else result.undecided_since
            self._lead.add(result.frame, min(since, result.undecided_since) - self._pad)
        if event and not self._clip_of(event):
            self._begin(event)

    def write_event(self, event: Event) -> None:
        (self._clip_of(event) or self._begin(event)).counts = True

    def is_writing(self, number: int) -> bool:
        return any(clip.counts and clip.event.number == number for clip in self._open)

    def pause(self) -> None:
        while self._open:
            self._end(self._open[0])

    def close(self) -> None:
        self.pause()

    def abandon(self) -> None:
        for clip in self._open:
            clip.writer.abandon()

    def files(self) -> list[Path]:
        return [*self._written, *(clip.final for clip in self._open if clip.counts)]

    def _start_of(self, event: Event) -> float:
        return max(event.start - self._pad, self._first_seconds)

    def _clip_of(self, event: Event) -> _Open | None:
        """None if the event has no clip, or its start has moved to before its clip's."""
        start = self._start_of(event)
        return next((c for c in self._open if c.event is event and c.start <= start), None)

    def _begin(self, event: Event) -> _Open:
        """Open the event's clip, in place of any that has its number."""
        latest, start = self._latest, self._start_of(event)
        assert latest is not None
        final = numbered(self.final, event.number)
        for clip in [clip for clip in self._open if clip.final == final]:
            self._end(clip)
        lead = self._lead.since(start)
        writer = Clip(self.draft(final), start, latest, lead, self.context, self._annotator)
        self._open.append(_Open(event, final, writer, start, latest))
        return self._open[-1]

    def _end(self, clip: _Open) -> None:
        """Finish the clip if its event counts, and otherwise remove it."""
        if clip.counts:
            clip.writer.add(clip.waiting, clip.event.end + self._pad)
            clip.writer.close()
            self._written.append(clip.final)
        else:
            clip.writer.abandon()
            self.context.staging.withdraw(clip.final)
        self._open.remove(clip)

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
        self._first_seconds: float | None = None

    def write(self, result: Result) -> None:
        if self._first_seconds is None:
            self._first_seconds = result.when.seconds
        self.context.reader.source.keep_from(result.when.seconds - _LATEST_NOTICE - self._pad)
        if self._annotator:
            self._annotator.note(result)
        for clip in self._open.copy():
            if clip.event is not result.ongoing and (
                not clip.counts or result.when.seconds >= clip.event.end + self._pad
            ):
                self._end(clip)
            else:
                clip.writer.add(result.frame, clip.event.end + self._pad)
        if self.context.reader.source.is_copyable and keeps_picture(self.context):
            self._lead.clear()  # it would be most of a camera's memory
        new = None if any(clip.event is result.ongoing for clip in self._open) else result.ongoing
        if self.context.settings.live:
            since = new.start if new else result.undecided_since
            self._lead.add(result.frame, since - self._pad)
        if new:
            self._begin(new, result.frame)

    def write_event(self, event: Event) -> None:
        for clip in self._open:
            clip.counts |= clip.event is event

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

    def _begin(self, event: Event, latest: Frame) -> None:
        start = max(event.start - self._pad, self._first_seconds or 0.0)
        final = numbered(self.final, event.number)
        lead = self._lead.since(start)
        clip = Clip(self.draft(final), start, latest, lead, self.context, self._annotator)
        self._open.append(_Open(event, final, clip))
        clip.add(latest, event.end + self._pad)

    def _end(self, clip: _Open) -> None:
        clip.writer.close()
        self._open.remove(clip)
        if clip.counts:
            self._written.append(clip.final)
        else:
            self.context.staging.withdraw(clip.final)

"""``--clips``: the input itself, for each event and a little before and after."""

from collections import deque
from dataclasses import dataclass
from pathlib import Path

from ...activity import Event
from ...imaging import Frame
from ..memory import recent_frames
from ..results import KEPT, Result
from . import names
from .clip import Clip, keeps_picture
from .lead import Lead
from .output import Context, Output

MARGIN_SECONDS = 1.5
_LATEST_NOTICE = 15.0
"""No clip begins this many seconds before its event is noticed."""


@dataclass
class _Open:
    event: Event
    final: Path
    writer: Clip
    counts: bool = False


class Clips(Output):
    grows = True

    def __init__(self, final: Path, context: Context) -> None:
        self.final, self.context = final, context
        earlier = names.existing_clips(final, with_drafts=True)
        if context.settings.live:
            for path in earlier:
                path.unlink()
        else:
            context.staging.outdate(earlier)
        self._lead = Lead(recent_frames(context.reader))
        self._open: list[_Open] = []
        self._first_seconds: float | None = None
        self._written = deque[Path](maxlen=KEPT)

    def write(self, result: Result) -> None:
        if self._first_seconds is None:
            self._first_seconds = result.when.seconds
        self.context.reader.source.keep_from(result.when.seconds - _LATEST_NOTICE)
        for clip in self._open.copy():
            if clip.event is not result.ongoing and (
                not clip.counts or result.when.seconds >= clip.event.end + MARGIN_SECONDS
            ):
                self._end(clip)
            else:
                clip.writer.add(result.frame, clip.event.end + MARGIN_SECONDS)
        if self.context.reader.source.is_copyable and keeps_picture(self.context):
            self._lead.clear()  # it would be most of a camera's memory
        new = None if any(clip.event is result.ongoing for clip in self._open) else result.ongoing
        if self.context.settings.live:
            since = new.start if new else result.undecided_since
            self._lead.add(result.frame, since - MARGIN_SECONDS)
        if new:
            self._begin(new, result.frame)

    def write_event(self, event: Event) -> None:
        for clip in self._open:
            clip.counts |= clip.event is event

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
        start = max(event.start - MARGIN_SECONDS, self._first_seconds or 0.0)
        final = names.clip_path(self.final, event.number)
        clip = Clip(self.draft(final), start, latest, self._lead.since(start), self.context)
        self._open.append(_Open(event, final, clip))
        clip.add(latest, event.end + MARGIN_SECONDS)

    def _end(self, clip: _Open) -> None:
        clip.writer.close()
        self._open.remove(clip)
        if clip.counts:
            self._written.append(clip.final)
        else:
            self.context.staging.withdraw(clip.final)

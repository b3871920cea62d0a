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
        self._recent = deque[Frame](
            maxlen=recent_frames(context.reader) if context.settings.live else 1
        )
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
            self._recent.clear()  # they would be most of a camera's memory
        self._recent.append(Frame(result.frame.image_bytes, result.when.seconds))
        if result.ongoing and not any(clip.event is result.ongoing for clip in self._open):
            self._begin(result.ongoing)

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

    def _begin(self, event: Event) -> None:
        start = max(event.start - MARGIN_SECONDS, self._first_seconds or 0.0)
        frames = [frame for frame in self._recent if frame.seconds >= start]
        final = names.clip_path(self.final, event.number)
        self._open.append(_Open(event, final, Clip(self.draft(final), start, frames, self.context)))
        self._open[-1].writer.add(frames[-1], event.end + MARGIN_SECONDS)

    def _end(self, clip: _Open) -> None:
        clip.writer.close()
        self._open.remove(clip)
        if clip.counts:
            self._written.append(clip.final)
        else:
            self.context.staging.withdraw(clip.final)

"""``--clips``: the input itself, for each event and a little before and after."""

from dataclasses import dataclass
from pathlib import Path

from ...activity import LATEST_NOTICE, Event
from ...imaging import Frame
from ...pipeline.memory import pre_roll_frames
from ...pipeline.results import Result
from ..output import Context, Numbered
from .annotation import Annotator
from .clip import ClipWriter, keeps_picture
from .pre_roll import PreRoll


@dataclass
class _OpenClip:
    event: Event
    final: Path
    writer: ClipWriter
    start: float
    waiting: float
    """The time of the latest frame. That is written late, as the event's end may yet move."""
    counts: bool = False


class Clips(Numbered):
    def __init__(self, final: Path, context: Context) -> None:
        super().__init__(final, context)
        self._pad = context.settings.pad
        self._annotator: Annotator | None = None
        if context.settings.annotate:
            self._annotator = Annotator(context.reader.source, LATEST_NOTICE + self._pad)
        self._pre_roll = PreRoll(pre_roll_frames(context.reader, context.settings))
        self._open: list[_OpenClip] = []
        self._first_seconds = 0.0
        self._latest: float | None = None

    def write(self, result: Result) -> None:
        now = result.when.seconds
        if self._latest is None:
            self._first_seconds = now
        self._latest = now
        if feed := self.context.reader.feed:
            feed.keep_from(now - LATEST_NOTICE - self._pad)
        if self._annotator:
            self._annotator.note(result)
        for clip in self._open.copy():
            is_over = not clip.counts or now >= clip.event.end + self._pad
            if is_over and clip.event is not result.ongoing:
                self._end(clip)
            else:
                clip.writer.add(clip.waiting, clip.event.end + self._pad)
                clip.waiting = now
        if result.separated and self.context.settings.live:
            self._keep(result.separated.frame, result)
        if result.ongoing and not self._clip_of(result.ongoing):
            self._begin(result.ongoing)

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

    def _keep(self, frame: Frame, result: Result) -> None:
        """A live frame cannot be read again, so the open clips and the pre-roll take it now."""
        for clip in self._open:
            clip.writer.take(frame)
        feed, event = self.context.reader.feed, result.ongoing
        if feed and feed.is_copyable and keeps_picture(self.context):
            self._pre_roll.clear()  # it would be most of a camera's memory
        since = event.start if event and not self._clip_of(event) else result.undecided_since
        self._pre_roll.add(frame, min(since, result.undecided_since) - self._pad)

    def _start_of(self, event: Event) -> float:
        return max(event.start - self._pad, self._first_seconds)

    def _clip_of(self, event: Event) -> _OpenClip | None:
        """None if the event has no clip, or its start has moved to before its clip's."""
        start = self._start_of(event)
        return next((c for c in self._open if c.event is event and c.start <= start), None)

    def _begin(self, event: Event) -> _OpenClip:
        """Open the event's clip, in place of any that has its number."""
        latest, start = self._latest, self._start_of(event)
        assert latest is not None
        final = self.path_of(event)
        for clip in [clip for clip in self._open if clip.final == final]:
            self._end(clip)
        past = self._pre_roll.since(min(start, latest))
        writer = ClipWriter(self.draft(final), start, latest, past, self.context, self._annotator)
        self._open.append(_OpenClip(event, final, writer, start, latest))
        return self._open[-1]

    def _end(self, clip: _OpenClip) -> None:
        """Finish the clip if its event counts, and otherwise remove it."""
        if clip.counts:
            clip.writer.add(clip.waiting, clip.event.end + self._pad)
            clip.writer.close()
            self._written.append(clip.final)
        else:
            clip.writer.abandon()
            self.context.staging.withdraw(clip.final)
        self._open.remove(clip)

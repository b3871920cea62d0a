"""``--clips``: the input itself, for each event and a little before and after."""

from dataclasses import dataclass
from pathlib import Path

from ...activity import LATEST_NOTICE, Event
from ...imaging import Frame
from ...pipeline.memory import pre_roll_frames
from ...pipeline.results import Result
from ..output import Context, Numbered
from ..staging import partial_name
from .annotation import Annotator
from .clip import ClipWriter, keeps_picture
from .pre_roll import PreRoll

_NO_ROOM = "no finished clip is left to remove, and the other files take more than --max-disk"


@dataclass(eq=False)
class _OpenClip:
    event: Event
    final: Path | None
    """None while the event's number depends on whether an earlier event is kept."""
    path: Path
    """Where it is written."""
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
        self._budget = context.claim.budget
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
            if is_over and clip.event not in (result.ongoing, *result.awaited):
                self._end(clip)
            else:
                clip.writer.add(clip.waiting, clip.event.end + self._pad)
                clip.waiting = now
        if result.separated and self.context.settings.live:
            self._keep(result.separated.frame, result)
        if result.ongoing and not self._clip_of(result.ongoing):
            is_numbered = not (result.awaited and self.context.settings.only)
            self._begin(result.ongoing, is_numbered)
        if self._budget and self._budget.is_due:
            self._make_room()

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
            if clip.final is None:
                clip.path.unlink(missing_ok=True)

    def files(self) -> list[Path]:
        counted = (self.path_of(clip.event.number) for clip in self._open if clip.counts)
        return [*self._written, *counted]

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

    def _begin(self, event: Event, is_numbered: bool = True) -> _OpenClip:
        """Open the event's clip, in place of any that it has, or that has its number."""
        latest, start = self._latest, self._start_of(event)
        assert latest is not None
        final = self.path_of(event.number) if is_numbered else None
        for clip in [c for c in self._open if c.event is event or (final and c.final == final)]:
            self._end(clip)
        path = self.draft(final) if final else partial_name(self.final)
        if self._budget:
            self._budget.in_use.add(path)
        past = self._pre_roll.since(min(start, latest))
        writer = ClipWriter(path, start, latest, past, self.context, self._annotator)
        self._open.append(_OpenClip(event, final, path, writer, start, latest))
        return self._open[-1]

    def _end(self, clip: _OpenClip) -> None:
        """Finish the clip if its event counts, and otherwise remove it."""
        if clip.counts:
            clip.writer.add(clip.waiting, clip.event.end + self._pad)
            clip.writer.close()
            self._written.append(clip.final or self._name(clip))
        else:
            clip.writer.abandon()
            self.context.staging.withdraw(clip.final or clip.path)
        self._open.remove(clip)
        if self._budget:
            self._budget.in_use.discard(clip.path)
            self._make_room()

    def _name(self, clip: _OpenClip) -> Path:
        return clip.path.replace(self.draft(self.path_of(clip.event.number)))

    def _make_room(self) -> None:
        assert self._budget is not None
        if not self._budget.enforce():
            self.context.log.warn_seldom("disk", self._latest or 0.0, _NO_ROOM)

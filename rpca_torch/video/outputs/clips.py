"""``--clips``: the input itself, for each event and a little before and after."""

import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...activity.events import Event
from ...activity.tracks import Moment
from ..memory import recent_frames
from ..results import KEPT
from . import names
from .encoder import VideoWriter
from .output import Context, Output, Result
from .videos import open_writer, playing_time

MARGIN_SECONDS = 1.5


@dataclass
class _Clip:
    event: Event
    final: Path
    writer: VideoWriter
    origin: float
    counts: bool = False


class Clips(Output):
    """A clip begins from frames kept in memory, so that nothing is decoded twice."""

    grows = True

    def __init__(self, final: Path, context: Context) -> None:
        self.final, self.context = final, context
        earlier = names.existing_clips(final, with_drafts=True)
        if context.settings.live:
            for path in earlier:
                path.unlink()
        else:
            context.staging.outdate(earlier)
        self._recent = deque[tuple[Moment, np.ndarray]](maxlen=recent_frames(context.reader))
        self._open: list[_Clip] = []
        self._written = deque[Path](maxlen=KEPT)

    def write(self, result: Result) -> None:
        for clip in self._open.copy():
            if clip.event is not result.ongoing and (
                not clip.counts or result.when.seconds >= clip.event.end + MARGIN_SECONDS
            ):
                self._end(clip)
            else:
                self._add(clip, result.when, result.frame)
        self._recent.append((result.when, result.frame))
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
        frames = [pair for pair in self._recent if pair[0].seconds >= event.start - MARGIN_SECONDS]
        (first, picture), final = frames[0], names.clip_path(self.final, event.number)
        writer = open_writer(self.draft(final), picture, self.context, lossless=False)
        self._open.append(_Clip(event, final, writer, playing_time(first, self.context)))
        for when, frame in frames:
            self._add(self._open[-1], when, frame)

    def _add(self, clip: _Clip, when: Moment, frame: np.ndarray) -> None:
        """Frames beyond the margin are encoded but held back, in case the event goes on."""
        seconds = playing_time(when, self.context) - clip.origin
        if when.seconds < clip.event.end + MARGIN_SECONDS:
            clip.writer.until = math.inf
        else:
            clip.writer.until = min(clip.writer.until, seconds - 0.002)
        clip.writer.write(frame, seconds)

    def _end(self, clip: _Clip) -> None:
        clip.writer.close()
        self._open.remove(clip)
        if clip.counts:
            self._written.append(clip.final)
        else:
            self.context.staging.withdraw(clip.final)

"""One clip: the input's own pictures if a browser can play them, or else encoded; and its sound."""

import itertools
import math
from collections import deque
from collections.abc import Generator, Iterator
from pathlib import Path

from ...activity import Moment
from ...imaging import Frame
from ..sources.pieces import Coded
from ..sources.tape import MOST_HIDDEN
from . import mp4
from .annotation import Annotator
from .codecs import quick_h264
from .copier import PacketCopier
from .encoder import VideoWriter
from .output import Context
from .sound import AudioMuxer
from .videos import open_writer, playing_time


def keeps_picture(context: Context) -> bool:
    """Whether the coded pictures show in a browser as the frames are, and so may be copied."""
    reader, settings = context.reader, context.settings
    is_changed = settings.gray or settings.annotate or reader.shape[:2] != reader.source_size
    return not is_changed and reader.source.picture_format.suits_browsers


class Clip:
    """It begins at ``start``, and catches up when it is first given the ``latest`` frame.

    ``lead`` are a live run's frames from then on, as far as they were kept. A recording that is to
    be encoded is read again, as a scan may not have its frames' pixels.
    """

    def __init__(
        self,
        path: Path,
        start: float,
        latest: Frame,
        lead: Iterator[Frame],
        context: Context,
        annotate: Annotator | None,
    ) -> None:
        source, settings = context.reader.source, context.settings
        self._path, self._context, self._period = path, context, float(1 / source.rate)
        self._annotate = annotate
        self._jitter = min(0.002, self._period / 4)
        self._start, self._key_seconds = start - self._jitter, -math.inf
        self._pictures, self._may_copy = deque[Coded](), keeps_picture(context)
        self._sound = AudioMuxer(source, start, settings.mute, self._keep)
        self._sound.read(latest.seconds)

        self._writer: PacketCopier | VideoWriter
        self._again: Generator[Frame, None, None] | None = None
        first = next(lead, latest)
        if self._can_copy(first.seconds if settings.live else math.inf):
            self._writer = PacketCopier(path, self._pictures, self._start, source, settings.live)
            self._origin = self._writer.origin
            self._lead: Iterator[Frame] = iter(())
        else:
            if not settings.live:
                self._again = context.reader.again(self._start)
                first = next(self._again, latest)
            self._may_copy, self._origin = False, first.seconds
            self._lead = itertools.chain([first], self._again or lead)
            edited = bool(self._sound.tracks)
            self._writer = open_writer(
                path, first.shape, context, quick_h264(), self._origin, edited
            )
        self._count = 0
        self._held = deque[tuple[float, float]]()
        """For each encoded frame that is held back, its time in the input and in the clip."""
        self._sound.attach(self._writer.container, self._origin)

    def add(self, latest: Frame, end: float) -> None:
        """Frames from ``end`` on are held back, and left out unless it is later the next time."""
        for frame in self._up_to(latest):
            self._sound.read(until := min(frame.seconds + self._period, end))
            if isinstance(self._writer, PacketCopier):
                self._writer.advance(until - self._jitter)
            else:
                when = Moment(self._count, frame.seconds - self._origin)
                seconds, self._count = playing_time(when, self._context), self._count + 1
                self._held.append((frame.seconds, seconds))
                while self._held and self._held[0][0] < end - self._jitter:
                    self._held.popleft()
                self._writer.until = self._held[0][1] - self._jitter if self._held else math.inf
                picture = self._annotate(frame) if self._annotate else frame.image_bytes
                self._writer.write(picture, seconds)
            self._sound.cover(until)

    def close(self) -> None:
        self._let_go()
        self._sound.close()
        self._writer.close()
        if self._context.settings.live and (self._may_copy or self._sound.tracks):
            mp4.defragment(self._path)
        if isinstance(self._writer, PacketCopier) and (end := self._writer.end) is not None:
            mp4.end_at(self._path, end)

    def abandon(self) -> None:
        self._let_go()
        self._writer.abandon()

    def _up_to(self, latest: Frame) -> Iterator[Frame]:
        for frame in itertools.chain(self._lead, [latest]):
            yield frame
            if frame.seconds >= latest.seconds - self._jitter:
                break
        if self._again is None:
            self._lead = iter(())

    def _let_go(self) -> None:
        self._sound.let_go()
        if self._again is not None:
            self._again.close()

    def _can_copy(self, first_frame: float) -> bool:
        pictures = self._pictures
        if (
            not pictures
            or not pictures[0].is_key
            or pictures[0].seconds > first_frame + self._jitter
        ):
            return False
        signatures = {picture.coding and picture.coding.signature for picture in pictures}
        is_shown = any(picture.seconds >= self._start for picture in pictures)
        return is_shown and len(signatures) == 1 and None not in signatures

    def _keep(self, picture: Coded) -> None:
        if picture.is_key and picture.seconds <= self._start + 2 * self._jitter:
            self._pictures.clear()
            self._key_seconds = picture.seconds
        elif picture.seconds < self._start and len(self._pictures) > MOST_HIDDEN:
            self._pictures.clear()
        # What is shown before its key frame depends on pictures before that.
        if self._may_copy and picture.seconds >= self._key_seconds:
            self._pictures.append(picture)

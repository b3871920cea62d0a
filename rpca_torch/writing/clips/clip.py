"""One clip: the input's own pictures if a browser can play them, or else encoded; and its sound."""

import itertools
import math
from collections import deque
from collections.abc import Generator, Iterator
from pathlib import Path

from ...activity import Moment
from ...errors import VideoError
from ...imaging import Frame
from ...reading.live.packet_buffer import MOST_HIDDEN
from ...reading.media import Coded
from ..encoding import mp4
from ..encoding.codecs import quick_h264
from ..encoding.encoder import VideoWriter
from ..encoding.sound import AudioMuxer
from ..encoding.videos import open_writer, playing_time
from ..output import Context
from .annotation import Annotator
from .copier import PacketCopier


def keeps_picture(context: Context) -> bool:
    """Whether the coded pictures show in a browser as the frames are, and so may be copied."""
    reader, settings = context.reader, context.settings
    is_changed = settings.gray or settings.annotate or reader.shape[:2] != reader.source_size
    return not is_changed and reader.source.picture_format.suits_browsers


class ClipWriter:
    """It begins at ``start``, and catches up with the ``latest`` frame's time at the first `add`.

    ``past`` are a live run's frames up to then, as far as they were kept. A recording that is to be
    encoded is read again, as a scan may not have its frames' pixels.
    """

    def __init__(
        self,
        path: Path,
        start: float,
        latest: float,
        past: Iterator[Frame],
        context: Context,
        annotate: Annotator | None,
    ) -> None:
        source, settings = context.reader.source, context.settings
        self._path = path
        self._context = context
        self._annotate = annotate
        self._period = float(1 / source.rate)
        self._jitter = min(0.002, self._period / 4)
        self._start = start - self._jitter
        self._key_seconds = -math.inf
        self._pictures = deque[Coded]()
        self._may_copy = keeps_picture(context)
        self._sound = AudioMuxer(source, start, settings.mute, self._keep)
        self._sound.read(latest)

        self._again: Generator[Frame, None, None] | None = None
        self._taken = deque[Frame]()
        """A live run's frames that follow the ``past``, and are yet to be encoded."""
        self._encoded_count = 0
        self._held = deque[tuple[float, float]]()
        """For each encoded frame that is held back, its time in the input and in the clip."""
        self._writer: PacketCopier | VideoWriter
        first = next(past, None)
        if self._can_copy(first.seconds if first else math.inf):
            self._writer = PacketCopier(path, self._pictures, self._start, source, settings.live)
            self._origin = self._writer.origin
        else:
            if first is None:
                past = self._again = context.reader.again(self._start)
                first = next(past, None)
            if first is None:
                raise VideoError(f"{source.name}: its frames could not be read again for a clip")
            self._may_copy = False
            self._origin = first.seconds
            self._frames = itertools.chain([first], past)
            edited = bool(self._sound.tracks)
            self._writer = open_writer(
                path, first.shape, context, quick_h264(), self._origin, edited
            )
        self._reached = -math.inf
        self._sound.attach(self._writer.container, self._origin)

    def take(self, frame: Frame) -> None:
        """Keep a live run's next frame for a later `add`."""
        if isinstance(self._writer, VideoWriter):
            self._taken.append(frame)

    def add(self, latest: float, end: float) -> None:
        """Go on to the frame of the ``latest`` time.

        Frames from ``end`` on are held back, and left out unless it is later the next time.
        """
        if isinstance(self._writer, PacketCopier):
            self._sound.read(until := min(latest + self._period, end))
            self._writer.advance(until - self._jitter)
            self._sound.cover(until)
            return
        while self._reached < latest - self._jitter and (frame := self._next_frame()):
            self._encode(self._writer, frame, end)
            self._reached = frame.seconds

    def _next_frame(self) -> Frame | None:
        return next(self._frames, None) or (self._taken.popleft() if self._taken else None)

    def _encode(self, writer: VideoWriter, frame: Frame, end: float) -> None:
        when = Moment(self._encoded_count, frame.seconds - self._origin)
        self._encoded_count += 1
        seconds = playing_time(when, self._context)
        self._held.append((frame.seconds, seconds))
        while self._held and self._held[0][0] < end - self._jitter:
            self._held.popleft()
        writer.until = self._held[0][1] - self._jitter if self._held else math.inf
        self._sound.read(until := min(frame.seconds + self._period, end))
        writer.write(self._annotate(frame) if self._annotate else frame.image_bytes, seconds)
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

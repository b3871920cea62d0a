"""What the pipeline gives: a result for each frame, and the events."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from torch import Tensor

from ..activity import Departure, Event, MaskedFrame, Moment, Sighting, Visitor
from ..compositing import CompositeInput
from ..imaging import Frame
from ..reading.source import Source
from ..video.records import VideoEvent, VideoObject


class DeepPictures(Protocol):
    """A frame's pictures as uint16 (H, W, C), in the values and the ``bits`` of a deep input."""

    bits: int
    frame: np.ndarray

    @property
    def background(self) -> np.ndarray: ...

    def foreground(self, mask: np.ndarray | None) -> np.ndarray: ...

    def clean(self, cleaned: np.ndarray, background: np.ndarray) -> np.ndarray: ...


class Separated(NamedTuple):
    """A frame, and the pictures that were made of it. Nobody may change those."""

    frame: Frame
    masked: MaskedFrame | None
    """At the working size; None if no mask is needed, or if a scan has passed over the frame."""
    pictures: dict[str, np.ndarray]
    """Those at full size that the outputs ask for, as uint8: ``background`` and ``foreground`` are
    (H, W, C), and ``mask`` is (H, W) with 0 or 255. ``clean`` is (H, W, C), and ``alpha`` has one
    channel more."""
    on_device: dict[str, Tensor]
    """The same pictures and the ``frame``, on the device that made them. Empty on a CPU."""
    wait: Callable[[], None]
    """Waits for pictures on their way from a GPU. That is done before any output gets them."""
    background: Callable[[], np.ndarray]
    """Gives the background at full size, even if it is not among the pictures."""
    composite_input: CompositeInput | None = None
    """What compositing needs, until that is done."""
    deep: DeepPictures | None = None
    """With ``--lossless``, if the input has more than 8 bits."""


class Result(NamedTuple):
    """What is known of one frame, in any kind of run."""

    when: Moment
    objects: Sequence[Sighting]
    ongoing: Event | None
    background: Callable[[], np.ndarray]
    """Gives a background at full size: this frame's, or in a long scan its segment's."""
    separated: Separated | None = None
    """The frame's pixels. A long scan has none, as other processes have looked at them."""
    undecided_since: float = -math.inf
    """No event that is yet to be noticed can begin before this time."""
    awaited: Sequence[Event] = ()
    """The events that are over, and wait for their labels. Some may then be left out."""


class Idle(NamedTuple):
    """No frame is ready."""

    is_away: bool
    """Whether a camera has been silent for so long that no event is open any more."""


class Begun(NamedTuple):
    """An event is sure to be given, once it is over."""

    event: Event


Item = Result | Departure | Event | Idle | Begun


def in_order(visitors: Sequence[Visitor]) -> list[Visitor]:
    """As an event's ``objects`` has them."""
    return sorted(visitors, key=lambda each: (each.first, each.number))


def describe_event(event: Event, source: Source) -> VideoEvent:
    file, file_seconds = source.place(event.start)
    return VideoEvent(
        start_seconds=event.start,
        end_seconds=event.end,
        start_frame=event.first.frame,
        end_frame=event.last.frame,
        peak_area=int(event.peak_area),
        x=int(event.box.left),
        y=int(event.box.top),
        width=int(event.box.width),
        height=int(event.box.height),
        start_time=source.time_of_day(event.start),
        end_time=source.time_of_day(event.last.seconds, event.end - event.last.seconds),
        file=file,
        file_seconds=file_seconds,
        score=round(float(event.score), 3),
        label=" ".join(event.labels),
        first_photo=source.photo(event.start),
        last_photo=source.photo(event.last.seconds),
        objects=tuple(_describe_visitor(each, event, source) for each in in_order(event.visitors)),
    )


def _describe_visitor(visitor: Visitor, event: Event, source: Source) -> VideoObject:
    last = visitor.last.seconds
    end = min(last + event.period, event.end)
    return VideoObject(
        number=visitor.number,
        start_seconds=visitor.first.seconds,
        end_seconds=end,
        start_frame=visitor.first.frame,
        end_frame=visitor.last.frame,
        peak_area=int(visitor.peak_area),
        x=int(visitor.box.left),
        y=int(visitor.box.top),
        width=int(visitor.box.width),
        height=int(visitor.box.height),
        start_time=source.time_of_day(visitor.first.seconds),
        end_time=source.time_of_day(last, end - last),
        score=round(visitor.score, 3),
        label=" ".join(visitor.labels),
        path=tuple(
            (seconds, int(box.left), int(box.top), int(box.width), int(box.height))
            for seconds, box in visitor.path.boxes
        ),
    )

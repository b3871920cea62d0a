"""The frames that show an event's objects best: large, whole and sharp."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from ..imaging import Frame
from ..imaging.images import resize
from .boxes import BoundingBox, bounds
from .detector import Detection, MovingObject
from .masked import MaskedFrame, Moment

_MOST = 3
"""The most portraits of an event, and the most objects that are portrayed in one frame."""
_APART = 0.7
"""Two portraits of one object are at least so many seconds apart."""
_MINOR = 0.25
"""An object with less than this share of the best one's merit is likely a piece of it."""
_CUT_OFF = 0.4
"""What is left of the merit of an object that touches the picture's edge."""
_WIDE = (2.2, 0.22)
"""A wide crop's side over its object's, and its least share of the frame's width."""
_CLOSE = (1.6, 0.55)
"""A close-up's side over its object's, and its least share of the wide crop's width."""
_LEAST_SIDE = 64
"""The least side of a crop, in pixels."""
_MOST_SIDE = 640
"""A crop with a longer side, in pixels, is scaled down."""


class Crop(NamedTuple):
    """A close view of an object. The boxes are in its own pixels."""

    image: np.ndarray
    boxes: tuple[BoundingBox, ...]
    """The boxes of all that moves in the crop, the object's first."""

    def closer(self, context: float, least_share: float) -> "Crop":
        """A square round the object, as far as the picture allows."""
        box, (rows, columns) = self.boxes[0], self.image.shape[:2]
        side = round(max(context * max(box.width, box.height), least_share * columns, _LEAST_SIDE))
        width, height = min(side, columns), min(side, rows)
        left = min(max(0, round(box.centre.real - width / 2)), columns - width)
        top = min(max(0, round(box.centre.imag - height / 2)), rows - height)
        window = BoundingBox(left, top, left + width, top + height)
        scale = min(1, _MOST_SIDE / max(width, height))
        size = max(1, round(scale * height)), max(1, round(scale * width))
        inside = ((each & window).moved(-left, -top) for each in self.boxes)
        boxes = (BoundingBox(*(round(scale * edge) for edge in each)) for each in inside)
        return Crop(resize(self.image[window.slices], size).copy(), tuple(boxes))


@dataclass(frozen=True, eq=False)
class Portrait:
    """A frame that shows an object, and how well it does."""

    merit: float
    subject: int
    """A number that is the same for all portraits of one object."""
    seconds: float
    frame: Frame
    boxes: tuple[BoundingBox, ...]
    is_cropped: bool = False

    @classmethod
    def of(
        cls,
        shown: MaskedFrame,
        subject: int,
        box: BoundingBox,
        area: int,
        others: Iterable[BoundingBox],
    ) -> "Portrait":
        """The boxes and the area are at the working size."""
        box = box if (box := box & bounds(shown.mask)).area else bounds(shown.mask)
        green = shown.image[box.slices][..., shown.image.shape[2] // 2]
        detail = float(cv2.meanStdDev(cv2.Laplacian(green, cv2.CV_16S))[1][0, 0])
        is_whole = box.grown(3) & bounds(shown.mask) == box.grown(3)
        merit = (area * (1 + detail)) ** 0.5 * (1 if is_whole else _CUT_OFF)
        boxes = (shown.enlarged(each) for each in (box, *(b for b in others if b != box)))
        return cls(merit, subject, shown.when.seconds, shown.frame, tuple(boxes))

    def crop(self) -> Crop:
        """The object with the context that a labeller needs. A scan converts the frame only now."""
        whole = Crop(self.frame.image_bytes, self.boxes)
        return whole if self.is_cropped else whole.closer(*_WIDE)

    def close_up(self) -> np.ndarray:
        return self.crop().closer(*_CLOSE).image

    def light(self) -> "Portrait":
        """A copy of the portrait with its crop alone, to be sent to another process."""
        image, boxes = self.crop()
        return replace(self, frame=Frame(image), boxes=boxes, is_cropped=True)


def portray(
    shown: MaskedFrame,
    objects: Sequence[MovingObject],
    latest: Detection,
    frame_at: Callable[[Moment], Frame | None],
) -> list[Portrait]:
    """Portraits of the largest objects that move in ``shown``, or else of the latest detection.

    ``frame_at`` gives the frame of that detection, if the frame has been kept.
    """
    if not objects:
        frame = frame_at(latest.when) or shown.frame
        shown = MaskedFrame(frame, shown.background, shown.mask)
        return [Portrait.of(shown, 0, latest.box, latest.area, ())]
    boxes = [each.box for each in objects]
    largest = sorted(objects, key=lambda each: -each.area)[:_MOST]
    return [Portrait.of(shown, each.number, each.box, each.area, boxes) for each in largest]


def best(portraits: Iterable[Portrait]) -> list[Portrait]:
    """The best few portraits, in order. Another object comes before a second look at the same."""
    firsts: list[Portrait] = []
    seconds: list[Portrait] = []
    for portrait in sorted(portraits, key=lambda each: -each.merit):
        same = [each for each in firsts + seconds if each.subject == portrait.subject]
        if all(abs(each.seconds - portrait.seconds) >= _APART for each in same):
            is_minor = bool(firsts) and portrait.merit < _MINOR * firsts[0].merit
            (seconds if same or is_minor else firsts).append(portrait)
    return (firsts + seconds)[:_MOST]

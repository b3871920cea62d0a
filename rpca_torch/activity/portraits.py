"""The frames that show an object best: large, whole and sharp."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from ..imaging import Frame
from ..imaging.images import as_jpeg, resize
from .boxes import BoundingBox, bounds
from .masked import MaskedFrame

_MOST = 3
"""The most portraits of an object."""
_APART = 0.7
"""Two portraits of one object are at least so many seconds apart."""
_CUT_OFF = 0.4
"""What is left of the merit of an object that touches the picture's edge."""
_CONTEXT = 2.2
"""A crop's side over its object's."""
_LEAST_SHARE = 0.22
"""A crop's least share of the frame's width."""
_LEAST_SIDE = 64
"""The least side of a crop, in pixels."""
_MOST_SIDE = 640
"""A crop with a longer side, in pixels, is scaled down."""
_KEPT_QUALITY = 95
"""Of the JPEG in which a crop is kept."""


class Crop(NamedTuple):
    """A close view of an object, with its surroundings."""

    image: np.ndarray
    box: BoundingBox
    """The object's, in the crop's own pixels."""

    @classmethod
    def around(cls, box: BoundingBox, image: np.ndarray) -> "Crop":
        """A square, as far as the picture allows."""
        rows, columns = image.shape[:2]
        side = round(
            max(_CONTEXT * max(box.width, box.height), _LEAST_SHARE * columns, _LEAST_SIDE)
        )
        width, height = min(side, columns), min(side, rows)
        left = min(max(0, round(box.centre.real - width / 2)), columns - width)
        top = min(max(0, round(box.centre.imag - height / 2)), rows - height)
        window = BoundingBox(left, top, left + width, top + height)
        crop = cls(image[window.slices], (box & window).moved(-left, -top))
        return crop.scaled(min(1, _MOST_SIDE / max(width, height)))

    def scaled(self, factor: float) -> "Crop":
        size = tuple(max(1, round(factor * side)) for side in self.image.shape[:2])
        image = resize(self.image, size, cv2.INTER_CUBIC if factor > 1 else cv2.INTER_AREA)
        return Crop(image, BoundingBox(*(round(factor * edge) for edge in self.box)))


@dataclass(frozen=True, eq=False)
class Portrait:
    """A frame that shows an object, and how well it does."""

    merit: float
    seconds: float
    picture: Frame | bytes
    """The whole frame, or once it is `packed` the crop as a JPEG."""
    box: BoundingBox
    """The object's, in the pixels of ``picture``."""

    @classmethod
    def of(cls, shown: MaskedFrame, box: BoundingBox, area: int) -> "Portrait":
        """The box and the area are at the working size."""
        box = box if (box := box & bounds(shown.mask)).area else bounds(shown.mask)
        green = shown.image[box.slices][..., shown.image.shape[2] // 2]
        detail = float(cv2.meanStdDev(cv2.Laplacian(green, cv2.CV_16S))[1][0, 0])
        is_whole = box.grown(3) & bounds(shown.mask) == box.grown(3)
        merit = (area * (1 + detail)) ** 0.5 * (1 if is_whole else _CUT_OFF)
        return cls(merit, shown.when.seconds, shown.frame, shown.enlarged(box))

    def crop(self) -> Crop:
        """A scan converts the frame only now."""
        if isinstance(self.picture, Frame):
            return Crop.around(self.box, self.picture.image_bytes)
        image = cv2.imdecode(np.frombuffer(self.picture, np.uint8), cv2.IMREAD_UNCHANGED)
        assert image is not None
        return Crop(np.atleast_3d(image)[..., ::-1].copy(), self.box)

    def packed(self) -> "Portrait":
        """A copy that has let go of the frame, and takes little room."""
        if isinstance(self.picture, bytes):
            return self
        image, box = self.crop()
        return replace(self, picture=as_jpeg(image, _KEPT_QUALITY), box=box)


def best(portraits: Iterable[Portrait]) -> list[Portrait]:
    """The best few of one object's portraits, in order."""
    kept: list[Portrait] = []
    for portrait in sorted(portraits, key=lambda each: -each.merit):
        if all(abs(each.seconds - portrait.seconds) >= _APART for each in kept):
            kept.append(portrait)
    return kept[:_MOST]

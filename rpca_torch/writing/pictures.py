"""Single pictures: the background, and the crops of events and of objects."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from ..activity import Event, Portrait, Visitor
from ..imaging.images import as_jpeg, resize
from ..pipeline.results import DeepPictures, Result
from .output import Numbered, Output

MARK_COLOUR = 255, 200, 0
_SCENE_SIDE = 960
_LEAST_CROP_SIDE = 128
"""A smaller crop is enlarged to twice this, so that its mark hides nothing."""
_DARK = 80
"""A crop whose mean level is lower is brightened towards this."""
_LEAST_GAMMA = 0.45
"""More brightening would show only noise."""


class Still(Output):
    """The background of a frame in a recording's second half, or of a live run's last frame.

    A recording's two ends often fade, and a live run's first model knows just one frame.
    """

    background: Callable[[], np.ndarray]
    _deep: DeepPictures | None = None

    def write(self, result: Result) -> None:
        if self.context.settings.live or result.when.frame.bit_count() <= 1:
            self.background = result.background
            self._deep = result.separated.deep if result.separated else None

    def close(self) -> None:
        picture = _in_16_bits(self._deep) if self._deep else self.background()
        self.path.write_bytes(cv2.imencode(".png", picture[..., ::-1])[1].tobytes())


def _in_16_bits(deep: DeepPictures) -> np.ndarray:
    """The background, scaled as PNG asks: its values are the high bits, and repeat in the rest."""
    spare = 16 - deep.bits
    values = deep.background.astype(np.uint32)
    return (values << spare | values >> (deep.bits - spare)).astype(np.uint16)


class Scene(Still):
    """The background on which the index lets a rectangle be drawn."""

    grows = True

    def write_event(self, event: Event) -> None:
        """A camera's index needs it before the run ends, and in the present light."""
        if self.context.settings.live:
            self.close()

    def close(self) -> None:
        self.path.write_bytes(as_jpeg(within(self.background(), _SCENE_SIDE)))


class _Pictures(Numbered):
    def _save(self, number: int, portrait: Portrait | None) -> None:
        if portrait:
            final = self.path_of(number)
            self.draft(final).write_bytes(as_jpeg(close_up(portrait)))
            self._written.append(final)


class Crops(_Pictures):
    """A close picture of each event, for the index and for notifications."""

    def write_event(self, event: Event) -> None:
        self._save(event.number, event.portrait)


class ObjectCrops(_Pictures):
    def write_visitor(self, visitor: Visitor) -> None:
        self._save(visitor.serial, next(iter(visitor.portraits), None))


def close_up(portrait: Portrait) -> np.ndarray:
    """The portrait's crop for people: bright enough, in colour, and with its object marked."""
    crop = portrait.crop()
    if (side := max(crop.image.shape[:2])) < _LEAST_CROP_SIDE:
        crop = crop.scaled(2 * _LEAST_CROP_SIDE / side)
    mean = np.clip(crop.image.mean(), 1, _DARK)
    gamma = max(_LEAST_GAMMA, math.log(_DARK / 255) / math.log(mean / 255))
    levels = (255 * np.linspace(0, 1, 256) ** gamma).round().astype(np.uint8)
    image = levels[crop.image].repeat(3 // crop.image.shape[2], 2)
    line = max(1, round(max(image.shape) / 160))
    left, top, right, bottom = crop.box.grown(3 * line)
    cv2.rectangle(image, (left, top), (right - 1, bottom - 1), MARK_COLOUR, line)
    return image


def within(image: np.ndarray, longest: int) -> np.ndarray:
    """Reduced, if a side is longer."""
    scale = min(1.0, longest / max(image.shape[:2]))
    return resize(image, tuple(max(1, round(side * scale)) for side in image.shape[:2]))

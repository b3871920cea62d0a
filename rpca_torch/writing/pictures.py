"""Single pictures: the background for ``--still``, and each event's crop for ``--report``."""

from collections.abc import Callable

import cv2
import numpy as np

from ..activity import Event
from ..pipeline.results import DeepPictures, Result
from .output import Numbered, Output

_JPEG_QUALITY = 88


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


class Crops(Numbered):
    """A close picture of each event, for the index and for notifications."""

    def write_event(self, event: Event) -> None:
        final = self.path_of(event)
        self.draft(final).write_bytes(as_jpeg(event.portraits[0].close_up()))
        self._written.append(final)


def as_jpeg(image: np.ndarray) -> bytes:
    _, data = cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])
    return data.tobytes()

"""``--still``: the clean background as one picture."""

from collections.abc import Callable

import cv2
import numpy as np

from ..results import DeepPictures, Result
from .output import Output


class Still(Output):
    """The background of a frame in a recording's second half, or of a live run's last frame.

    A recording's two ends often fade, and a live run's first model knows just one frame.
    """

    background: Callable[[], np.ndarray]
    _deep: DeepPictures | None = None

    def write(self, result: Result) -> None:
        if self.context.settings.live or result.when.frame.bit_count() <= 1:
            self.background, self._deep = result.background, result.deep

    def close(self) -> None:
        picture = self._deep.background if self._deep else self.background()
        self.path.write_bytes(cv2.imencode(".png", picture[..., ::-1])[1].tobytes())

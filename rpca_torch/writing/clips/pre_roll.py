"""The past frames that a live run's encoded clips may have to begin with."""

import itertools
from collections import deque
from collections.abc import Iterator

import cv2
import numpy as np

from ...imaging import Frame

_QUALITY, _MOST_BYTES = 92, 2**27


class PreRoll:
    """The latest frames as they are, and earlier ones as JPEG for as long as they may be needed."""

    def __init__(self, plain_count: int) -> None:
        self._plain, self._most = deque[Frame](), plain_count
        self._coded, self._bytes = deque[tuple[float, np.ndarray]](), 0

    def add(self, frame: Frame, needed_from: float) -> None:
        self._plain.append(Frame(frame.image_bytes, frame.seconds))
        if (
            len(self._plain) > self._most
            and (oldest := self._plain.popleft()).seconds >= needed_from
        ):
            data = cv2.imencode(".jpg", oldest.image, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1]
            self._coded.append((oldest.seconds, data))
            self._bytes += data.nbytes
        while self._coded and (self._coded[0][0] < needed_from or self._bytes > _MOST_BYTES):
            self._bytes -= self._coded.popleft()[1].nbytes

    def clear(self) -> None:
        self._plain.clear()
        self._coded.clear()
        self._bytes = 0

    def since(self, start: float) -> Iterator[Frame]:
        """The frames that it now holds from then on. Each is decoded when its turn comes."""
        coded = [(seconds, data) for seconds, data in self._coded if seconds >= start]
        plain = [frame for frame in self._plain if frame.seconds >= start]
        return itertools.chain(itertools.starmap(_decoded, coded), plain)


def _decoded(seconds: float, data: np.ndarray) -> Frame:
    image = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
    return Frame(np.atleast_3d(np.asarray(image)), seconds)

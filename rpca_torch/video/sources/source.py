"""What every kind of input gives: timed frames."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import VideoError

MAX_SIDE = 8192
DEFAULT_RATE = Fraction(25)


class Frame(NamedTuple):
    image: np.ndarray
    seconds: float


class Source(Protocol):
    """Yields frames as OpenCV gives them: BGR or grey, with 8 or 16 bits."""

    name: str
    rate: Fraction
    pixel_aspect: Fraction
    count_from_header: int | None
    warnings: list[str]

    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        """The frames from ``start`` seconds on. A live source gives them only once."""


def check_size(name: str, height: float, width: float) -> None:
    if max(height, width) > MAX_SIDE:
        raise VideoError(
            f"{name}: frames of {width:.0f}×{height:.0f} exceed the limit of {MAX_SIDE}×{MAX_SIDE}"
        )

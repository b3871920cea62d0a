"""What every kind of input gives: timed frames, and the facts about them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from datetime import UTC, datetime, timezone, tzinfo
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..errors import VideoError, clock
from ..imaging import Frame
from .media import MediaPacket, SoundFormat

Warn = Callable[[str], None]

MAX_SIDE = 8192
DEFAULT_RATE = Fraction(25)
INSTANT = 1e-6
"""Times that are closer than this are the same."""


class Start(NamedTuple):
    """The instant of second 0, and how that is known."""

    instant: float
    """As Unix time."""
    origin: str
    zone: tzinfo | None = None
    """That of the clock which times are shown by, if it is not this computer's."""
    or_later: float | None = None
    """The other instant that it may be, if a local time lies in the hour that comes twice."""

    @classmethod
    def local(cls, time: datetime, origin: str) -> "Start":
        """A time that this computer's zone skips is of a clock that ignores that zone's changes."""
        first, second = (time.replace(fold=fold).timestamp() for fold in (0, 1))
        if second < first:
            return cls(
                first,
                origin,
                timezone(time - datetime.fromtimestamp(first, UTC).replace(tzinfo=None)),
            )
        return cls(first, origin, or_later=second if second > first else None)

    def shown(self, seconds: float = 0.0) -> datetime:
        """The time of day so much later, without a zone."""
        return datetime.fromtimestamp(self.instant + seconds, self.zone).replace(tzinfo=None)


class Skim(NamedTuple):
    """How a scan spares a source work. A frame with nothing new may repeat the one before."""

    defers: bool
    """Whether pictures may be `Deferred`. Those are RGB, and not BGR."""
    watched: np.ndarray | None = None
    """Boolean, of any size: where something new counts, if not everywhere."""


class PictureFormat(NamedTuple):
    """What is known of a video's pictures, beyond what its frames show."""

    size: tuple[int, int] | None = None
    """The height and the width that a player shows."""
    stored_size: tuple[int, int] | None = None
    """The same before its pixels were made square."""
    bits: int | None = None
    """Of each stored value. In a deep frame they are scaled to fill 16."""
    dimming: int = 0
    """By how many levels decoding darkens the frames. A video that replaces them adds those."""
    is_well_exposed: bool = False
    """Whether deep frames show their scene with no stretch."""
    suits_browsers: bool = True
    """Whether a browser shows the coded pictures as the frames are, so that clips may copy them."""


class Source(ABC):
    """Yields frames as a player shows them, BGR or grey and of any depth, at times that rise."""

    rate: Fraction
    """The usual number of frames in a second of the input's own time."""
    playback_rate: Fraction | None = None
    """For photos, whose own times are no pace to watch them at."""
    picture_format = PictureFormat()
    bit_rate: float | None = None
    """That of its coded pictures, if the header tells."""
    count_from_header: int | None = None
    is_read_once = False
    """Whether it is a recording that gives each frame only once, and so has no `sample`."""
    sound: SoundFormat | None = None
    """That of its tracks of sound, if it has any, though a part of it may be silent."""
    start: Start | None = None
    opening_digest: str | None = None
    """A hash of its first coded picture, which stays the same while a recording grows."""

    def __init__(self, name: str, warn: Warn | None = None) -> None:
        self.name = name
        self.files = [name]
        self.warn: Warn = warn or (lambda message: None)
        self._last_damage = -math.inf

    @abstractmethod
    def frames(self, start: float = 0.0) -> Iterator[Frame]:
        """The frames from ``start`` seconds on. A live source gives them only once."""

    def skim(self, start: float, how: Skim) -> Iterator[Frame]:
        """As `frames`, for a scan."""
        return self.frames(start)

    def sample(self, start: float, end: float, span: int, count: int) -> Iterator[Frame]:
        """Up to ``count`` of the first ``span`` frames between two times, with no warnings.

        Each has its `Frame.change`, if that costs little.
        """
        raise NotImplementedError(f"{self.name} cannot be read ahead")

    def stills(self, count: int) -> list[Frame]:
        """Up to ``count`` uint8 frames from all over it, if any cost next to nothing to reach."""
        return []

    def spans(self) -> list[tuple[float, float]]:
        """From when to when it has frames, if any of them is soon reached. Otherwise nothing."""
        return []

    def media(self, start: float) -> Generator[MediaPacket | None, None, None]:
        """Its coded pictures and its sound, if it has any, from a key frame before ``start`` on.

        A live source yields None while it has no more.
        """
        yield from ()

    def read_date(self) -> None:  # noqa: B027
        """Set `start`, if opening has left that out because it takes time."""

    def keep_levels(self) -> None:  # noqa: B027
        """Give deep values below video's black and above its white too, also at full depth."""

    def close(self) -> None:  # noqa: B027
        """Let go of what it holds open."""

    def place(self, seconds: float) -> tuple[str, float]:
        """The file that holds this moment, and the seconds into it."""
        return self.name, seconds

    def photo(self, seconds: float) -> str:
        """The name of the image of this moment, if each frame is a file."""
        return ""

    def time_of_day(self, seconds: float, later: float = 0.0) -> datetime | None:
        """At that moment, or so much ``later`` by the clock of the same file."""
        return self.start and self.start.shown(seconds + later)

    def filmed_at(self, seconds: float) -> datetime | None:
        """The `time_of_day` of that moment, as an instant in UTC."""
        if self.start is None or (time := self.time_of_day(seconds)) is None:
            return None
        return time.replace(tzinfo=self.start.zone).astimezone(UTC)

    def warn_of_damage(self, seconds: float, skipped: bool) -> None:
        """One warning stands for a whole run of damaged frames."""
        if abs(seconds - self._last_damage) > 1:
            where = "was skipped before" if skipped else "may spoil the picture near"
            self.warn(f"damaged data {where} {clock(seconds)}")
        self._last_damage = seconds

    def assume_rate(self) -> Fraction:
        self.warn(
            f"it gives no usable frame rate, so {DEFAULT_RATE} frames a second are assumed; "
            "--fps (fps= in Python) sets another"
        )
        return DEFAULT_RATE


def check_size(name: str, height: float, width: float) -> None:
    if max(height, width) > MAX_SIDE:
        raise VideoError(
            f"{name}: frames of {width:.0f}×{height:.0f} exceed the limit of {MAX_SIDE}×{MAX_SIDE}"
        )

"""Other pictures of an input's scene, which may show a place that its own frames never uncover.

They come from ``--plate``, from the rest of the file, and from the camera's other clips. What a
clip borrows depends on the list of inputs alone, and not on who has worked on which.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path

import cv2

from ..background import Reference
from ..camera import same_place
from ..errors import UsageError
from ..imaging import Frame
from ..imaging.images import resize
from ..reading.images import read_image
from ..reading.inputs import IMAGE_SUFFIXES
from ..reading.opening import Input, open_path
from ..reading.reader import Reader
from ..settings import Settings

_NEIGHBOURS = 8
"""How many inputs are asked, the nearest in the list first. Recorders name their clips by time."""
_STILLS = 3
"""How many pictures are taken from another clip."""
_OWN_STILLS = 5
"""And from an input's own frames, on each side of those that are asked for."""


class References:
    def __init__(self, inputs: Sequence[Input], settings: Settings) -> None:
        self.inputs = inputs
        self._settings = settings
        self._plates = [] if settings.plate is None else _read_plate(settings.plate)
        self._places = {given: at for at, given in enumerate(inputs) if isinstance(given, str)}
        self._glimpse = lru_cache(4 * _NEIGHBOURS)(self._small_frame)
        self._at_hand: dict[int, list[Frame]] = {}
        """The stills that were last lent, which the next clip is likely to want too."""

    def of(self, given: Input, reader: Reader) -> Iterator[Reference]:
        """For the input that ``reader`` has opened, the best first. Each is read when asked for."""
        for plate in self._plates:
            for frame in _fitted(plate, reader):
                yield Reference(frame, str(self._settings.plate), is_empty=True)
        if not self._settings.live:
            yield from self._rest_of(reader)
            yield from self._from_neighbours(given, reader)

    def _rest_of(self, reader: Reader) -> Iterator[Reference]:
        reach = self._settings.refit_every
        since = max(0.0, reader.start - reach / float(reader.source.rate))
        sides = [reader.between(since, reader.start), reader.between(reader.end, math.inf)]
        samples = [
            side.sample(-math.inf, reach, _OWN_STILLS) for side in sides if side.start < side.end
        ]
        for frame in filter(None, itertools.chain(*itertools.zip_longest(*samples))):
            yield Reference(frame, reader.source.place(frame.seconds)[0])

    def _from_neighbours(self, given: Input, reader: Reader) -> Iterator[Reference]:
        if not isinstance(given, str) or len(self._places) < 2 or reader.is_deep:
            return
        own, earlier = self._places[given], self._at_hand
        lent = self._at_hand = {at: stills for at, stills in earlier.items() if at == own}
        reach = range(max(0, own - _NEIGHBOURS), min(len(self.inputs), own + _NEIGHBOURS + 1))
        for other in sorted(reach, key=lambda at: abs(at - own))[1 : 1 + _NEIGHBOURS]:
            first, second = self._glimpse(own), self._glimpse(other)
            if first and second and first[0] == second[0] and same_place(first[1], second[1]):
                lent[other] = earlier.get(other) or [
                    reader.convert(still) for still in self._stills(other, _STILLS)
                ]
                yield from (Reference(still, str(self.inputs[other])) for still in lent[other])

    def _small_frame(self, place: int) -> tuple[tuple[int, ...], Frame] | None:
        """An input's shape, and what it shows."""
        for still in self._stills(place, 1):
            return still.shape, Frame(cv2.cvtColor(still.reduced, cv2.COLOR_BGR2RGB))
        return None

    def _stills(self, place: int, count: int) -> list[Frame]:
        given = self.inputs[place]
        try:
            if not isinstance(given, str) or not Path(given).is_file():
                return []
            with closing(open_path(Path(given))) as source:
                return source.stills(count)
        except OSError:  # it fails in its own turn
            return []


def _read_plate(path: Path) -> list[Frame]:
    """A photo, or a few frames of a clip, as uint8 RGB."""
    try:
        if path.suffix.lower() in IMAGE_SUFFIXES:
            return [Frame(cv2.cvtColor(read_image(path, cv2.IMREAD_COLOR), cv2.COLOR_BGR2RGB))]
        with closing(Reader(open_path(path))) as reader:
            frames = [*reader.sample(-math.inf, Settings.refit_every, _STILLS)] or reader.peek(1)
            return [Frame(frame.image_bytes) for frame in frames]
    except OSError as error:
        raise UsageError(f"--plate: {error}") from error


def _fitted(plate: Frame, reader: Reader) -> Iterator[Frame]:
    """With the reader's channels, at its width and at its height. Either may be the right scale."""
    image, (height, width, channels) = plate.image, reader.shape
    if image.shape[2] != channels:
        image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY if channels == 1 else cv2.COLOR_GRAY2RGB)
    zooms = width / image.shape[1], height / image.shape[0]
    for zoom in zooms[: 1 if math.isclose(*zooms, rel_tol=0.1) else 2]:
        size = tuple(max(1, round(side * zoom)) for side in image.shape[:2])
        quality = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
        yield Frame(resize(image, size, quality).reshape(*size, channels))

"""Key frames from a camera's other clips, which may show a place that one clip never uncovers.

What a clip borrows depends on the list of inputs alone, and not on who has worked on which.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path

import cv2

from ..background import WITNESSES
from ..camera import same_place
from ..imaging import Frame
from ..reading.opening import Input, open_path
from ..reading.reader import Reader

_NEIGHBOURS = 8
"""How many inputs are asked, the nearest in the list first. Recorders name their clips by time."""


class NeighbourKeys:
    def __init__(self, inputs: Sequence[Input]) -> None:
        self.inputs = inputs
        self._places = {given: at for at, given in enumerate(inputs) if isinstance(given, str)}
        self._glimpse = lru_cache(4 * _NEIGHBOURS)(self._small_frame)
        self._at_hand: dict[int, list[Frame]] = {}
        """The stills that were last lent, which the next clip is likely to want too."""

    def lend(self, given: Input, reader: Reader) -> Iterator[Frame]:
        """For the input that ``reader`` has opened. Nothing is read until it is asked for."""
        if not isinstance(given, str) or len(self._places) < 2 or reader.is_deep:
            return
        own, earlier = self._places[given], self._at_hand
        lent = self._at_hand = {at: stills for at, stills in earlier.items() if at == own}
        reach = range(max(0, own - _NEIGHBOURS), min(len(self.inputs), own + _NEIGHBOURS + 1))
        for other in sorted(reach, key=lambda at: abs(at - own))[1 : 1 + _NEIGHBOURS]:
            first, second = self._glimpse(own), self._glimpse(other)
            if first and second and first[0] == second[0] and same_place(first[1], second[1]):
                lent[other] = earlier.get(other) or [
                    reader.convert(still) for still in self._stills(other, WITNESSES)
                ]
                yield from itertools.islice(itertools.cycle(lent[other]), WITNESSES)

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

"""Keeping a stream's latest `pieces`."""

import threading
from collections import deque
from collections.abc import Generator

from .pieces import Coded, Piece
from .source import INSTANT

MOST_HIDDEN = 600
"""If its key frame lies more pictures than this before a clip, to encode it takes less room."""
_MOST_BYTES = 2**26


class Tape:
    """The latest pieces, from the last key frame before ``needed_from``. Threads may share it."""

    def __init__(self) -> None:
        self.needed_from = 0.0
        self.is_copyable = True
        """Whether all its pictures so far could be copied, with no long way to a key frame."""
        self._since_key = 0
        self._pieces, self._followers = deque[Piece](), dict[int, deque[Piece]]()
        self._keys, self._bytes, self._lock = deque[Coded](), 0, threading.Lock()

    def add(self, piece: Piece) -> None:
        with self._lock:
            for queue in (self._pieces, *self._followers.values()):
                queue.append(piece)
            self._bytes += _size(piece)
            if isinstance(piece, Coded):
                self._keys.extend([piece] * piece.is_key)
                self._since_key = 0 if piece.is_key else self._since_key + 1
                self.is_copyable &= bool(piece.coding) and self._since_key < MOST_HIDDEN / 2
            self.is_copyable &= self._bytes < _MOST_BYTES / 2
            while self._bytes > _MOST_BYTES or self._has_spare_key():
                self._bytes -= _size(oldest := self._pieces.popleft())
                if self._keys and oldest is self._keys[0]:
                    self._keys.popleft()

    def follow(self) -> Generator[Piece | None, None, None]:
        """Those that it holds and all later ones, and None whenever there is no more yet."""
        with self._lock:
            queue = self._pieces.copy()
            self._followers[id(queue)] = queue
        try:
            while True:
                yield queue.popleft() if queue else None
        finally:
            with self._lock:
                del self._followers[id(queue)]

    def _has_spare_key(self) -> bool:
        return len(self._keys) > 1 and self._keys[1].seconds <= self.needed_from + INSTANT


def _size(piece: Piece) -> int:
    return len(piece.data) if isinstance(piece, Coded) else 8 * piece.frame.samples

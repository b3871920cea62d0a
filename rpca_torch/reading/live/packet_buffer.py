"""Keeping a stream's latest media packets."""

import threading
from collections import deque
from collections.abc import Generator

from ..media import Coded, MediaPacket
from ..source import INSTANT

MOST_HIDDEN = 600
"""If its key frame lies more pictures than this before a clip, to encode it takes less room."""
_MOST_BYTES = 2**26


class PacketBuffer:
    """The latest media, from the last key frame before ``needed_from``. Threads may share it."""

    def __init__(self) -> None:
        self.needed_from = 0.0
        self.is_copyable = True
        """Whether all its pictures so far could be copied, with no long way to a key frame."""
        self._since_key = 0
        self._media, self._followers = deque[MediaPacket](), dict[int, deque[MediaPacket]]()
        self._keys, self._bytes, self._lock = deque[Coded](), 0, threading.Lock()

    def add(self, media_packet: MediaPacket) -> None:
        with self._lock:
            for queue in (self._media, *self._followers.values()):
                queue.append(media_packet)
            self._bytes += _size(media_packet)
            if isinstance(media_packet, Coded):
                self._keys.extend([media_packet] * media_packet.is_key)
                self._since_key = 0 if media_packet.is_key else self._since_key + 1
                self.is_copyable &= bool(media_packet.coding) and self._since_key < MOST_HIDDEN / 2
            self.is_copyable &= self._bytes < _MOST_BYTES / 2
            while self._bytes > _MOST_BYTES or self._has_spare_key():
                self._bytes -= _size(oldest := self._media.popleft())
                if self._keys and oldest is self._keys[0]:
                    self._keys.popleft()

    def follow(self) -> Generator[MediaPacket | None, None, None]:
        """Those that it holds and all later ones, and None whenever there is no more yet."""
        with self._lock:
            queue = self._media.copy()
            self._followers[id(queue)] = queue
        try:
            while True:
                yield queue.popleft() if queue else None
        finally:
            with self._lock:
                del self._followers[id(queue)]

    def _has_spare_key(self) -> bool:
        return len(self._keys) > 1 and self._keys[1].seconds <= self.needed_from + INSTANT


def _size(media_packet: MediaPacket) -> int:
    return (
        len(media_packet.data)
        if isinstance(media_packet, Coded)
        else 8 * media_packet.frame.samples
    )

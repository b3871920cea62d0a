"""Telling someone of each event, in a thread that holds nothing up."""

import queue
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from .records import VideoEvent

Phase = Literal["start", "end"]
Listener = Callable[[Phase, "VideoEvent"], object]
SLOW_SECONDS = 5.0


class Notices:
    """Calls a listener with each, in order. What goes wrong there is only a warning."""

    def __init__(self, listener: Listener, warn: Callable[[str, str], None]) -> None:
        self._listener, self._warn = listener, warn
        self._waiting = queue.SimpleQueue[tuple[Phase, "VideoEvent"] | None]()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def post(self, phase: Phase, event: "VideoEvent") -> None:
        self._waiting.put((phase, event))

    def close(self) -> None:
        """Wait for those that are left."""
        self._waiting.put(None)
        self._thread.join()

    def _serve(self) -> None:
        for phase, event in iter(self._waiting.get, None):
            try:
                self._listener(phase, event)
            except Exception as error:
                self._warn(event.file, f"on_event failed at an event's {phase}: {error!r}")


def watched(listener: Listener, warn: Callable[[str, str], None]) -> Listener:
    """The same, with a warning if it is slow."""

    def call(phase: Phase, event: "VideoEvent") -> None:
        began = time.monotonic()
        listener(phase, event)
        if (seconds := time.monotonic() - began) > SLOW_SECONDS:
            warn(event.file, f"on_event took {seconds:.0f} s, and later calls wait for it")

    return call

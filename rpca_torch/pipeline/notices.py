"""Telling someone of each event, in a thread that holds nothing up."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from ..video.records import VideoEvent

Phase = Literal["start", "end"]
Listener = Callable[[Phase, "VideoEvent"], object]
SLOW_SECONDS = 5.0


class Notice(NamedTuple):
    phase: Phase
    event: "VideoEvent"
    input_key: str
    """Tells the inputs of a run apart, even if one file is given twice."""
    number: int
    """The event's number within its input, from 1."""
    picture: bytes | None = None
    """For a ``start``, the best crop so far as a JPEG."""

    @property
    def key(self) -> tuple[str, int]:
        """What an event's two notices have in common."""
        return self.input_key, self.number


class Pairing:
    """Passes on one ``start`` and then one ``end`` for each event. Threads may share it.

    An input whose worker was killed is done again, and repeats its notices. One that fails or is
    interrupted leaves events without an ``end``.
    """

    def __init__(self, pass_on: Callable[[Notice], None]) -> None:
        self._pass_on = pass_on
        self._latest: dict[str, int] = {}
        """For each input, the number of the last event that has started."""
        self._open: dict[tuple[str, int], Notice] = {}
        self._is_closed = False
        self._lock = threading.RLock()

    def tell(self, notice: Notice) -> None:
        with self._lock:
            if notice.phase == "end":
                if self._open.pop(notice.key, None):
                    self._pass_on(notice)
            elif not self._is_closed and notice.number > self._latest.get(notice.input_key, 0):
                self._latest[notice.input_key] = notice.number
                self._open[notice.key] = notice
                self._pass_on(notice)

    def conclude(self, input_key: str) -> None:
        """End this input's open events. They keep the values of their start, and name no files."""
        with self._lock:
            for start in [each for each in self._open.values() if each.input_key == input_key]:
                event = replace(start.event, clip="", crop="")
                self.tell(start._replace(phase="end", event=event, picture=None))

    def close(self) -> None:
        """End all open events, and let no more start."""
        with self._lock:
            self._is_closed = True
            for input_key in self._latest:
                self.conclude(input_key)


class CallbackThread:
    """Calls a listener with each notice, in order. What goes wrong there is only a warning."""

    def __init__(self, listener: Listener, warn: Callable[[str, str], None]) -> None:
        self._listener = listener
        self._warn = warn
        self._thread = ThreadPoolExecutor(1)

    def post(self, notice: Notice) -> None:
        self._thread.submit(self._call, notice.phase, notice.event)

    def close(self) -> None:
        """Wait for the calls that are left."""
        self._thread.shutdown()

    def _call(self, phase: Phase, event: "VideoEvent") -> None:
        began = time.monotonic()
        try:
            self._listener(phase, event)
        except Exception as error:
            self._warn(event.file, f"on_event failed at an event's {phase}: {error!r}")
        if (seconds := time.monotonic() - began) > SLOW_SECONDS:
            self._warn(event.file, f"on_event took {seconds:.0f} s, and later calls wait for it")

"""Ctrl-C, ``kill`` and a closed terminal."""

import _thread
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import cache

_CONSOLE_CLOSED, _GRACE_SECONDS = 2, 30
"""Windows' number for that event, which those for logging off and shutting down follow."""


def on_signals(stop: threading.Event, can_finish: Callable[[], bool]) -> None:
    """Make each of them set ``stop``, or else abort the run."""
    hang_up: int = getattr(signal, "SIGBREAK" if sys.platform == "win32" else "SIGHUP")

    def handle(number: int, frame: object) -> None:
        # A closing terminal hangs up twice: once itself, and once through the shell.
        if (stop.is_set() and number != hang_up) or not can_finish():
            raise KeyboardInterrupt(number)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    if signal.getsignal(hang_up) != signal.SIG_IGN:  # as under nohup
        signal.signal(hang_up, handle)
    _watch_console(signal.Signals(hang_up))


@cache  # which also keeps the callback from being freed
def _watch_console(hang_up: signal.Signals) -> object:
    """Windows ends a process as soon as its handler for a closed console returns, so ours waits."""

    def handle(event: int) -> bool:
        if event >= _CONSOLE_CLOSED:
            _thread.interrupt_main(hang_up)
            time.sleep(_GRACE_SECONDS)
        return event >= _CONSOLE_CLOSED

    callback = None
    if sys.platform == "win32":
        callback = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(callback, True)
    return callback

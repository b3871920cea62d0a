"""Sharing tasks out among processes. The command's own process is one of the workers.

The others are started afresh, as a fork would lack the threads of the decoders and of torch. They
get tasks on standard input, and answer on standard output. When their input closes they clean up
and end, so none outlives the command, however that ends.
"""

import _thread
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import IO, Any, Generic, NoReturn, TypeVar

from ..video.monitor import Monitor
from ..video.notices import Notice
from .process import import_libraries, limit_threads, silence_libraries

T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS, _REPORT_SECONDS, _CLEANUP_SECONDS = 0.02, 0.2, 5.0


def in_processes(
    function: Callable[[T, Monitor], R], tasks: Sequence[T], monitor: Monitor, workers: int
) -> Generator[R, None, None]:
    """The `Spread` of the command.

    If another process fails or is killed, its task is done again in this one. So an error is always
    raised here, as itself.
    """
    waiting, results = deque(enumerate(tasks)), dict[int, R]()
    helpers: list[_Helper[T, R]] = []
    try:
        with suppress(OSError):  # the system allows no more
            for _ in range(min(workers, len(tasks)) - 1):
                helpers.append(_Helper(function, waiting, results, monitor))
        for wanted in range(len(tasks)):
            while wanted not in results:
                if taken := _take(waiting):
                    results[taken[0]] = function(taken[1], monitor)
                else:
                    time.sleep(_POLL_SECONDS)
            yield results.pop(wanted)
    finally:
        waiting.clear()
        for helper in helpers:
            helper.dismiss()
        for helper in helpers:
            helper.wait()


def _take(waiting: deque[T]) -> T | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class _Helper(Generic[T, R]):
    """Another process, and the thread that hands it one waiting task after another."""

    def __init__(
        self,
        function: Callable[[T, Monitor], R],
        waiting: deque[tuple[int, T]],
        results: dict[int, R],
        monitor: Monitor,
    ) -> None:
        self._function, self._waiting, self._results = function, waiting, results
        self._monitor, self._is_ready, self._open_inputs = monitor, False, 0
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        assert self._process.stdin
        assert self._process.stdout
        self._requests, self._answers = self._process.stdin, self._process.stdout
        self._thread = threading.Thread(target=self._feed, daemon=True)
        self._thread.start()

    def dismiss(self) -> None:
        if not self._is_ready:  # it is still importing, and has no files
            self._process.kill()
        with suppress(OSError):
            self._requests.close()

    def wait(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_CLEANUP_SECONDS)
        self._process.kill()
        self._process.wait()
        self._thread.join()

    def _feed(self) -> None:
        taken = None
        with self._answers, suppress(Exception):
            self._is_ready = self._answer()
            _send(self._requests, self._function)
            while taken := _take(self._waiting):
                _send(self._requests, taken[1])
                self._results[taken[0]] = self._answer()
        self.dismiss()
        if taken:
            for _ in range(self._open_inputs):
                self._monitor.end()
            self._process.wait()  # until then it may be removing its drafts
            self._waiting.appendleft(taken)

    def _answer(self) -> Any:
        """The next result. What comes before it are calls of the monitor."""
        while (message := pickle.load(self._answers))[0] is not None:
            name, *arguments = message
            self._open_inputs += (name == "begin") - (name == "end")
            getattr(self._monitor, name)(*arguments)
        return message[1]


class _Relay(Monitor):
    """A helper's way to the command's monitor."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock = pipe, threading.RLock()
        self._frames, self._reported = 0, time.monotonic()

    def begin(self, name: str, total: int | None) -> None:
        self.send("begin", name, total)

    def end(self) -> None:
        self.send("end")

    def status(self, text: str) -> None:
        self.send("status", text)

    def warn(self, name: str, message: str) -> None:
        self.send("warn", name, message)

    def tell(self, notice: Notice) -> None:
        self.send("tell", notice)

    def advance(self, frames: int) -> None:
        with self._lock:
            self._frames += frames
            if time.monotonic() > self._reported + _REPORT_SECONDS:
                self._report()

    def send(self, *message: object) -> None:
        with self._lock:
            self._report()
            _send(self._pipe, message)

    def _report(self) -> None:
        frames, self._frames, self._reported = self._frames, 0, time.monotonic()
        _send(self._pipe, ("advance", frames))


def serve() -> NoReturn:
    """A helper's entry point."""
    relay, requests = _Relay(os.fdopen(os.dup(1), "wb")), queue.SimpleQueue[Any]()
    os.dup2(2, 1)  # a library that prints must not get among the answers

    def listen() -> None:
        with suppress(Exception):
            while True:
                requests.put([pickle.load(sys.stdin.buffer)])
        _thread.interrupt_main(signal.SIGTERM)
        requests.put([])

    try:
        _interrupt_once()
        silence_libraries()
        import_libraries()
        limit_threads(1)
        threading.Thread(target=listen, daemon=True).start()
        relay.send(None, True)
        (function,) = requests.get()
        while request := requests.get():
            relay.send(None, function(*request, relay))
    finally:
        os._exit(0)


def _interrupt_once() -> None:
    """Ctrl-C reaches a helper twice: from the terminal, and as the end of its input."""
    numbers = [signal.SIGINT, getattr(signal, "SIGBREAK" if sys.platform == "win32" else "SIGHUP")]
    numbers = [signal.SIGTERM, *(n for n in numbers if signal.getsignal(n) != signal.SIG_IGN)]

    def handle(number: int, frame: object) -> None:
        for each in numbers:
            signal.signal(each, lambda number, frame: None)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, handle)

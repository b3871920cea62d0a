"""Sharing tasks out among processes. The command's own process is one of the workers.

When the pipe that brings the others their tasks closes, they clean up and end. So none outlives the
command, however that ends. A `ProcessPoolExecutor` has neither that, nor a way on after one worker
is killed.
"""

import _thread
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Generic, NoReturn, TypeVar

from ..pipeline.notices import Notice
from ..pipeline.progress import Mapper, ProgressListener
from .launching import ForkServer, Launcher, Spawner
from .startup import import_libraries, limit_threads, silence_libraries

T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.02
_REPORT_SECONDS = 0.2
_CLEANUP_SECONDS = 5.0


def make_mapper() -> Mapper:
    """Call it once the libraries are imported, and before any thread is started."""
    if sys.platform == "linux":
        with suppress(OSError):  # the system allows no more processes
            return partial(in_processes, ForkServer(serve))
    return partial(in_processes, Spawner(serve))


def in_processes(
    launcher: Launcher,
    function: Callable[[T, ProgressListener], R],
    tasks: Sequence[T],
    progress: ProgressListener,
    workers: int,
) -> Generator[R, None, None]:
    """With its ``launcher``, the `Mapper` of the command.

    If another process fails or is killed, its task is done again in this one. So an error is always
    raised here, as itself.
    """
    waiting, results = deque(enumerate(tasks)), dict[int, R]()
    helpers: list[_Helper[T, R]] = []
    try:
        with suppress(OSError):  # the system allows no more
            for _ in range(min(workers, len(tasks)) - 1):
                helpers.append(_Helper(launcher, function, waiting, results, progress))
        for wanted in range(len(tasks)):
            while wanted not in results:
                if taken := _take(waiting):
                    results[taken[0]] = function(taken[1], progress)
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


class _Helper(Generic[T, R]):
    """Another process, and the thread that hands it one waiting task after another."""

    def __init__(
        self,
        launcher: Launcher,
        function: Callable[[T, ProgressListener], R],
        waiting: deque[tuple[int, T]],
        results: dict[int, R],
        progress: ProgressListener,
    ) -> None:
        self._function = function
        self._waiting = waiting
        self._results = results
        self._progress = progress
        self._is_ready = False
        self._open_inputs = 0
        requests, self._requests = multiprocessing.Pipe(duplex=False)
        self._answers, answers = multiprocessing.Pipe(duplex=False)
        with requests, answers:
            self._process = launcher.launch(requests, answers)
        self._thread = threading.Thread(target=self._feed, daemon=True)
        self._thread.start()

    def dismiss(self) -> None:
        if not self._is_ready:  # it is still importing, and has no files
            self._process.kill()
        with suppress(OSError):
            self._requests.close()

    def wait(self) -> None:
        self._process.join(_CLEANUP_SECONDS)
        self._process.kill()
        self._process.join()
        self._thread.join()

    def _feed(self) -> None:
        taken = None
        with self._answers, suppress(Exception):
            self._is_ready = self._answer()
            self._requests.send(self._function)
            while taken := _take(self._waiting):
                self._requests.send(taken[1])
                self._results[taken[0]] = self._answer()
        self.dismiss()
        if taken:
            for _ in range(self._open_inputs):
                self._progress.end()
            self._process.join()  # until then it may be removing its drafts
            self._waiting.appendleft(taken)

    def _answer(self) -> Any:
        """The next result. What comes before it are calls of the progress."""
        while (message := self._answers.recv())[0] is not None:
            name, *arguments = message
            self._open_inputs += (name == "begin") - (name == "end")
            getattr(self._progress, name)(*arguments)
        return message[1]


class _Relay(ProgressListener):
    """A helper's way to the command's progress."""

    def __init__(self, pipe: Connection) -> None:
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
            self._pipe.send(message)

    def _report(self) -> None:
        frames, self._frames, self._reported = self._frames, 0, time.monotonic()
        self._pipe.send(("advance", frames))


def serve(incoming: Connection, answers: Connection) -> NoReturn:
    """A helper's entry point."""
    relay, requests = _Relay(answers), queue.SimpleQueue[Any]()
    os.dup2(2, 1)  # a library that prints must not get among the command's own output

    def listen() -> None:
        with suppress(Exception):
            while True:
                requests.put([incoming.recv()])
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

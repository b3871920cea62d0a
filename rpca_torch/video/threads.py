"""Running a stage of the pipeline in its own thread."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.05


def ahead(
    items: Iterable[T],
    depth: int,
    stop: threading.Event | None = None,
    drop: Callable[[T], bool] = lambda item: False,
    waiting: Callable[[float], object] = lambda seconds: None,
) -> Generator[T, None, None]:
    """Yield ``items``, computed up to ``depth`` ahead in another thread. Errors cross over.

    Setting ``stop`` ends the iteration, even while the thread waits on a silent stream. An item
    that finds no room waits for it, until ``drop`` says to leave it out. While no item comes,
    ``waiting`` is told for how long, in the caller's thread.
    """
    ready: queue.Queue[list[T] | BaseException] = queue.Queue(depth)
    closed = threading.Event()

    def offer(message: list[T] | BaseException) -> bool:
        while not closed.is_set():
            if ready.full() and isinstance(message, list) and message and drop(message[0]):
                return True
            with suppress(queue.Full):
                ready.put(message, timeout=_POLL_SECONDS)
                return True
        return False

    def produce() -> None:
        try:
            if all(offer([item]) for item in items):
                offer([])
        except BaseException as error:
            offer(error)

    thread = threading.Thread(target=produce, daemon=True)
    thread.start()
    try:
        since = time.monotonic()
        while not (stop is not None and stop.is_set()):
            try:
                message = ready.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                waiting(time.monotonic() - since)
                continue
            if isinstance(message, BaseException):
                raise message
            if not message:
                return
            yield message.pop()
            since = time.monotonic()
    finally:
        closed.set()
        thread.join(0.5)


def side_by_side(tasks: Iterable[Callable[[], T]], count: int) -> Iterator[T]:
    """The results of ``tasks`` in order, with ``count`` of them at work at a time."""
    with ThreadPoolExecutor(count) as threads:
        pending = deque[Future[T]]()
        for task in tasks:
            pending.append(threads.submit(task))
            if len(pending) >= count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class Behind:
    """Makes calls in order in another thread, up to ``depth`` behind. Errors cross over later.

    With a ``depth`` of 0 they are made at once, in the caller's thread.
    """

    def __init__(self, depth: int) -> None:
        self._depth, self._thread = depth, ThreadPoolExecutor(1)
        self._pending = deque[Future[object]]()

    def call(self, function: Callable[[], object]) -> None:
        if not self._depth:
            function()
            return
        self._catch_up(self._depth - 1)
        self._pending.append(self._thread.submit(function))

    def finish(self) -> None:
        self._catch_up(0)
        self.abandon()

    def abandon(self) -> None:
        """Drop the calls that have not begun, and wait for the one that has."""
        self._thread.shutdown(cancel_futures=True)

    def _catch_up(self, left: int) -> None:
        while len(self._pending) > left:
            self._pending.popleft().result()

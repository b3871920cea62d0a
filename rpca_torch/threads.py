"""Running the stages of the pipeline in threads."""

import atexit
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from typing import Generic, TypeVar

import torch

from .background import thread_limit

T = TypeVar("T")

_POLL_SECONDS = 0.05
BRIEFLY = 0.5
"""Seconds to wait for a thread that may be stuck in a library, reading from a silent input."""


class StopSignal(threading.Event):
    """Ends a run. Setting its ``parent`` sets it too."""

    def __init__(self, parent: "StopSignal | None" = None) -> None:
        super().__init__()
        self._children: list[StopSignal] = []
        if parent is not None:
            parent._children.append(self)
            if parent.is_set():
                self.set()

    def set(self) -> None:
        super().set()
        for child in self._children:
            child.set()


def ahead(
    items: Iterable[T], depth: int, stop: threading.Event | None = None
) -> Generator[T, None, None]:
    """Yield ``items``, computed up to ``depth`` ahead in another thread, as `merged` does."""
    with closing(merged([items], depth, stop)) as results:
        yield from (item for item in results if item is not None)


def merged(
    sources: Sequence[Iterable[T]],
    depth: int,
    stop: threading.Event | None = None,
    drop: Callable[[T], bool] = lambda item: False,
    linger: float | None = BRIEFLY,
) -> Generator[T | None, None, None]:
    """Yield the items of ``sources`` as they come, each from its own thread. Errors cross over.

    While no item comes, None is yielded now and then. An item that finds ``depth`` others waiting
    waits too, until ``drop`` says to leave it out. Once ``stop`` is set, the iteration ends when no
    item comes, as while a thread waits on a silent stream. At the end each thread closes its
    source, and is given ``linger`` seconds for that.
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

    def produce(source: Iterable[T]) -> None:
        try:
            with closing(_generator(source)) as items:
                all(offer([item]) for item in items)
            offer([])
        except BaseException as error:
            offer(error)

    def end() -> None:
        closed.set()
        began = time.monotonic()
        while threads:
            # The garbage collector may call this in any thread.
            if (thread := threads.pop()) is not threading.current_thread():
                thread.join(None if linger is None else began + linger - time.monotonic())

    threads = [threading.Thread(target=produce, args=(each,), daemon=True) for each in sources]
    atexit.register(end)  # a thread that is still inside torch when Python exits would abort it
    for thread in threads:
        thread.start()
    try:
        running = len(threads)
        while running and not closed.is_set():
            try:
                message = ready.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if stop is not None and stop.is_set():
                    return
                yield None
                continue
            if isinstance(message, BaseException):
                raise message
            if message:
                yield message.pop()
            else:
                running -= 1
    finally:
        end()
        atexit.unregister(end)


def _generator(items: Iterable[T]) -> Generator[T, None, None]:
    yield from items


class OrderedTasks(Generic[T]):
    """Runs tasks in ``count`` threads, or with none in the caller's. Errors cross over."""

    def __init__(self, count: int) -> None:
        inherit = partial(thread_limit, torch.get_num_threads())  # the caller's limit on torch
        self._threads = ThreadPoolExecutor(count, initializer=inherit) if count else None
        self._pending = deque[Future[T]]()

    def submit(self, task: Callable[[], T], unfinished: int) -> list[T]:
        """Start ``task``, and return `results` until only so many are ``unfinished``."""
        if self._threads is None:
            return [task()]
        self._pending.append(self._threads.submit(task))
        return self.results(unfinished)

    def results(self, unfinished: int = 0) -> list[T]:
        """Wait for the oldest tasks, and return their results in order."""
        return [self._pending.popleft().result() for _ in range(len(self._pending) - unfinished)]

    def close(self) -> None:
        """Drop the tasks that have not begun, and wait for those that have."""
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)


def side_by_side(tasks: Iterable[Callable[[], T]], count: int) -> Iterator[T]:
    """The results of ``tasks`` in order, with ``count`` of them at work at a time."""
    with closing(OrderedTasks[T](count)) as workers:
        for task in tasks:
            yield from workers.submit(task, count - 1)
        yield from workers.results()

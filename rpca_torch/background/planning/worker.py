"""Learning in a thread, behind the frames."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Generic, TypeVar

import torch
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


class Worker(Generic[T]):
    """Runs one task at a time. Its owner calls `close`, or lets the last task run out."""

    def __init__(self, patience: float | None = None) -> None:
        self.patience = patience
        """The most seconds to wait for a task, which then keeps to one core. With None, results do
        not depend on timing."""
        self.may_pause, self._goes_on = False, threading.Event()
        self._goes_on.set()
        self._thread: threading.Thread | None = None

    def is_free(self) -> bool:
        """Whether the last task has ended, if only after the patience."""
        return self._wait(self.patience)

    def start(self, task: Callable[[], T]) -> None:
        """It must be free."""
        self._task: Callable[[], T] | None = task
        self._outcome, self._process = Future[T](), os.getpid()
        # A daemon that is still inside torch when Python exits would abort the process.
        self._thread = threading.Thread(target=self._work, args=(task,), daemon=False)
        self._thread.start()

    def result(self) -> T:
        """Of the last task, however long that takes."""
        self.close()
        return self._outcome.result()

    def close(self) -> None:
        self._wait(None)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Halt the task meanwhile, if it began with ``may_pause``, which slows its every call.

        Two threads of small operations hand the GIL to and fro so often that each takes twice as
        long. Pausing takes about a third off the time of the adapter's slow frames.
        """
        self._goes_on.clear()
        try:
            yield
        finally:
            self._goes_on.set()

    def _wait(self, seconds: float | None) -> bool:
        if self._thread is None:
            return True
        if self._task is not None and self._process != os.getpid():
            self.start(self._task)  # a fork has left the thread behind
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def _work(self, task: Callable[[], T]) -> None:
        try:
            with thread_limit(None if self.patience is None else 1):
                if self.may_pause:
                    sys.setprofile(lambda *_: self._goes_on.is_set() or self._goes_on.wait())
                try:
                    self._outcome.set_result(task())
                finally:
                    sys.setprofile(None)
        except BaseException as error:
            self._outcome.set_exception(error)
        self._task = None


def thread_limit(count: int | None) -> AbstractContextManager[object]:
    """Limit torch for the calling thread alone, which `torch.set_num_threads` cannot do.

    Once a program has called that, MKL's products keep the count that it set.
    """
    torch.get_num_threads()  # a thread's first call to torch would undo the limit
    return _openmp().limit(limits=count)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(prefix=["libgomp", "libiomp", "libomp"])

"""Learning a view in a thread of its own."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

from .learn import Learned


class Refit:
    """Starts at once. Given ``free``, it keeps to one core, and stands still while that is unset.

    Two threads of small operations hand the GIL to and fro so often that each takes twice as long.
    Standing still takes about a third off the time of the adapter's slow frames.
    """

    def __init__(self, learn: Callable[[], Learned], free: threading.Event | None) -> None:
        self._task = learn, free
        self._outcome: Future[Learned] | Learned = self._start()

    def result(self, patience: float | None) -> Learned | None:
        """None if it takes more than ``patience`` seconds yet."""
        if not isinstance(self._outcome, Future):
            return self._outcome
        if self._process != os.getpid():  # a fork has left the thread behind
            self._outcome = self._start()
        return self._outcome.result() if wait([self._outcome], patience).done else None

    def __getstate__(self) -> dict[str, Learned | None]:
        """It is finished first, so that a copy goes on just as this does."""
        return {"_outcome": self.result(None)}

    def _start(self) -> Future[Learned]:
        future = Future[Learned]()

        def work() -> None:
            try:
                future.set_result(_learn(*self._task))
            except BaseException as error:
                future.set_exception(error)

        self._process = os.getpid()
        # A daemon that is still inside torch when Python exits would abort the process.
        threading.Thread(target=work, daemon=False).start()
        return future


def _learn(learn: Callable[[], Learned], free: threading.Event | None) -> Learned:
    with thread_limit(None if free is None else 1):
        if free is not None:
            sys.setprofile(lambda *_: free.is_set() or free.wait())
        try:
            return learn()
        finally:
            sys.setprofile(None)


def thread_limit(count: int | None) -> AbstractContextManager[object]:
    """Limit torch for the calling thread alone, which `torch.set_num_threads` cannot do.

    Once a program has called that, MKL's products keep the count that it set.
    """
    torch.get_num_threads()  # a thread's first call to torch would undo the limit
    return _openmp().limit(limits=count)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(prefix=["libgomp", "libiomp", "libomp"])

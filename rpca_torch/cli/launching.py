"""Starting the workers' processes.

To import torch takes a new interpreter as long as a short scan takes. So on Linux a server is
forked from the command as soon as that has its libraries, and forks each worker at once. The
command itself could not, as it soon has threads, which a fork lacks. The fork server of
`multiprocessing` would import the libraries again. On macOS and Windows, workers are spawned.
"""

import multiprocessing
import os
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NoReturn, Protocol

Entry = Callable[[Connection, Connection], NoReturn]
"""What a worker runs. It is given a pipe to read from, and one to write to."""


class Launched(Protocol):
    """A worker's process."""

    def kill(self) -> None: ...

    def join(self, timeout: float | None = None) -> None: ...


class Spawner:
    """Starts each worker as a new interpreter."""

    def __init__(self, entry: Entry) -> None:
        self._entry = entry

    def launch(self, incoming: Connection, outgoing: Connection) -> Launched:
        context = multiprocessing.get_context("spawn")
        process = context.Process(target=self._entry, args=(incoming, outgoing))
        with _safe_path():
            process.start()
        return process


class ForkServer:
    """Starts each worker as a copy of this process as it is now. It ends when this process does."""

    def __init__(self, entry: Entry) -> None:
        self._entry = entry
        self._orders, theirs = socket.socketpair()
        with theirs:
            if not os.fork():
                self._orders.close()
                _fork_on_order(theirs, entry)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker that needs workers of its own spawns them."""
        return Spawner, (self._entry,)

    def launch(self, incoming: Connection, outgoing: Connection) -> Launched:
        lifeline, theirs = multiprocessing.Pipe(duplex=False)
        with theirs:
            descriptors = [pipe.fileno() for pipe in (incoming, outgoing, theirs)]
            socket.send_fds(self._orders, [b"."], descriptors)
        if not (pid := self._orders.recv(32)):
            raise ChildProcessError("the fork server has ended")
        return _Forked(int(pid), lifeline)


Launcher = Spawner | ForkServer


class _Forked:
    """It is the server's child, so its end is known only by the closing of its ``lifeline``."""

    def __init__(self, pid: int, lifeline: Connection) -> None:
        self._pid = pid
        self._lifeline = lifeline

    def kill(self) -> None:
        if not wait([self._lifeline], 0):  # otherwise its number may be another process's by now
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def join(self, timeout: float | None = None) -> None:
        wait([self._lifeline], timeout)


def _fork_on_order(orders: socket.socket, entry: Entry) -> NoReturn:
    """Each order is a worker's two pipes and its lifeline. The answer is its process's number."""
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system then reaps the workers
        while descriptors := socket.recv_fds(orders, 1, 3)[1]:
            if not (pid := os.fork()):
                orders.close()
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                # The lifeline stays open, unused, until the worker ends.
                entry(Connection(descriptors[0]), Connection(descriptors[1]))
            for descriptor in descriptors:
                os.close(descriptor)
            orders.send(b"%d" % pid)
    finally:
        os._exit(0)


@contextmanager
def _safe_path() -> Iterator[None]:
    """A process that starts now does not import a ``random.py`` from the working folder."""
    before = os.environ.get("PYTHONSAFEPATH", "")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        os.environ["PYTHONSAFEPATH"] = before

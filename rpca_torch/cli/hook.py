"""``--on-event``: the user's command, run for each event with no shell."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import psutil

from ..pipeline.notices import SLOW_SECONDS, Notice, Pairing
from ..pipeline.progress import ProgressListener
from ..video.records import as_cells
from .console import Console

_SHOWN_BYTES = 2**12
"""How much of the end of a command's output is shown."""
_WARNING_SECONDS = 0.5
"""The time that a slow command's warning gets to appear at the end of the run."""


class HookLimits(NamedTuple):
    turn_seconds: float = 2.0
    """How long the next command waits for the last, which keeps quick ones in their order."""
    slow_seconds: float = SLOW_SECONDS
    """After this long a command gets a warning."""
    longest_seconds: float = 900.0
    """After this long more it is killed, as commands that hang would take all the places."""
    most_running: int = 64


_USUAL_LIMITS = HookLimits()


@dataclass(eq=False)
class _Command:
    notice: Notice
    process: "subprocess.Popen[bytes] | None" = None
    has_begun: threading.Event = field(default_factory=threading.Event)


class Hook(ProgressListener):
    """Starts the commands in order, but holds an event's ``end`` back while its ``start`` runs."""

    def __init__(
        self,
        words: Sequence[str],
        folder: Path,
        console: Console,
        limits: HookLimits = _USUAL_LIMITS,
    ) -> None:
        self._words = words
        self._environment = os.environ.copy()
        self._folder = folder.absolute()
        self._console = console
        self._limits = limits
        self._pairing = Pairing(self._enqueue)
        self._waiting: list[Notice] = []
        self._running: list[_Command] = []
        self._is_hurried = False
        self._is_closed = False
        self._changed = threading.Condition()
        """Guards the four members above."""
        threading.Thread(target=self._dispatch, daemon=True).start()

    def tell(self, notice: Notice) -> None:
        self._pairing.tell(notice)

    def conclude(self, input_key: str) -> None:
        self._pairing.conclude(input_key)

    def close(self, at_once: bool = False) -> None:
        """End the open events, and start the commands that are left. A slow one goes on alone."""
        self._pairing.close()
        with self._changed:
            try:
                if not at_once:
                    self._changed.wait_for(lambda: not self._waiting)
                    last_wait = self._limits.slow_seconds + _WARNING_SECONDS
                    self._changed.wait_for(lambda: not self._running, last_wait)
            finally:  # Ctrl-C may also come during those waits
                self._hurry()
                self._is_closed = True
                self._changed.notify_all()

    def _hurry(self) -> None:
        """Give each event that has had its ``start`` its ``end``, without a long wait."""
        self._is_hurried = True
        self._changed.notify_all()
        if self._changed.wait_for(lambda: not self._waiting, self._limits.slow_seconds):
            return
        untold = [notice for notice in self._waiting if notice.phase == "start"]
        for notice in untold:
            self._warn(notice, "an event is left out, as the run was interrupted")
        left_out = {notice.key for notice in untold}
        self._waiting = [notice for notice in self._waiting if notice.key not in left_out]
        self._limits = self._limits._replace(most_running=sys.maxsize)
        held_back = {notice.key for notice in self._waiting}
        for command in self._running:
            if command.process and command.notice.key in held_back:
                self._warn(command.notice, "the command is killed, as the run was interrupted")
                _kill_with_children(command.process)
        self._changed.notify_all()
        self._changed.wait_for(lambda: not self._waiting, self._limits.slow_seconds)

    def _enqueue(self, notice: Notice) -> None:
        with self._changed:
            self._waiting.append(notice)
            self._changed.notify_all()

    def _dispatch(self) -> None:
        with self._changed:
            while not self._is_closed:
                if notice := self._next():
                    self._take_turn(notice)
                else:
                    self._changed.wait()

    def _next(self) -> Notice | None:
        """The first notice whose command may start now."""
        if len(self._running) >= self._limits.most_running:
            return None
        busy = {command.notice.key for command in self._running}
        return next((notice for notice in self._waiting if notice.key not in busy), None)

    def _take_turn(self, notice: Notice) -> None:
        command = _Command(notice)
        threading.Thread(target=self._run, args=(command,), daemon=True).start()
        command.has_begun.wait()
        self._waiting.remove(notice)
        self._running.append(command)
        self._changed.notify_all()
        self._changed.wait_for(
            lambda: self._is_hurried or command not in self._running, self._limits.turn_seconds
        )

    def _run(self, command: _Command) -> None:
        notice = command.notice
        try:
            # Not our own output, whose reader would wait for a command that outlives the run.
            with tempfile.TemporaryFile() as output, self._variables(notice) as variables:
                command.process = subprocess.Popen(
                    self._words,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=self._environment | variables,
                    start_new_session=True,  # so that Ctrl-C, which ends a live run, spares it
                )
                command.has_begun.set()
                status = self._await(command.process, notice)
                output.seek(max(0, output.seek(0, os.SEEK_END) - _SHOWN_BYTES))
                text = output.read().decode(errors="replace").strip()
            if status:
                last = "".join(f": {line}" for line in text.splitlines()[-1:])
                self._warn(notice, f"the command failed with status {status}{last}")
            elif text:
                self._console.say(text)
        except OSError as error:
            self._warn(notice, f"{self._words[0]} cannot be run: {error.strerror}")
        finally:
            command.has_begun.set()
            with self._changed:
                self._running.remove(command)
                self._changed.notify_all()

    @contextmanager
    def _variables(self, notice: Notice) -> Iterator[dict[str, str]]:
        """A notice's own picture is a file for as long as its command runs."""
        cells = as_cells(notice.event) | {"phase": notice.phase}
        cells |= {name: str(self._folder / cells[name]) for name in ("clip", "crop") if cells[name]}
        with ExitStack() as stack:
            if notice.picture:
                folder = tempfile.TemporaryDirectory(prefix="rpca-", ignore_cleanup_errors=True)
                cells["crop"] = str(Path(stack.enter_context(folder), "crop.jpg"))
                Path(cells["crop"]).write_bytes(notice.picture)
            yield {f"RPCA_{name.upper()}": text for name, text in cells.items()}

    def _await(self, process: "subprocess.Popen[bytes]", notice: Notice) -> int:
        stages = {
            "still running": self._limits.slow_seconds,
            "killed": self._limits.longest_seconds,
        }
        for verdict, seconds in stages.items():
            try:
                process.wait(seconds)
                break
            except subprocess.TimeoutExpired:
                self._warn(notice, f"the command is {verdict} after {seconds:g} s")
        if process.returncode is None or process.returncode < 0:  # or something else has killed it
            _kill_with_children(process)
        return process.wait()

    def _warn(self, notice: Notice, message: str) -> None:
        self._console.warn(notice.event.file, f"--on-event: {message}")


def _kill_with_children(process: "subprocess.Popen[bytes]") -> None:
    """Its process group holds its orphans too, and its descendants may have left that group."""
    descendants = []
    if process.returncode is None:
        with suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()

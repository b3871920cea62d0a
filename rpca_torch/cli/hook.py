"""``--on-event``: the user's command, run for each event with no shell."""

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from ..video.notices import SLOW_SECONDS, Notices, Phase
from ..video.records import VideoEvent, as_cells
from .console import Console

_TURN_SECONDS = 2.0
"""So long the next command waits for the last, which keeps quick ones in their order."""
_MOST_RUNNING, _MOST_BYTES = 32, 2**12


class Hook:
    def __init__(self, words: Sequence[str], folder: Path, console: Console) -> None:
        self._words, self._folder, self._console = words, folder.absolute(), console
        self._running: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._was_patient = True
        """Whether to wait for the oldest of too many commands before it is killed."""
        self._notices = Notices(self._start, console.warn)
        self.post = self._notices.post

    def close(self) -> None:
        """Start those that are left. One that is slow goes on after the run has ended."""
        self._notices.close()
        deadline = time.monotonic() + SLOW_SECONDS + 0.5
        for _, watcher in self._running:
            watcher.join(max(0, deadline - time.monotonic()))

    def _start(self, phase: Phase, event: VideoEvent) -> None:
        cells = as_cells(event) | {"phase": phase}
        cells |= {name: str(self._folder / cells[name]) for name in ("clip", "crop") if cells[name]}
        environment = os.environ | {f"RPCA_{name.upper()}": text for name, text in cells.items()}
        self._running = [each for each in self._running if each[1].is_alive()]
        if len(self._running) >= _MOST_RUNNING:
            process, watcher = self._running.pop(0)
            watcher.join(SLOW_SECONDS if self._was_patient else 0)
            self._was_patient = not watcher.is_alive()
            process.kill()
        with ExitStack() as stack:
            # Not our own output, whose reader would wait for a command that outlives the run.
            output = stack.enter_context(tempfile.TemporaryFile())
            try:
                process = subprocess.Popen(
                    self._words,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=environment,
                    start_new_session=True,  # so that Ctrl-C, which ends a live run, spares it
                )
            except OSError as error:
                self._warn(event, f"{self._words[0]} cannot be run: {error.strerror}")
                return
            stack.pop_all()
        watcher = threading.Thread(target=self._watch, args=(process, output, event), daemon=True)
        watcher.start()
        if not self._running:
            watcher.join(_TURN_SECONDS)
        self._running.append((process, watcher))

    def _watch(
        self, process: "subprocess.Popen[bytes]", output: IO[bytes], event: VideoEvent
    ) -> None:
        with output:
            try:
                process.wait(SLOW_SECONDS)
            except subprocess.TimeoutExpired:
                self._warn(event, f"the command is still running after {SLOW_SECONDS:g} s")
            status = process.wait()
            output.seek(max(0, output.seek(0, os.SEEK_END) - _MOST_BYTES))
            text = output.read().decode(errors="replace").strip()
        if status:
            last = "".join(f": {line}" for line in text.splitlines()[-1:])
            self._warn(event, f"the command failed with status {status}{last}")
        elif text:
            self._console.say(text)

    def _warn(self, event: VideoEvent, message: str) -> None:
        self._console.warn(event.file, f"--on-event: {message}")

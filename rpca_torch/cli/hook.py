"""``--on-event``: the user's command, run for each event with no shell."""

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from ..video.notices import SLOW_SECONDS, Notices, Phase
from ..video.records import VideoEvent, as_cells
from .console import Console

_TURN_SECONDS = 2.0
"""So long the next command waits for the last, which keeps quick ones in their order."""
_LONGEST_SECONDS = 900
"""Commands that hang would otherwise take all the places."""
_MOST_RUNNING, _MOST_BYTES = 64, 2**12


class Hook:
    def __init__(self, words: Sequence[str], folder: Path, console: Console) -> None:
        self._words, self._folder, self._console = words, folder.absolute(), console
        self._running: list[threading.Thread] = []
        self._places, self._is_hurried = threading.Semaphore(_MOST_RUNNING), False
        self._notices = Notices(self._start, console.warn)
        self.post = self._notices.post

    def close(self, at_once: bool = False) -> None:
        """Start those that are left. One that is slow goes on after the run has ended."""
        self._is_hurried = at_once
        self._notices.close()
        deadline = time.monotonic() + (0 if at_once else SLOW_SECONDS + 0.5)
        for thread in self._running:
            thread.join(max(0, deadline - time.monotonic()))

    def _start(self, phase: Phase, event: VideoEvent) -> None:
        while not self._places.acquire(timeout=0.1):
            if self._is_hurried:
                self._warn(event, f"an event's {phase} is left out, as the run was interrupted")
                return
        cells = as_cells(event) | {"phase": phase}
        cells |= {name: str(self._folder / cells[name]) for name in ("clip", "crop") if cells[name]}
        variables = {f"RPCA_{name.upper()}": text for name, text in cells.items()}
        begun = threading.Event()
        thread = threading.Thread(target=self._run, args=(variables, event, begun), daemon=True)
        thread.start()
        begun.wait()
        self._running = [each for each in self._running if each.is_alive()]
        if not self._running and not self._is_hurried:
            thread.join(_TURN_SECONDS)
        self._running.append(thread)

    def _run(self, variables: dict[str, str], event: VideoEvent, begun: threading.Event) -> None:
        try:
            # Not our own output, whose reader would wait for a command that outlives the run.
            with tempfile.TemporaryFile() as output:
                process = subprocess.Popen(
                    self._words,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=os.environ | variables,
                    start_new_session=True,  # so that Ctrl-C, which ends a live run, spares it
                )
                begun.set()
                status = self._await(process, event)
                output.seek(max(0, output.seek(0, os.SEEK_END) - _MOST_BYTES))
                text = output.read().decode(errors="replace").strip()
            if status:
                last = "".join(f": {line}" for line in text.splitlines()[-1:])
                self._warn(event, f"the command failed with status {status}{last}")
            elif text:
                self._console.say(text)
        except OSError as error:
            self._warn(event, f"{self._words[0]} cannot be run: {error.strerror}")
        finally:
            begun.set()
            self._places.release()

    def _await(self, process: "subprocess.Popen[bytes]", event: VideoEvent) -> int:
        for seconds, verdict in ((SLOW_SECONDS, "still running"), (_LONGEST_SECONDS, "killed")):
            try:
                return process.wait(seconds)
            except subprocess.TimeoutExpired:
                self._warn(event, f"the command is {verdict} after {seconds:g} s")
        process.kill()
        return process.wait()

    def _warn(self, event: VideoEvent, message: str) -> None:
        self._console.warn(event.file, f"--on-event: {message}")

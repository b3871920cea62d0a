"""Everything that the command prints."""

import sys
import threading
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TextIO

from tqdm import tqdm

from ..errors import clock
from ..pipeline.notices import Notice
from ..pipeline.progress import ProgressListener
from ..reading.addresses import redact
from ..settings import Settings

if TYPE_CHECKING:
    from ..video.records import VideoEvent


class Console(ProgressListener):
    def __init__(self, quiet: bool = False, debug: bool = False) -> None:
        self.quiet, self.debug = quiet, debug
        self.prints_events = False
        self.hook = ProgressListener()
        """It is told of the events too."""
        self._bar: tqdm[Any] | None = None
        self._running, self._lock = 0, threading.RLock()
        """Inputs that run side by side share one bar."""

    @property
    def working(self) -> bool:
        return self._running > 0

    def begin(self, name: str, total: int | None) -> None:
        with self._lock:
            self._running += 1
            if self._bar is None:
                self._bar = self._new_bar(name, total)
            else:
                self._bar.total = total and self._bar.total and total + self._bar.total
                self._bar.set_description_str("several inputs", refresh=False)

    def end(self) -> None:
        with self._lock:
            self._running -= 1
            if not self._running and self._bar is not None:
                bar, self._bar = self._bar, None
                bar.close()

    def _new_bar(self, name: str, total: int | None) -> "tqdm[Any]":
        pause = 0.0 if sys.stderr.isatty() else 60.0  # a log gets a line a minute
        return tqdm(
            desc=name if len(name) <= 30 else "…" + name[-29:],
            total=total,
            unit=" frames",
            leave=False,
            disable=self.quiet,
            delay=pause,
            mininterval=pause or 0.2,
            miniters=0,
            smoothing=0.05,
            dynamic_ncols=True,
        )

    def status(self, text: str) -> None:
        if (bar := self._bar) is not None:
            bar.set_postfix_str(text, refresh=False)
            bar.update(0)

    def advance(self, frames: int) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.update(frames)

    def say(self, text: str) -> None:
        if not self.quiet:
            self._print(text, sys.stdout)

    def tell(self, notice: Notice) -> None:
        if self.prints_events and notice.phase == "end":
            self._print_event(notice.event)
        self.hook.tell(notice)

    def conclude(self, input_key: str) -> None:
        self.hook.conclude(input_key)

    def _print_event(self, event: "VideoEvent") -> None:
        time, length = event.start_time, event.end_seconds - event.start_seconds
        when = f"{time:%Y-%m-%d %H:%M:%S}" if time else clock(event.start_seconds)
        facts = [f"{length:.1f} s", f"score {event.score:.2f}", event.label, event.clip]
        self.say(f"{event.file}: event at {when}, {', '.join(filter(None, facts))}")

    def summary(self, summary: dict[str, Any], settings: Settings) -> None:
        seconds, frames = summary["timings"]["total"], summary["frames"]
        lines = [
            f"{summary['input']}: {frames} frames of {summary['width']}x{summary['height']} "
            f"in {seconds:.1f} s ({frames / seconds:.0f} a second)"
        ]
        if settings.stable and settings.delta is None:
            lines.append(f"delta {summary['settings']['delta']:.2g}, estimated from the noise")
        if summary["matrix"] and not settings.scan:
            gap = "unknown" if summary["gap"] is None else f"{summary['gap']:.1e}"
            figures = f"rank {summary['rank']}, residual {summary['residual']:.1e}, gap {gap}"
            lines.append(f"{_matrix(summary['fits'][-1], settings)}: {figures}")
        if summary["events"] is not None:
            lines.append(f"events: {summary['events']}")
        if summary["start_time"] and summary["events"] is not None and not settings.live:
            lines.append(
                f"begins at {summary['start_time'][:19]}, by {summary['start_time_source']}"
            )
        if summary["dropped_frames"]:
            lines.append(f"dropped frames: {summary['dropped_frames']}")
        written = [f"wrote {path}" for path in summary["outputs"]]
        if len(written) > 16:
            written[8:-4] = [f"and {len(written) - 12} more"]
        self.say("\n  ".join(lines + written))
        for warning in () if settings.live else summary["warnings"]:
            self.warn(summary["input"], warning)

    def warn(self, name: str, message: str) -> None:
        if not self.quiet:
            self._print_error(f"warning: {name}: {message}")

    def complain(self, text: str, error: BaseException | None = None) -> None:
        if self.debug and error is not None:
            self._print(redact("".join(traceback.format_exception(error))).rstrip(), sys.stderr)
        self._print_error(text)

    def _print_error(self, text: str) -> None:
        self._print(f"rpca-video: {' '.join(redact(text).splitlines())}", sys.stderr)

    def _print(self, text: str, file: TextIO) -> None:
        with self._lock, suppress(OSError):  # a reader that has left stops nothing
            if self._bar is not None and sys.stderr.isatty():
                self._bar.clear()
            print(text, file=file, flush=True)


def _matrix(fit: dict[str, Any], settings: Settings) -> str:
    """What the figures of a solve are of."""
    if settings.exact:
        return f"PCP on all {fit['rows']} values of {fit['columns']} frames"
    return f"PCP on a sample, {fit['rows']} values of {fit['columns']} key frames"

"""Everything that the command prints."""

import sys
import traceback
from contextlib import suppress
from typing import Any

from tqdm import tqdm

from ..video.addresses import redact
from ..video.settings import Settings


class Console:
    def __init__(self, quiet: bool = False, debug: bool = False) -> None:
        self.quiet, self.debug = quiet, debug
        self._bar: tqdm[Any] | None = None

    @property
    def working(self) -> bool:
        return self._bar is not None

    def begin(self, name: str, total: int | None) -> None:
        pause = 0.0 if sys.stderr.isatty() else 60.0  # a log gets a line a minute
        self._bar = tqdm(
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
        if self._bar is not None:
            self._bar.update(frames)

    def say(self, text: str) -> None:
        self._end_bar()
        if not self.quiet:
            with suppress(OSError):  # a reader that has left, or a closed terminal, stops nothing
                print(text, flush=True)

    def summary(self, summary: dict[str, Any], settings: Settings) -> None:
        seconds, frames = summary["timings"]["total"], summary["frames"]
        lines = [
            f"{summary['input']}: {frames} frames of {summary['width']}x{summary['height']} "
            f"in {seconds:.1f} s ({frames / seconds:.0f} a second)"
        ]
        if settings.stable and settings.delta is None:
            lines.append(f"delta {summary['settings']['delta']:.2g}, estimated from the noise")
        if summary["matrix"]:
            gap = "unknown" if summary["gap"] is None else f"{summary['gap']:.1e}"
            figures = f"rank {summary['rank']}, residual {summary['residual']:.1e}, gap {gap}"
            lines.append(f"{summary['matrix']}: {figures}")
        if summary["events"] is not None:
            lines.append(f"events: {summary['events']}")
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
        self._end_bar()
        if self.debug and error is not None:
            with suppress(OSError):
                print(redact("".join(traceback.format_exception(error))), end="", file=sys.stderr)
        self._print_error(text)

    def _print_error(self, text: str) -> None:
        with suppress(OSError):
            if self._bar is not None and sys.stderr.isatty():
                self._bar.clear()
            line = " ".join(redact(text).splitlines())
            print(f"rpca-video: {line}", file=sys.stderr, flush=True)

    def _end_bar(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            bar.close()

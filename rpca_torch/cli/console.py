"""Everything that the command prints."""

import sys
import traceback
from contextlib import suppress
from typing import Any

from tqdm import tqdm

from ..video.errors import redact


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
            with suppress(BrokenPipeError):  # a reader that has left must not stop a batch
                print(text, flush=True)

    def summary(self, summary: dict[str, Any], estimated_delta: bool) -> None:
        seconds, frames = summary["timings"]["total"], summary["frames"]
        lines = [
            f"{summary['input']}: {frames} frames of {summary['width']}x{summary['height']} "
            f"in {seconds:.1f} s ({frames / seconds:.0f} a second)"
        ]
        if estimated_delta:
            lines.append(f"delta {summary['settings']['delta']:.2g}, estimated from the noise")
        if summary["matrix"]:
            gap = "unknown" if summary["gap"] is None else f"{summary['gap']:.1e}"
            figures = f"rank {summary['rank']}, residual {summary['residual']:.1e}, gap {gap}"
            lines.append(f"{summary['matrix']}: {figures}")
        if summary["events"] is not None:
            lines.append(f"events: {summary['events']}")
        self.say("\n  ".join([*lines, *(f"wrote {path}" for path in summary["outputs"])]))
        for warning in () if self.quiet else summary["warnings"]:
            self.complain(f"warning: {summary['input']}: {warning}")

    def complain(self, text: str, error: BaseException | None = None) -> None:
        self._end_bar()
        if self.debug and error is not None:
            print(redact("".join(traceback.format_exception(error))), end="", file=sys.stderr)
        line = " ".join(redact(text).splitlines())
        print(f"rpca-video: {line}", file=sys.stderr, flush=True)

    def _end_bar(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            bar.close()

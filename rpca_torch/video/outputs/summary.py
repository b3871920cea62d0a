"""``STEM.json``."""

import json
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Any

from ... import __version__
from .output import Context, Output, Summary

FORMAT_VERSION = 1
"""Of the JSON summary and the tables. Keys and columns may be added within a version."""


class SummaryFile(Output):
    def close(self) -> None:
        self.path.write_text(json.dumps(self.context.summary, indent=2) + "\n", encoding="ascii")


def summarise(
    context: Context, frames: int, events: int, files: list[Path], delta: float, device: str
) -> Summary:
    reader, log, settings = context.reader, context.log, context.settings
    last = log.fits[-1] if log.fits else {}
    flags = {name: _plain(value) for name, value in asdict(settings).items()}
    for name in ("roi", "ignore"):  # one area stands alone, and none is null
        flags[name] = areas[0] if len(areas := [*flags[name]]) == 1 else areas or None
    return {
        "format_version": FORMAT_VERSION,
        "rpca_torch_version": __version__,
        "input": reader.source.name,
        "frames": frames,
        "width": reader.shape[1],
        "height": reader.shape[0],
        "fps": float(reader.source.rate),
        "settings": {**flags, "delta": delta, "device": device},
        "matrix": None if not last else "all frames" if settings.exact else "key frames",
        **{name: last.get(name) for name in ("rank", "residual", "gap")},
        "cuts_seconds": list(log.cuts),
        "events": events if settings.needs_mask else None,
        "timings": {stage: round(seconds, 3) for stage, seconds in log.timings.copy().items()},
        "warnings": list(log.warnings),
        "outputs": [str(path) for path in files],
        "fits": list(log.fits),
        "dropped_frames": log.dropped_frames,
    }


def _plain(value: object) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path | Fraction) else value

"""``STEM.json``."""

import json
from pathlib import Path

from .. import __version__
from ..video.records import time_text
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
    first = reader.source.time_of_day(0.0)
    last, start = log.fits[-1] if log.fits else {}, reader.source.start
    return {
        "format_version": FORMAT_VERSION,
        "rpca_torch_version": __version__,
        "input": reader.source.name,
        "frames": frames,
        "width": reader.shape[1],
        "height": reader.shape[0],
        "fps": float(reader.source.rate),
        "settings": {**settings.as_flags(), "delta": delta, "device": device},
        "matrix": None if not last else "all frames" if settings.exact else "key frames",
        **{name: last.get(name) for name in ("rank", "residual", "gap")},
        "cuts_seconds": list(log.cuts),
        "events": events if settings.needs_objects else None,
        "timings": {stage: round(seconds, 3) for stage, seconds in log.timings.copy().items()},
        "warnings": list(log.warnings),
        "outputs": [str(path) for path in files],
        "fits": list(log.fits),
        "dropped_frames": log.dropped_frames,
        "input_bytes": context.claim.fingerprint.size,
        "start_time": first and time_text(first),
        "start_time_source": start and start.origin,
        "joined_files": reader.source.files if settings.join else None,
        "input_digest": context.claim.fingerprint.digest,
        "value_range": reader.value_range and [reader.value_range.low, reader.value_range.high],
        "lent_by": sorted(log.lenders),
    }

"""``STEM.json``."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from ... import __version__
from ..records import time_text
from ..settings import Settings, flag
from ..sources.images import is_image
from .output import Context, Output, Summary

FORMAT_VERSION = 1
"""Of the JSON summary and the tables. Keys and columns may be added within a version."""
_SAMPLE_BYTES = 2**13
_EVENT_FLAGS = (
    *("start", "end", "fps", "scale", "gray", "live", "model", "refit_every", "sensitivity"),
    *("roi", "ignore", "min_area", "min_duration", "max_gap", "join", "exact", "only"),
)


class SummaryFile(Output):
    def close(self) -> None:
        self.path.write_text(json.dumps(self.context.summary, indent=2) + "\n", encoding="ascii")


class EarlierRun(NamedTuple):
    """What a summary tells ``--skip-existing``."""

    input: str
    input_bytes: int | None
    input_digest: str | None
    flags: dict[str, Any]
    events: int | None

    @classmethod
    def read(cls, path: Path) -> "EarlierRun | None":
        try:
            content = json.loads(path.read_bytes())
            flags = dict(content["settings"])
            name = str((content.get("joined_files") or [content["input"]])[0])
            return cls(
                name,
                content.get("input_bytes"),
                content.get("input_digest"),
                flags,
                content["events"],
            )
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None

    @property
    def had_no_clips(self) -> bool:
        """Whether it looked for clips, and found no event."""
        return bool(self.flags.get("clips")) and self.events == 0

    @property
    def has_unnamed_events(self) -> bool:
        return bool(self.events) and not any(map(self.flags.get, ("labels", "label_model", "only")))

    def had_another_input(self, names: Sequence[str]) -> bool:
        """A recording may have been moved since, and a camera's card may reuse its name."""
        size = _size(names)
        if size is not None and self.input_bytes not in (None, size):
            return True
        if self.input_digest and _digest(names) not in (None, self.input_digest):
            return True
        try:
            return not Path(self.input).samefile(names[0])
        except OSError:
            return False

    def event_flag_unlike(self, settings: Settings) -> str | None:
        """A flag that has given it other events than ``settings`` would, if it has any."""
        now = _flags(settings)
        then: dict[str, Any] = now | {"only": []} | self.flags
        unlike = [name for name in _EVENT_FLAGS if then[name] != now[name]]
        return flag(unlike[0]) if unlike and self.events is not None else None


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
        "settings": {**_flags(settings), "delta": delta, "device": device},
        "matrix": None if not last else "all frames" if settings.exact else "key frames",
        **{name: last.get(name) for name in ("rank", "residual", "gap")},
        "cuts_seconds": list(log.cuts),
        "events": events if settings.needs_objects else None,
        "timings": {stage: round(seconds, 3) for stage, seconds in log.timings.copy().items()},
        "warnings": list(log.warnings),
        "outputs": [str(path) for path in files],
        "fits": list(log.fits),
        "dropped_frames": log.dropped_frames,
        "input_bytes": _size(reader.source.files),
        "start_time": first and time_text(first),
        "start_time_source": start and start.origin,
        "joined_files": reader.source.files if settings.join else None,
        "input_digest": _digest(reader.source.files),
        "value_range": reader.value_range and [reader.value_range.low, reader.value_range.high],
    }


def _flags(settings: Settings) -> dict[str, Any]:
    flags = {name: _plain(value) for name, value in asdict(settings).items()}
    for name in ("roi", "ignore"):  # one area stands alone, and none is null
        flags[name] = areas[0] if len(areas := [*flags[name]]) == 1 else areas or None
    return flags


def _size(names: Sequence[str]) -> int | None:
    try:
        sizes = [path.stat().st_size for path in map(Path, names) if path.is_file()]
        return sum(sizes) if sizes else None
    except OSError:  # a URL may be too long for a path
        return None


def _digest(names: Sequence[str]) -> str | None:
    """Of a few parts of each file, or of a folder's names and sizes: enough to notice another."""
    digest = hashlib.sha256()
    try:
        for path in map(Path, names):
            if path.is_dir():
                images = sorted(filter(is_image, path.iterdir()))
                digest.update(ascii([(each.name, each.stat().st_size) for each in images]).encode())
            elif path.is_file():
                with path.open("rb") as file:
                    for eighth in range(9):
                        file.seek(max(0, path.stat().st_size - _SAMPLE_BYTES) * eighth // 8)
                        digest.update(file.read(_SAMPLE_BYTES))
            else:
                return None
    except OSError:
        return None
    return digest.hexdigest()[:16]


def _plain(value: object) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path | Fraction) else value

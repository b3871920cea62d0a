"""One input, from its source through a separator to its outputs. The three overlap in threads."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Protocol

import numpy as np
import torch.distributed as dist

from .. import __version__
from ..activity.events import Activity
from .errors import VideoError
from .outputs import KINDS
from .outputs.output import Context, Result, Summary
from .outputs.staging import Staging
from .outputs.summary import FORMAT_VERSION
from .outputs.videos import draw_foreground
from .results import Chunk
from .separators import separate
from .separators.job import MIN_FRAMES, Job
from .settings import Settings
from .threads import ahead


class Monitor(Protocol):
    def begin(self, name: str, total: int | None) -> None: ...

    def status(self, text: str) -> None: ...

    def advance(self, frames: int) -> None: ...


def process(
    job: Job,
    paths: dict[str, Path],
    region: np.ndarray | None,
    monitor: Monitor,
    group: "dist.ProcessGroup | None" = None,
) -> Summary:
    """Write the outputs in ``paths``, all or none, and return what the JSON says."""
    started, reader, log, count = time.perf_counter(), job.reader, job.log, 0
    chunks = separate(job, group)
    activity = Activity(float(1 / reader.source.rate), thumbnails=job.settings.report)
    context = Context(reader, job.settings, log, activity, {})
    with Staging() as staging, ExitStack() as stack:
        outputs = [KINDS[kind](staging.draft(path), context) for kind, path in paths.items()]
        for output in outputs:
            stack.callback(output.abandon)
        monitor.begin(reader.source.name, None if job.settings.live else reader.expected_count)
        for chunk in stack.enter_context(closing(ahead(chunks, 1))):
            with log.timed("write"):
                for result in _results(chunk, region, job.settings):
                    if result.mask is not None:
                        activity.see(result.frame, result.mask, result.seconds)
                    for output in outputs:
                        output.write(result)
            count += len(chunk.seconds)
            monitor.advance(len(chunk.seconds))
        if not count:
            raise VideoError(f"{reader.source.name}: it ended before its first frame")
        if count < MIN_FRAMES and job.settings.model is None:
            log.warn(f"the video is too short to separate: it needs at least {MIN_FRAMES} frames")
        activity.end_run()
        log.timings["total"] = time.perf_counter() - started
        context.summary = _summarise(job, count, activity, paths)
        for output in outputs:
            output.close()
    return context.summary


def _results(chunk: Chunk, region: np.ndarray | None, settings: Settings) -> Iterator[Result]:
    for index, seconds in enumerate(chunk.seconds):
        frame, background, mask = chunk.frames[index], chunk.backgrounds[index], None
        if chunk.masks is not None:
            mask = chunk.masks[index] * (np.uint8(255) if region is None else region)
        drawn = draw_foreground(frame, background, chunk.thresholds[index], mask, region, settings)
        yield Result(seconds, frame, background, drawn.reshape(frame.shape), mask)


def _summarise(job: Job, count: int, activity: Activity, paths: dict[str, Path]) -> Summary:
    source, last = job.reader.source, job.log.fits[-1] if job.log.fits else {}
    settings = {
        name: str(value) if isinstance(value, Path | Fraction) else value
        for name, value in asdict(job.settings).items()
    }
    return {
        "format_version": FORMAT_VERSION,
        "rpca_torch_version": __version__,
        "input": source.name,
        "frames": count,
        "width": job.reader.shape[1],
        "height": job.reader.shape[0],
        "fps": float(source.rate),
        "settings": {**settings, "delta": job.solver.delta, "device": str(job.device)},
        "matrix": None if not last else "all frames" if job.settings.exact else "key frames",
        **{name: last.get(name) for name in ("rank", "residual", "gap")},
        "cuts_seconds": job.log.cuts,
        "events": len(activity.events) if job.settings.needs_mask else None,
        "timings": {stage: round(seconds, 3) for stage, seconds in job.log.timings.items()},
        "warnings": source.warnings + job.log.warnings,
        "outputs": [str(path) for path in paths.values()],
        "fits": job.log.fits,
    }

"""One video, from its reader to its finished files. Decoding, separating and encoding overlap."""

import json
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch.distributed as dist

from .. import __version__
from . import extras, memory, modelled
from .errors import VideoError
from .exact import separate_exactly
from .job import MIN_FRAMES, Chunk, Job, Monitor
from .outputs import Outputs
from .report import render_report
from .staging import Staging
from .threads import ahead

FORMAT_VERSION = 1
"""Of the JSON summary and the events table."""

Summary = dict[str, Any]


def process(
    job: Job,
    paths: dict[str, Path],
    region: np.ndarray | None,
    monitor: Monitor,
    group: "dist.ProcessGroup | None" = None,
) -> Summary:
    """Write the outputs in ``paths``, all or none, and return what the JSON says."""
    started, reader = time.perf_counter(), job.reader
    chunks = _separate(job, group)
    with Staging() as staging:
        drafts = {kind: staging.draft(path) for kind, path in paths.items()}
        monitor.begin(reader.source.name, None if job.settings.live else reader.expected_count)
        with (
            Outputs(drafts, reader, job.settings, region) as outputs,
            closing(ahead(chunks, 1)) as ready,
        ):
            for chunk in ready:
                with job.timed("write"):
                    outputs.write(chunk)
                monitor.advance(len(chunk.seconds))
            if not outputs.count:
                raise VideoError(f"{reader.source.name}: it ended before its first frame")
        if outputs.count < MIN_FRAMES and job.settings.model is None:
            job.warn(f"the video is too short to separate: it needs at least {MIN_FRAMES} frames")
        job.timings["total"] = time.perf_counter() - started

        summary = _summarise(job, outputs, paths)
        if "model" in drafts and job.model is not None:
            extras.save_model(job.model, drafts["model"])
        if "events" in drafts:
            outputs.activity.write_csv(drafts["events"])
        if "report" in drafts:
            page = render_report(summary, outputs.first_background, outputs.activity)
            drafts["report"].write_text(page, encoding="utf-8", errors="replace")
        if "summary" in drafts:
            drafts["summary"].write_text(json.dumps(summary, indent=2) + "\n", encoding="ascii")
    return summary


def _separate(job: Job, group: "dist.ProcessGroup | None") -> Iterator[Chunk]:
    if job.settings.exact:
        return separate_exactly(job, group)
    plan = memory.plan(job.reader, job.settings.max_memory)
    if job.model is not None:
        return modelled.separate_with_saved(job)
    return (modelled.separate_live if job.settings.live else modelled.separate_ahead)(job, plan)


def _summarise(job: Job, outputs: Outputs, paths: dict[str, Path]) -> Summary:
    source, last = job.reader.source, job.fits[-1] if job.fits else {}
    settings = {
        name: str(value) if isinstance(value, Path) else value
        for name, value in asdict(job.settings).items()
    }
    return {
        "format_version": FORMAT_VERSION,
        "rpca_torch_version": __version__,
        "input": source.name,
        "frames": outputs.count,
        "width": job.reader.shape[1],
        "height": job.reader.shape[0],
        "fps": float(source.rate),
        "settings": {**settings, "delta": job.solver.delta, "device": str(job.device)},
        "matrix": None if not last else "all frames" if job.settings.exact else "key frames",
        **{name: last.get(name) for name in ("rank", "residual", "gap")},
        "cuts_seconds": job.cuts,
        "events": len(outputs.activity.events) if job.settings.needs_mask else None,
        "timings": {stage: round(seconds, 3) for stage, seconds in job.timings.items()},
        "warnings": source.warnings + job.warnings,
        "outputs": [str(path) for path in paths.values()],
        "fits": job.fits,
    }

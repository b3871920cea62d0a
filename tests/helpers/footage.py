"""Making small videos with PyAV, running the pipeline on them, and reading the results back."""

import csv
import json
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from rpca_torch.cli.arguments import parse
from rpca_torch.cli.batch import BatchRun
from rpca_torch.cli.console import Console
from rpca_torch.limits import Limits
from scripts.footage.scenes import render
from tests.helpers.processes import Command

COMMAND = [sys.executable, "-m", "rpca_torch"]
SAMPLE = Path(__file__).parents[2] / "sample_data" / "street.mp4"
SHORT_SEGMENTS = Limits(least_segment_seconds=15, least_segment_frames=320)
"""With ``--refit-every 640``, a recording of 640 frames at 20 a second has a seam at frame 320."""


def encode(
    path,
    frames,
    codec="libx264",
    pix_fmt="yuv420p",
    *,
    rate=25,
    times=None,
    setup=None,
    **container,
):
    """``setup(container, stream)`` may change the stream, or add others."""
    with av.open(f"file:{path}", "w", **container) as output:
        stream = output.add_stream(codec, rate, {"crf": "10"} if codec == "libx264" else {})
        context = stream.codec_context
        (context.height, context.width), context.pix_fmt = frames[0].shape[:2], pix_fmt
        if times is not None:
            context.time_base = Fraction(1, 1000)
        if setup:
            setup(output, stream)
        for index, image in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(image, "rgb24" if image.ndim == 3 else "gray16le")
            if times is not None:
                frame.pts, frame.time_base = round(1000 * times[index]), Fraction(1, 1000)
            output.mux(stream.encode(frame))
        output.mux(stream.encode())
    return Path(path)


def lossless(path, frames):
    return encode(path, frames, "ffv1", "bgr0")


def long_recording(path, visits, count=2600):
    """At 20 frames a second. A square crosses in each of the ``visits``, spans of frames."""

    def where(t):
        return next(((16, (t - a) * 48 // (b - a)) for a, b in visits if a <= t < b), None)

    return encode(path, render(count, (48, 64), where=where, noise=0).frames, rate=20)


def silence(output, seconds):
    """Add a track of sound, and return its packets."""
    stream = output.add_stream("aac", 8000, layout="mono")
    frame = av.AudioFrame.from_ndarray(np.zeros((1, 8000 * seconds), np.float32), "fltp", "mono")
    frame.sample_rate, frame.pts = 8000, 0
    return [*stream.encode(frame), *stream.encode()]


def add_silence(output, seconds):
    output.mux(silence(output, seconds))


def decode(path, format="rgb24"):
    with av.open(f"file:{path}") as video:
        return np.stack([frame.to_ndarray(format=format) for frame in video.decode(video=0)])


def frame_times(path):
    with av.open(f"file:{path}") as video:
        return [frame.time for frame in video.decode(video=0)]


def batch_run(*arguments, limits=None, progress=None, **options):
    request = parse([str(argument) for argument in arguments])
    settings = replace(request.settings, limits=limits or Limits())
    progress = progress or Console(quiet=True)
    return BatchRun(request.inputs, settings, progress, request.many, **options)


def outcomes(*arguments, **options):
    return list(batch_run(*arguments, **options).run())


class Result:
    """One input's run, in this process. It raises what the run failed with."""

    def __init__(self, source, *flags, out=None, **options):
        (outcome,) = outcomes(source, "-o", out or Path(source).parent / "out", *flags, **options)
        if outcome.error:
            raise outcome.error
        self.paths = {path.split(".")[-2]: Path(path) for path in outcome.summary["outputs"][:-1]}
        self.summary = json.loads(Path(outcome.summary["outputs"][-1]).read_text())
        self.warnings = " ".join(self.summary["warnings"])

    def __getitem__(self, kind):
        return decode(self.paths[kind], "gray" if kind == "mask" else "rgb24")


def command(*arguments, **options):
    return Command(*arguments, **options).wait()


def leave_outputs(folder, stem, *endings):
    """As a run of an earlier release would, with a summary that lists them."""
    paths = [Path(folder, f"{stem}.{ending}") for ending in endings]
    for path in paths:
        path.write_text("of an earlier run")
    summary = {"format_version": 1, "input": stem, "settings": {}, "outputs": [*map(str, paths)]}
    Path(folder, f"{stem}.json").write_text(json.dumps(summary))


def all_bytes(folder):
    """Of every file in it and below it, hidden ones too."""
    return b"".join(path.read_bytes() for path in Path(folder).rglob("*") if path.is_file())


def levels_apart(first, second):
    return np.abs(np.asarray(first, float) - np.asarray(second, float)).mean()


def rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))

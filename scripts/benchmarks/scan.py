"""The events of ``--scan`` beside those of DVR-Scan's scan-only mode, both at their defaults.

python -m scripts.benchmarks.scan CLIPS --dvr-scan PATH [--only scenes clips] [--keep FOLDER]

CLIPS is a folder of real videos. Install ``dvr-scan-headless`` in an environment of its own, as it
replaces ``cv2``. ``--keep`` saves the rendered footage for the next run.
"""

import argparse
import csv
import re
import tempfile
from pathlib import Path

from rpca_torch.reading.inputs import find_inputs
from scripts.benchmarks.harness import COMMAND, hardware, run, table
from scripts.footage import street

Span = tuple[float, float]

_DVR_PADDING = 1.5, 2.0
"""The seconds that DVR-Scan adds before and after each event."""


def ours(video: Path, arguments) -> tuple[list[Span], float]:
    with tempfile.TemporaryDirectory() as folder:
        seconds = run([*COMMAND, video, "--scan", "-q", "-o", folder]).seconds
        return read_spans(Path(folder, f"{video.stem}.events.csv")), seconds


def read_spans(path: Path) -> list[Span]:
    rows = csv.DictReader(path.read_text().splitlines())
    return [(float(row["start_seconds"]), float(row["end_seconds"])) for row in rows]


def theirs(video: Path, arguments) -> tuple[list[Span], float]:
    result = run([arguments.dvr_scan, "--input", video, "--scan-only", "--quiet"])
    codes = re.findall(r"(\d+):(\d+):(\d+\.\d+)", result.output)
    times = [3600 * int(h) + 60 * int(m) + float(s) for h, m, s in codes]
    return list(zip(times[::2], times[1::2], strict=True)), result.seconds


def judge(found: list[Span], staged: list[Span]) -> tuple[int, int]:
    """How many staged events nothing overlaps, and how many found ones are false.

    One that begins or ends far from what it overlaps, even with DVR-Scan's padding, is false too.
    """
    before, after = (padding + 1 for padding in _DVR_PADDING)
    missed = sum(not any(a < end and start < b for a, b in found) for start, end in staged)
    right = [any(s - before <= a < e and s < b <= e + after for s, e in staged) for a, b in found]
    return missed, right.count(False)


def compare(videos: dict[str, Path], staged: list[Span], arguments) -> None:
    def row(name):
        (our, our_time), (their, their_time) = (f(videos[name], arguments) for f in (ours, theirs))
        times = f"{our_time:.1f}", f"{their_time:.1f}", f"{our_time / their_time:.2f}"
        return name, *judge(our, staged), *judge(their, staged), *times

    counts = ["we miss", "our false", "DVR-Scan misses", "its false"]
    table(["footage", *counts, "our seconds", "its seconds", "ratio"], map(row, videos))


def scenes(folder: Path, arguments) -> None:
    videos = {name: folder / f"{name}.mp4" for name in street.TROUBLES}
    for name, path in videos.items():
        if not path.exists():
            street.write_crossing(path, street.TROUBLES[name])
    compare(videos, [street.CROSSING], arguments)


def clips(folder: Path, arguments) -> None:
    def cells(video, scanner):
        found, seconds = scanner(video, arguments)
        return len(found), f"{sum(end - start for start, end in found):.0f}", f"{seconds:.1f}"

    videos = map(Path, find_inputs([arguments.clips]))
    rows = ((video.name, *cells(video, ours), *cells(video, theirs)) for video in videos)
    columns = "events", "seconds in them", "seconds to scan"
    table(["clip", *(f"{who} {what}" for who in ("our", "its") for what in columns)], rows)


def main():
    benchmarks = {function.__name__: function for function in (scenes, clips)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips")
    parser.add_argument("--dvr-scan", default="dvr-scan")
    parser.add_argument("--only", nargs="+", choices=benchmarks, default=list(benchmarks))
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for name in arguments.only:
            benchmarks[name](folder, arguments)


if __name__ == "__main__":
    main()

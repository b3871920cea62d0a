"""Score the events of ``--scan``, and those of DVR-Scan, on clips in which visits are labelled.

python -m scripts.benchmarks.visits FOLDER [--dvr-scan PATH] [--alone] [--labels]

FOLDER holds the clips and ``labels.json``: a list with ``file``, ``seconds``, ``visitors`` and
``unsure`` for each clip. The last two list spans, each with a ``start`` and an ``end`` in seconds.
The clips are scanned as one batch, or with ``--alone`` one by one, so that none helps another.
``--labels`` lists instead what each event is named, beside the ``what`` of the clip's visitors.
"""

import argparse
import csv
import json
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scripts.benchmarks import scan
from scripts.benchmarks.harness import COMMAND, hardware, run, table

_TICK = 0.01
_NEAR, _CLEARANCE = 1.0, 2.0
"""An event so near a visit finds it. Quiet time is further than the second from any span."""


class Tally(NamedTuple):
    visits: float
    found: float
    visit_seconds: float
    visit_seconds_in_events: float
    quiet_seconds: float
    quiet_seconds_in_events: float
    false_events: float

    def cells(self) -> list[str]:
        def share(part, whole):
            return f"{part / whole:.1%}" if whole else "–"

        return [
            f"{self.found:.0f} of {self.visits:.0f}",
            share(self.visit_seconds_in_events, self.visit_seconds),
            share(self.quiet_seconds_in_events, self.quiet_seconds),
            f"{self.false_events:.0f}",
        ]


def tally(clip: dict, events: list[scan.Span]) -> Tally:
    """A false event lies wholly in quiet time."""
    times = np.arange(_TICK / 2, clip["seconds"], _TICK)

    def within(spans, margin=0.0):
        inside = [(start - margin <= times) & (times < end + margin) for start, end in spans]
        return np.any([np.zeros(len(times), bool), *inside], 0)

    visits, unsure = ([(s["start"], s["end"]) for s in clip[k]] for k in ("visitors", "unsure"))
    busy, quiet, shown = within(visits), ~within(visits + unsure, _CLEARANCE), within(events)
    found = sum((within([visit], _NEAR) & shown).any() for visit in visits)
    false = sum(quiet[within([event])].all() for event in events)
    seconds = (_TICK * part.sum() for part in (busy, busy & shown, quiet, quiet & shown))
    return Tally(len(visits), found, *seconds, false)


def ours(videos: list[Path]) -> list[list[scan.Span]]:
    with tempfile.TemporaryDirectory() as folder:
        run([*COMMAND, *videos, "--scan", "-q", "-o", folder])
        return [scan.read_spans(Path(folder, f"{video.stem}.events.csv")) for video in videos]


def names(clips: list[dict], videos: list[Path]):
    with tempfile.TemporaryDirectory() as folder:
        run([*COMMAND, *videos, "--scan", "--labels", "-q", "-o", folder])
        for clip, video in zip(clips, videos, strict=True):
            with Path(folder, f"{video.stem}.events.csv").open(encoding="utf-8") as file:
                labels = [row["label"] or "–" for row in csv.DictReader(file)]
            if labels:
                truth = ", ".join(sorted({span["what"] for span in clip["visitors"]})) or "none"
                yield video.stem, truth, "; ".join(labels)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--dvr-scan", default=shutil.which("dvr-scan"), help="its program")
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--labels", action="store_true")
    arguments = parser.parse_args()
    print(hardware())
    labels = json.loads((arguments.folder / "labels.json").read_bytes())
    clips = sorted(labels, key=lambda clip: clip["file"])
    videos = [arguments.folder / clip["file"] for clip in clips]
    if arguments.labels:
        table(["clip", "visitor", "events' labels"], names(clips, videos))
        return
    found = {"ours": [ours([video])[0] for video in videos] if arguments.alone else ours(videos)}
    if arguments.dvr_scan:
        found["DVR-Scan"] = [scan.theirs(video, arguments)[0] for video in videos]
    tallies = np.array([[*map(tally, clips, events)] for events in found.values()])
    rows = dict(zip((video.stem for video in videos), tallies.swapaxes(0, 1), strict=True))
    rows["**all**"] = tallies.sum(1)
    measures = "visits found", "visitors' time in events", "quiet time in events", "false events"
    header = [f"{measure}: {program}" for measure in measures for program in found]

    def cells(row):
        by_measure = zip(*(Tally(*each).cells() for each in row), strict=True)
        return [cell for measure in by_measure for cell in measure]

    table(["clip", *header], ([name, *cells(row)] for name, row in rows.items()))


if __name__ == "__main__":
    main()

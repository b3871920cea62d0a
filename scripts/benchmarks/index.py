"""How long ``index.html`` takes with 5000 events: to write, to open in Chromium, and to filter.

python -m scripts.benchmarks.index

It needs ``chromedriver`` on the PATH.
"""

import csv
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import cv2

from rpca_torch.settings import Settings
from rpca_torch.video.records import event_columns
from rpca_torch.writing.output_folder import OutputFolder
from rpca_torch.writing.publisher import Publisher
from scripts.benchmarks.browser import browser
from scripts.benchmarks.harness import hardware, table, timed
from scripts.footage.scenes import texture

CAMERAS = 10
EVENTS = 500
DRAWN = "requestAnimationFrame(() => setTimeout(arguments[0]))"
FILTER = "form.label.value = '{}'; form.oninput(); " + DRAWN


def fill(folder: Path) -> None:
    crop = cv2.imencode(".jpg", texture(240, 240).astype("u1"))[1].tobytes()
    for camera in range(CAMERAS):
        with (folder / f"{camera}.events.csv").open("w", newline="") as file:
            rows = csv.DictWriter(file, event_columns(joined=False), restval="")
            rows.writeheader()
            for number in range(1, EVENTS + 1):
                seconds, name = 1200 * number + 7 * camera, f"{camera}.crop-{number:04}.jpg"
                (folder / name).write_bytes(crop)
                time = datetime(2025, 3, 3) + timedelta(seconds=seconds)
                times = {"start_seconds": seconds, "end_seconds": seconds + 5, "start_time": time}
                rows.writerow(
                    times | {"crop": name, "score": 0.9, "label": ("person", "animal")[number % 2]}
                )


def main():
    print(hardware())
    with tempfile.TemporaryDirectory() as name, browser() as send:
        fill(Path(name))
        settings, page = Settings(Path(name), report=True), Path(name, "index.html")
        (folder := OutputFolder([], settings, (), has_index=True)).open()
        publisher = Publisher(folder, settings, many=True, names=(), warn=print)

        def drawn(script):
            return timed(lambda: send("/execute/async", script=script, args=[]))[1]

        times = [timed(publisher.publish)[1], timed(lambda: send("/url", url=page.as_uri()))[1]]
        times[1] += drawn(DRAWN)
        times += [drawn(FILTER.format(label)) for label in ("person", "")]
        table(["writing", "opening", "a filter", "clearing it"], [[f"{t:.2f} s" for t in times]])


if __name__ == "__main__":
    main()

"""How long ``index.html`` takes with 5000 events: to write, to open in Chromium, and to filter.

python -m scripts.benchmarks.index

It needs ``chromedriver`` on the PATH.
"""

import csv
import json
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import cv2

from rpca_torch.settings import Settings
from rpca_torch.video.records import OBJECT_COLUMNS, event_columns
from rpca_torch.writing.output_folder import OutputFolder
from rpca_torch.writing.publisher import Publisher
from scripts.benchmarks.browser import browser
from scripts.benchmarks.harness import hardware, table, timed
from scripts.footage.scenes import texture

CAMERAS = 10
EVENTS = 500
DRAWN = "requestAnimationFrame(() => setTimeout(arguments[0]))"
FILTER = "form.{}.value = '{}'; form.oninput(); " + DRAWN
OBJECTS = 3


def fill(folder: Path, cameras: int = CAMERAS, events: int = EVENTS) -> None:
    """Object k of each event crosses a picture of 640×480, at the height 160 k."""
    crop = cv2.imencode(".jpg", texture(240, 240).astype("u1"))[1].tobytes()
    for camera in range(cameras):
        event_rows, object_rows = [], []
        for number in range(1, events + 1):
            seconds = 1200 * number + 7 * camera
            time = datetime(2025, 3, 3) + timedelta(seconds=seconds)
            row = {"start_seconds": seconds, "end_seconds": seconds + 5, "start_time": time}
            row |= {"score": 0.545, "label": ("person", "animal")[number % 2]}
            event_rows.append(row | {"crop": f"{camera}.crop-{number:04}.jpg"})
            for k in range(1 + number % OBJECTS):
                path = "; ".join(f"{x / 120} {x} {160 * k} 40 80" for x in range(0, 601, 100))
                name = f"{camera}.object-{len(object_rows) + 1:04}.jpg"
                object_rows.append(row | {"event": number, "object": k, "crop": name, "path": path})
        tables = (
            ("events", event_columns(False), event_rows),
            ("objects", OBJECT_COLUMNS, object_rows),
        )
        for kind, columns, rows in tables:
            with (folder / f"{camera}.{kind}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(file, columns, restval="")
                writer.writeheader()
                writer.writerows(rows)
            for row in rows:
                (folder / row["crop"]).write_bytes(crop)
        summary = {"format_version": 1, "input": str(camera), "settings": {}, "width": 640}
        (folder / f"{camera}.json").write_text(json.dumps(summary | {"height": 480}))
        (folder / f"{camera}.scene.jpg").write_bytes(crop)


def publisher_of(folder: Path) -> Publisher:
    settings = Settings(folder, report=True)
    (output := OutputFolder([], settings, (), has_index=True)).open()
    return Publisher(output, settings, many=True, names=(), warn=print)


def main():
    print(hardware())
    with tempfile.TemporaryDirectory() as name, browser() as send:
        fill(Path(name))
        publisher, page = publisher_of(Path(name)), Path(name, "index.html")

        def drawn(script):
            return timed(lambda: send("/execute/async", script=script, args=[]))[1]

        times = [timed(publisher.publish)[1], timed(lambda: send("/url", url=page.as_uri()))[1]]
        times[1] += drawn(DRAWN)
        changes = ("label", "person"), ("label", ""), ("area", "300,330,50,50")
        times += [drawn(FILTER.format(*change)) for change in changes]
        table(
            ["writing", "opening", "a label", "clearing it", "a rectangle"],
            [[f"{t:.2f} s" for t in times]],
        )


if __name__ == "__main__":
    main()

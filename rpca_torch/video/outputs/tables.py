"""The CSV tables."""

import csv

from .output import Output


class EventsTable(Output):
    def close(self) -> None:
        with self.path.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file)
            times = ["start_seconds", "end_seconds", "start_frame", "end_frame"]
            table.writerow([*times, "peak_area", "x", "y", "width", "height"])
            for event in self.context.activity.events:
                left, top, right, bottom = event.box
                when = [
                    f"{event.start:.3f}",
                    f"{event.end:.3f}",
                    event.first_frame,
                    event.last_frame,
                ]
                table.writerow([*when, event.peak_area, left, top, right - left, bottom - top])

"""Stretches of activity, found from the masks."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from .pictures import Box, jpeg

MIN_RUN_FRAMES, MIN_RUN_SECONDS = 3, 0.15
"""Activity that does not last this long without a break is flicker."""
MAX_GAP_SECONDS = 1.0


@dataclass
class Event:
    start: float
    end: float
    first_frame: int
    last_frame: int
    peak_area: int
    box: Box
    thumbnail: bytes = b""
    """A JPEG of the frame with the peak area."""

    def absorb(self, later: "Event") -> None:
        self.end, self.last_frame = later.end, later.last_frame
        ours, theirs = self.box, later.box
        self.box = (
            min(ours[0], theirs[0]),
            min(ours[1], theirs[1]),
            max(ours[2], theirs[2]),
            max(ours[3], theirs[3]),
        )
        if later.peak_area > self.peak_area:
            self.peak_area, self.thumbnail = later.peak_area, later.thumbnail


class Activity:
    """Watches the masks go by, and keeps the events and a timeline of bounded length."""

    BINS = 1024

    def __init__(self, period: float, thumbnails: bool) -> None:
        self.period, self.thumbnails = period, thumbnails
        self.events: list[Event] = []
        self.timeline: list[tuple[float, float]] = []
        """The first time in each bin, and the largest share of the frame that was active in it."""
        self._run: Event | None = None
        self._count, self._bin_frames = 0, 1

    def see(self, image: np.ndarray, mask: np.ndarray, seconds: float) -> None:
        area = cv2.countNonZero(mask)
        self._plot(seconds, area / mask.size)
        if area:
            left, top, width, height = cv2.boundingRect(mask)
            box = (left, top, left + width, top + height)
            now = Event(seconds, seconds + self.period, self._count, self._count, area, box)
            if self.thumbnails and (self._run is None or area > self._run.peak_area):
                now.thumbnail = jpeg(image, 240, box)
            if self._run is None:
                self._run = now
            else:
                self._run.absorb(now)
        else:
            self.end_run()
        self._count += 1

    def end_run(self) -> None:
        run, self._run = self._run, None
        # In a time lapse an animal may be there for just one frame.
        needed = min(MIN_RUN_FRAMES, math.ceil(MAX_GAP_SECONDS / self.period))
        if run is None or run.last_frame - run.first_frame + 1 < needed:
            return
        if run.end - run.start < MIN_RUN_SECONDS:
            return
        if self.events and run.start - self.events[-1].end < MAX_GAP_SECONDS:
            self.events[-1].absorb(run)
        else:
            self.events.append(run)

    def _plot(self, seconds: float, share: float) -> None:
        if self._count == self.BINS * self._bin_frames:
            pairs = zip(self.timeline[::2], self.timeline[1::2], strict=True)
            self.timeline = [(first[0], max(first[1], second[1])) for first, second in pairs]
            self._bin_frames *= 2
        if self._count % self._bin_frames:
            seconds, earlier = self.timeline.pop()
            share = max(share, earlier)
        self.timeline.append((seconds, share))

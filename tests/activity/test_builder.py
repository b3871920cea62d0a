"""Events from the reports of a detector that is neither of the package's own."""

import math

import numpy as np
import pytest

from rpca_torch.activity import BoundingBox, MaskedFrame
from rpca_torch.activity.detector import Detection, DetectionFilter, Movement, MovementReport
from rpca_torch.activity.events import EventBuilder
from rpca_torch.activity.pace import Pace
from rpca_torch.imaging import Frame

from .test_events import events_among

RATE = 10
BOX = BoundingBox(2, 2, 6, 6)
PICTURE = np.zeros((16, 16, 3), np.uint8)


class Scripted:
    """A `MovementDetector` that detects in the given frames, and bridges gaps up to a length."""

    def __init__(self, frames, strength, bridged_seconds=0):
        self.frames = frames
        self.strength = strength
        self.bridged_seconds = bridged_seconds

    def see(self, shown):
        if shown.when.frame in self.frames:
            detection = Detection(shown.when, BOX, BOX.area, BOX)
            yield MovementReport(shown, [Movement(id(self), [detection], self.strength)])
        else:
            yield MovementReport(shown, [])

    def pass_over(self, frame):
        pass

    def bridges(self, gap):
        return gap.until.seconds - gap.start < self.bridged_seconds

    def may_return(self, number):
        return False

    def undecided_since(self, oldest):
        return math.inf

    def finish(self):
        return []


def events_of(*detectors):
    """The first frame, the last frame and the score of each event."""
    pace = Pace.of(1 / RATE, max_gap=1, burst=False)
    builder = EventBuilder(
        detectors, DetectionFilter(0), pace, min_duration=0, max_gap=1, frame_at=None
    )
    events = []
    for number in range(80):
        shown = MaskedFrame(Frame(PICTURE, number / RATE, number=number), PICTURE, PICTURE[..., 0])
        reports = [report for detector in detectors for report in detector.see(shown)]
        events += builder.add(reports, shown.when)
    return [(e.first.frame, e.last.frame, e.score) for e in events_among(events + builder.finish())]


def test_the_detections_of_two_detectors_are_one_event_with_the_better_score():
    assert events_of(Scripted(range(10, 20), 0.5), Scripted(range(25, 30), 0.25)) == [(10, 29, 0.2)]


@pytest.mark.parametrize(
    ("bridged_seconds", "expected"), [(2, [(10, 10, 0.2), (40, 40, 0.2)]), (4, [(10, 40, 0.2)])]
)
def test_a_long_gap_ends_an_event_unless_some_detector_bridges_it(bridged_seconds, expected):
    assert events_of(Scripted({10, 40}, 0.5), Scripted((), 0, bridged_seconds)) == expected

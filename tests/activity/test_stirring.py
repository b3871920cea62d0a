"""Events of what moves in one place, and so is in no mask."""

import cv2
import numpy as np
import pytest

from rpca_torch.activity import Activity, MaskedFrame
from rpca_torch.imaging import Frame
from scripts.footage.scenes import texture

from .test_judging import GROUND, LEAVES, SIZE, scan

NOTHING = np.zeros(SIZE, np.uint8)
FUR = cv2.convertScaleAbs(texture(40, 40, seed=5), alpha=3, beta=-250)
NEST = np.s_[100:140, 200:240]


def filmed(draw, seconds, rate=10):
    random = np.random.default_rng(0)
    for index in range(seconds * rate):
        draw(frame := GROUND.copy(), index / rate)
        yield cv2.add(frame, random.normal(0, 1.5, frame.shape), dtype=cv2.CV_8U), GROUND, NOTHING


def fidgeting(start, end):
    def draw(frame, t):
        turn = cv2.getRotationMatrix2D((20, 20), 8 * np.clip(t, start, end), 1)
        frame[NEST] = cv2.warpAffine(FUR, turn, (40, 40), borderMode=cv2.BORDER_REFLECT)

    return draw


@pytest.mark.parametrize("rate", [4, 10, 25])
def test_what_fidgets_all_through_a_clip_is_one_event_of_its_length(rate):
    (event,) = scan(filmed(fidgeting(0, 99), 9, rate), rate)
    assert (event.start, event.end) == pytest.approx((0, 9))
    assert abs(event.box.centre - (220 + 120j)) < 10
    assert abs(event.visitors[0].path.boxes[-1][1].centre - (220 + 120j)) < 15
    assert event.score >= 0.5


def test_the_event_lies_within_the_movement():
    (event,) = scan(filmed(fidgeting(6, 14), 20), 10)
    assert 6 <= event.start <= 8
    assert 12 <= event.end <= 14.1
    assert event.start <= event.portrait.seconds <= event.end


@pytest.mark.parametrize(("pace", "end"), [(0.2, 15), (0.04, 11.5)])
def test_only_what_does_not_fade_is_taken_to_last_until_the_clip_ends(pace, end):
    def draw(frame, t):
        fidgeting(0, 99)(frame, min(t, 7) + pace * max(0, t - 7))

    (event,) = scan(filmed(draw, 15), 10)
    assert event.end == pytest.approx(end, abs=0.2)


def test_a_passer_by_does_not_split_it():
    def views():
        for index, (frame, ground, mask) in enumerate(filmed(fidgeting(0, 99), 18)):
            if 100 <= index < 115:
                mask, patch = mask.copy(), np.s_[190:206, 4 * index - 390 : 4 * index - 374]
                frame[patch], mask[patch] = 0, 255
            yield frame, ground, mask

    assert [(event.start, event.end) for event in scan(views(), 10)] == [(0, 18)]


def test_its_start_is_announced_as_undecided_until_it_is_noticed():
    activity, promises = Activity(0.1), []
    for index, (image, *rest) in enumerate(filmed(fidgeting(6, 14), 14)):
        promises += [] if activity.ongoing else [activity.undecided_since]
        activity.see(MaskedFrame(Frame(image, index / 10, number=index), *rest))
    assert 4 <= promises[-1] <= activity.ongoing.start


def test_an_area_that_is_not_watched_or_too_small_makes_no_event():
    watched = np.ones(SIZE, bool)
    watched[90:150, 190:250] = False
    assert scan(filmed(fidgeting(0, 99), 8), 10, watched=watched) == []
    assert scan(filmed(fidgeting(0, 99), 8), 10, min_area=5000) == []


def clock(frame, t):
    cv2.putText(frame, f"12:{int(t):02}", (120, 130), 0, 0.8, (255, 255, 255), 2)


def branch(frame, t):
    left = round(4 + 4 * np.sin(5 * t) * np.sin(0.7 * t + 1))
    frame[NEST] = LEAVES[:40, left : left + 40]


def lamp(frame, t):
    frame[NEST] = 250 if 4 <= t < 6 else 60


@pytest.mark.parametrize("draw", [clock, branch, lamp])
def test_what_jumps_or_comes_back_makes_no_event(draw):
    assert scan(filmed(draw, 14), 10) == []

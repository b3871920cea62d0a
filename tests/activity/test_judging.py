"""Which tracks make events, and their scores. The masks hold wind and drops too."""

import cv2
import numpy as np
import pytest

from rpca_torch.activity import Activity, MaskedFrame, shortest_event
from rpca_torch.camera.poses import shift
from rpca_torch.imaging import Frame
from scripts.footage.drizzle import DRIZZLE_RATE, drizzle
from scripts.footage.scenes import texture

from .test_events import CAR, FIGURE, events_among, near, path, watch

SIZE = 240, 320
HEDGE = np.s_[10:50, :150]
GROUND = texture(*SIZE).astype(np.uint8)
_BLOTS = cv2.GaussianBlur(np.random.default_rng(1).normal(size=SIZE), (0, 0), 1.5)
LEAVES = np.where(_BLOTS[..., None] > 0, (110, 150, 80), (30, 60, 25)).astype(np.uint8)


def scan(views, rate, **options):
    activity, events = Activity(1 / rate, portrays=True, **options), []
    for index, (image, background, mask, *motion) in enumerate(views):
        frame = Frame(image, index / rate, number=index, motion=next(iter(motion), None))
        events += activity.see(MaskedFrame(frame, background, mask))[1]
    return events_among(events + activity.finish())


def frames_of(events):
    return [(event.first.frame, event.last.frame) for event in events]


def hedge(rate, seconds, visitor=lambda t: None, pan=0):
    """A hedge sways, and one patch of it is in the mask. The camera pans by whole pixels."""
    for index in range(round(seconds * rate)):
        t, mask = index / rate, np.zeros(SIZE, np.uint8)
        sway = shift(4 * np.sin(4 * t), 2 * np.sin(7 * t))
        frame = LEAVES.copy()
        frame[HEDGE] = cv2.warpPerspective(LEAVES[:60, :160], sway, (160, 60))[HEDGE]
        mask[22:38, 125:140] = 255
        if (left := visitor(t)) is not None:
            patch = np.s_[20:40, round(left) : round(left) + 12]
            frame[patch], mask[patch] = LEAVES[:20, :12] // 2 + 20, 255
        pictures = (np.roll(picture, pan * index, 1) for picture in (frame, LEAVES, mask))
        yield *pictures, shift(pan / 2, 0) if pan and index else None


@pytest.mark.parametrize(("rate", "pan"), [(2, 0), (5, 0), (25, 0), (10, 2)])
def test_leaves_make_no_event_until_the_sensitivity_asks_for_them(rate, pan):
    assert scan(hedge(rate, 4, pan=pan), rate) == []
    (event,) = scan(hedge(rate, 4, pan=pan), rate, sensitivity=3)
    assert 0 < event.score < 0.5


@pytest.mark.parametrize(("rate", "speed"), [(25, 40), (5, 15), (10, 2)])
def test_a_visitor_in_the_colours_of_the_leaves_keeps_its_first_and_last_frame(rate, speed):
    until = 1 + min(5, 80 / speed)
    views = hedge(rate, 7, lambda t: 20 + speed * (t - 1) if 1 <= t < until else None)
    (event,) = scan(views, rate)
    assert (event.start, event.end) == pytest.approx((1, until), abs=0.25)
    assert event.box.right < 120
    assert 0.5 <= event.score <= 1


@pytest.mark.parametrize("at_once", [1, 5])
def test_in_drizzle_only_the_figure_is_an_event(at_once):
    pictures = [*drizzle(6, at_once, (3, 5), 180, 320)]
    (event,) = scan(pictures, DRIZZLE_RATE)
    assert (event.start, event.end) == pytest.approx((3, 5), abs=0.5)
    drops = scan(pictures[:80], DRIZZLE_RATE, sensitivity=3)
    assert drops
    assert max(drop.score for drop in drops) < 0.5 < event.score


def veiled(places, colour=255):
    """A blurred disc, at each frame's place as x and y, or at None in no place."""
    ground = GROUND // 2
    for place in places:
        veil = np.zeros(SIZE, np.float32)
        if place:
            cv2.circle(veil, place, 12, 0.9, -1)
        veil = cv2.GaussianBlur(veil, (0, 0), 3)
        frame = ground + veil[..., None] * (float(colour) - ground)
        yield frame.astype(np.uint8), ground, (veil > 0.15) * np.uint8(255)


SLOW_RATES = [1.1, 1.5, 2]


@pytest.mark.parametrize(("rate", "count"), [(1, 3), *((rate, 0) for rate in SLOW_RATES), (2.1, 0)])
def test_drops_are_events_only_at_one_frame_a_second_or_slower(rate, count):
    places = [place for x in (60, 250, 150) for place in (*[None] * 5, (x, 80), (x, 88))]
    assert len(scan(veiled(places), rate)) == count


@pytest.mark.parametrize("rate", SLOW_RATES)
@pytest.mark.parametrize(("colour", "count"), [(0, 2), (255, 4)], ids=["dark", "like a drop"])
def test_a_visitor_in_a_few_slow_frames_is_an_event(colour, count, rate):
    places = [None] * 3 + [(30 + 40 * step, 120) for step in range(count)] + [None] * 3
    assert frames_of(scan(veiled(places, colour), rate)) == [(3, 2 + count)]


def visits(spans, colour, count):
    for index in range(count):
        frame, mask = GROUND.copy(), np.zeros(SIZE, np.uint8)
        for first, last in spans:
            if first <= index <= last:
                left = 10 + 3 * (index - first)
                patch = np.s_[40:56, left : left + 16]
                frame[patch], mask[patch] = colour, 255
        yield frame, GROUND, mask


@pytest.mark.parametrize("colour", [0, 255], ids=["dark", "lit"])
def test_a_brief_visit_is_an_event_and_scores_less_than_a_long_one(colour):
    spans = [(5, 8), (50, 89)]
    brief, long = events = scan(visits(spans, colour, 95), 25)
    assert frames_of(events) == spans
    assert 0.5 <= brief.score < long.score <= 1


def test_no_least_duration_keeps_a_visit_of_one_frame():
    spans = [(5, 5), (40, 41), (80, 82)]
    assert scan(visits(spans, 240, 90), 25) == []
    events = scan(visits(spans, 240, 90), 25, min_duration=0)
    assert frames_of(events) == spans
    assert all(
        (event.portrait.crop().image[event.portrait.box.slices].mean() > 230) for event in events
    )
    assert frames_of(scan(visits(spans, 240, 90), 25, min_duration=0.08)) == spans[1:]
    assert [shortest_event(1 / 25, least) for least in (0, 0.08, None)] == [1, 2, 4]


def test_no_least_duration_makes_no_event_of_a_clock():
    def digit(t):
        return (4 + int(t) % 3, 9, (255 * (int(t) % 2),) * 3), 3, 10 + int(t) % 2

    assert watch([digit], 6, min_duration=0)[0] == []


def test_someone_who_stands_and_fidgets_is_one_event():
    stops = (1, 0), (2, 60), (5, 60), (5.5, 65), (10, 65), (10.5, 60), (13, 60), (14, 150)
    assert watch([path(FIGURE, 30, *stops)], 15)[0] == near([(1, 14)])


def test_a_rest_does_not_lengthen_an_event():
    assert watch([path(CAR, 30, (1, 0), (2, 60), (12, 60))], 12)[0] == near([(1, 2)])


@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 4, 1), (4, 1, 1), (2, 40, 3), (40, 60, 1)])
def test_any_shape_of_frame_is_judged(shape):
    random, ground = np.random.default_rng(0), np.zeros(shape, np.uint8)
    frames = random.integers(0, 256, (40, *shape), np.uint8)
    views = ((frame, ground, (frame[..., 0] > 30) * np.uint8(255)) for frame in frames)
    scores = [event.score for event in scan(views, 5)]
    assert all(0.5 <= score <= 1 for score in scores)
    assert scores or shape[:2] == (1, 1)


def test_a_focus_that_hunts_is_no_movement():
    mask = np.zeros(SIZE, np.uint8)
    mask[100:120, 100:120] = 255
    scene = cv2.convertScaleAbs(GROUND, alpha=2, beta=-120)
    scene[104:116, 104:116] = 0
    blurs = [0.1] * 5 + [3, 1, 3, 0.1, 2, 0.1] + [0.1] * 5
    assert scan(((cv2.GaussianBlur(scene, (0, 0), b), scene, mask) for b in blurs), 10) == []


@pytest.mark.parametrize("rate", [1, 25])
def test_photos_whose_exposure_differs_keep_their_event(rate):
    views = zip(visits([(0, 2)], 0, 3), [1, 0.75, 1], strict=True)
    views = ((cv2.convertScaleAbs(f, alpha=gain), *rest) for (f, *rest), gain in views)
    assert len(scan(views, rate, burst=True)) == 1

"""Each object's record, its number and its score, from exact masks."""

import tracemalloc

import numpy as np
import pytest

from rpca_torch.activity import Activity, BoundingBox, Departure
from rpca_torch.activity.paths import ObjectPath
from scripts.footage.scenes import texture

from .test_events import masked
from .test_judging import scan

RATE = 10
GROUND = texture(180, 320).astype(np.uint8)
RED, BLUE = (200, 30, 30), (30, 30, 200)


def views(things, seconds, pole=None):
    """``things(t)`` gives each one's left, top, width, height and colour."""
    for index in range(round(seconds * RATE)):
        frame, mask = GROUND.copy(), np.zeros(GROUND.shape[:2], np.uint8)
        for left, top, width, height, colour in things(index / RATE):
            place = np.s_[top : top + height, max(0, round(left)) : max(0, round(left) + width)]
            frame[place], mask[place] = colour, 255
        if pole:
            frame[pole], mask[pole] = GROUND[pole], 0
        yield frame, GROUND, mask


def test_a_walker_whom_a_rail_cuts_in_two_is_one_object():
    (event,) = scan(views(lambda t: [(50 * t, 60, 16, 50, RED)], 6, np.s_[80:90, 100:220]), RATE)
    (visitor,) = event.visitors
    assert visitor.box == pytest.approx((0, 60, 311, 110), abs=6)


def test_two_who_meet_and_turn_back_keep_their_numbers():
    def things(t):
        way = 40 * min(t, 3, 7 - t)
        return [(30 + way, 60, 16, 50, RED), (274 - way, 60, 16, 50, BLUE)]

    (event,) = scan(views(things, 7), RATE)
    ends = sorted(
        [box.left for _, box in v.path.boxes][:: len(v.path.boxes) - 1] for v in event.visitors
    )
    assert ends == [pytest.approx([30, 34], abs=9), pytest.approx([274, 270], abs=9)]


def test_a_speck_beside_a_visitor_is_no_object():
    def things(t):
        return [(50 * t, 60, 16, 50, RED), *[(250 + 6 * t, 20, 3, 3, BLUE)] * (2 < t < 3.5)]

    (event,) = scan(views(things, 5), RATE)
    assert event.box.top == 20
    assert [visitor.box.top for visitor in event.visitors] == [60]


def test_someone_who_peeks_in_while_a_car_passes_is_an_object():
    def things(t):
        peek = (20 * min(t - 2, 3.6 - t) - 28, 90, 30, 80, RED)
        return [(50 * t, 10, 40, 20, BLUE), *[peek] * (2 < t < 3.6)]

    (event,) = scan(views(things, 5), RATE)
    assert sorted(visitor.box.top for visitor in event.visitors) == [10, 90]


@pytest.mark.parametrize(
    ("width", "height", "colour"), [(60, 25, (25, 25, 90)), (5, 60, 200)], ids=["navy", "slim"]
)
def test_what_crosses_the_dark_is_neither_a_blotch_nor_a_strand(width, height, colour):
    dark = np.full_like(GROUND, 32)
    crossing = views(lambda t: [(20 + 30 * t, 60, width, height, colour)], 4)
    (event,) = scan(((np.where(m[..., None], f, dark), dark, m) for f, _, m in crossing), RATE)
    assert (event.start, event.end) == pytest.approx((0, 4), abs=0.2)


def test_the_score_ranks_a_passer_by_above_what_is_tiny_or_brief_or_goes_nowhere():
    def score(things):
        (event,) = scan(views(things, 5), RATE)
        assert event.score == max(visitor.score for visitor in event.visitors)
        return event.score

    cyclist = score(lambda t: [(100 * t, 60, 9, 14, RED)])
    far_bird = score(lambda t: [(50 * t, 20, 3, 2, 0)])
    near_moth = score(lambda t: [(100 + 90 * t, 60, 14, 14, 0)] * (1 < t < 1.55))
    flag = score(lambda t: [(100, 60, 16 + round(10 * t) % 3 * 2, 16, RED)])
    assert 0.5 <= min(far_bird, near_moth, flag) <= max(far_bird, near_moth, flag) < cyclist - 0.1


def test_a_path_stays_short_and_keeps_its_corners():
    path = ObjectPath()
    for step in range(3000):
        path.add(step / 10, BoundingBox(0, 0, 20, 40).moved(min(step, 1000), max(0, step - 1000)))
    path.shorten()
    assert len(path.boxes) <= 5
    assert path.at(100) == pytest.approx((1000, 0, 1020, 40), abs=6)


def test_an_event_that_never_ends_keeps_only_a_small_record_of_each_object():
    def cars(t):
        return [((t + lag) % 2 * 190 - 50, top, 40, 20, RED) for lag, top in ((0, 30), (1, 120))]

    activity, sizes = Activity(1 / RATE, portrays=True), []
    tracemalloc.start()
    for index, view in enumerate(views(cars, 60)):
        for item in activity.see(masked(index, index / RATE, *view))[1]:
            assert isinstance(item, Departure)
            item.visitor.portraits = ()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert len(sizes) > 50
    assert (min(sizes[-5:]) - min(sizes[25:30])) / (len(sizes) - 30) < 10_000

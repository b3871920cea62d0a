"""Objects, tracks and events from exact masks, so that nothing depends on the model."""

from collections import defaultdict

import cv2
import numpy as np
import pytest

from rpca_torch.activity import Activity, BoundingBox, Event, MaskedFrame
from rpca_torch.activity.blobs import MAX_OBJECTS, find_blobs
from rpca_torch.activity.change import Snapshot, slide_of
from rpca_torch.imaging import Frame
from scripts.footage.scenes import texture

GROUND = texture(90, 160).astype(np.float32)
CAR, FIGURE = (40, 18, (200, 40, 40)), (7, 20, (20, 20, 60))
NOISE = np.random.default_rng(0).normal(size=(17, 90, 160, 3)).astype(np.float32)


def path(thing, top, *stops):
    """``stops`` are (seconds, left edge). Before the first and after the last, it is not there."""
    times, lefts = zip(*stops, strict=True)
    return lambda t: (
        (thing, top, np.interp(t, times, lefts)) if times[0] <= t <= times[-1] else None
    )


def masked(number, seconds, image, background, mask):
    return MaskedFrame(Frame(image, seconds, number=number), background, mask)


def events_among(items):
    return [item for item in items if isinstance(item, Event)]


def watch(paths, seconds, rate=10, noise=2, camera=lambda t, picture: picture, **options):
    """The events as (start, end), and each object's sightings by time."""
    activity, events, objects = Activity(1 / rate, **options), [], defaultdict(dict)
    for index in range(round(seconds * rate)):
        t, frame, mask = index / rate, GROUND.copy(), np.zeros((90, 160), np.uint8)
        for (width, height, colour), top, left in filter(None, (where(t) for where in paths)):
            place = np.s_[top : top + height, max(0, round(left)) : max(0, round(left) + width)]
            frame[place], mask[place] = colour, 255
        frame = camera(t, frame) + noise * NOISE[index % len(NOISE)]
        pictures = (image.clip(0, 255).astype(np.uint8) for image in (frame, camera(t, GROUND)))
        seen, over = activity.see(masked(index, t, *pictures, mask))
        events += over
        for sighting in seen:
            objects[sighting.number][t] = sighting
    return [(e.start, e.end) for e in events_among(events + activity.finish())], objects


def near(spans, tolerance=0.35):
    return [pytest.approx(span, abs=tolerance) for span in spans]


PARKING = path(CAR, 50, (1, -40), (4, 60), (14, 60), (17, 160))


@pytest.mark.parametrize("top", [10, 45], ids=["apart", "in front"])
@pytest.mark.parametrize(("rate", "noise"), [(10, 2), (25, 7), (4, 0)])
def test_a_car_parks_a_figure_passes_and_the_car_leaves(top, rate, noise):
    paths = [PARKING, path(FIGURE, top, (7, 160), (11, -7))]
    events, objects = watch(paths, 19, rate, noise)
    assert events == near([(1, 4), (7, 11), (14, 17)])
    car, figure = objects.values()
    assert all(seen.box == (60, 50, 100, 68) for t, seen in car.items() if 4 <= t <= 14)
    assert len(car) >= 15.5 * rate
    for t, seen in figure.items():
        assert seen.box.centre.real == pytest.approx(163.5 - (t - 7) * 167 / 4, abs=5)
    events, objects = watch(paths, 19, rate, noise, min_area=200)
    assert (events, [*objects]) == (near([(1.3, 4), (14, 16.8)]), [1])


@pytest.mark.parametrize(
    "camera",
    [
        lambda t, picture: picture * (1.3 if t > 8 else 1),
        lambda t, picture: picture * np.interp(t, [7, 9], [1, 0.6]),
        lambda t, picture: picture if t < 8 else picture[..., [0, 0, 0]] * 0.7 + 30,
        lambda t, picture: picture + 5 * NOISE[int(t / 2), ..., :1],
    ],
    ids=["gain step", "gain ramp", "infrared", "key frames"],
)
def test_what_changes_the_whole_picture_wakes_no_parked_car(camera):
    assert watch([PARKING], 19, camera=camera)[0] == near([(1, 4), (14, 17)])


def test_a_mask_that_changes_while_the_picture_does_not_is_no_event():
    activity, frame = Activity(0.1), GROUND.astype(np.uint8)
    for index in range(40):  # as while a new model fades in
        mask = np.zeros((90, 160), np.uint8)
        mask[20:40, index : 60 + index // 2] = 255
        objects, over = activity.see(masked(index, index / 10, frame, frame // 2, mask))
        assert objects
        assert not over
    assert activity.finish() == []


def test_a_ticking_clock_is_no_event():
    def digit(t):
        return (4 + int(t) % 3, 9, (255 * (int(t) % 2),) * 3), 3, 10 + int(t) % 2

    assert watch([digit], 12)[0] == []


@pytest.mark.parametrize("speed", [0.5, 1, 3])
def test_what_creeps_is_one_event(speed):
    creeping = path(CAR, 30, (0, 20), (2, 20), (22, 20 + 20 * speed), (30, 20 + 20 * speed))
    assert watch([creeping], 30, rate=5)[0] == near([(2, 22)], 1 / speed + 0.2)  # to a pixel


def test_a_small_fast_object_is_one_object():
    events, objects = watch([path(((3, 3, (0, 0, 0))), 30, (1, 0), (2, 150))], 3)
    assert (events, len(objects)) == (near([(1, 2.1)], 0.01), 1)


def test_repeated_frames_do_not_break_a_movement():
    walk = path(FIGURE, 30, (1, 0), (4, 150))
    assert watch([lambda t: walk(int(t * 5) / 5)], 5, rate=30)[0] == near([(1, 4)])


def test_objects_that_cross_keep_their_numbers():
    paths = [path(FIGURE, 30, (0, 0), (4, 150)), path((9, 20, (250,) * 3), 34, (0, 150), (4, 0))]
    objects = watch(paths, 4)[1].values()
    journeys = sorted((seen[0].box.left, seen[3.9].box.left, len(seen)) for seen in objects)
    assert journeys == [(0, 146, 40), (150, 4, 40)]


def test_the_least_duration_and_the_longest_gap():
    paths = [
        path(FIGURE, 30, (a, 10), (b, 10 + 20 * (b - a))) for a, b in [(1, 2), (4, 7), (7.5, 9)]
    ]
    assert watch(paths, 10)[0] == near([(1, 2), (4, 9)])
    assert watch(paths, 10, max_gap=0.2)[0] == near([(1, 2), (4, 7), (7.5, 9)])
    assert watch(paths, 10, max_gap=3)[0] == near([(1, 9)])
    assert watch(paths, 10, min_duration=2)[0] == near([(4, 9)])


def test_one_frame_of_a_time_lapse_is_an_event_and_what_stays_is_not():
    paths = [path(FIGURE, 10, (100, 30), (105, 30)), path(CAR, 50, (200, 60), (900, 60))]
    assert watch(paths, 400, rate=0.1)[0] == [(100, 110), (200, 210)]


def test_close_pieces_are_one_object_and_a_storm_is_capped():
    mask = np.zeros((300, 400), np.uint8)
    mask[10:20, 10:20] = mask[22:40, 12:18] = mask[0:5, 395:] = 255
    found = [(blob.box, blob.area) for blob in find_blobs(mask)]
    assert found == [(BoundingBox(10, 10, 20, 40), 208), (BoundingBox(395, 0, 400, 5), 25)]
    mask[60::10, ::10] = 255
    blobs = find_blobs(mask)
    assert (len(blobs), blobs[0].area) == (MAX_OBJECTS, 208)


def test_an_event_in_photos_ends_with_the_next_photo_at_the_latest():
    activity, ground, events = Activity(600.0), GROUND.astype(np.uint8), []
    for index, seconds in enumerate([0, 600, 1200, 1260, 1800, 2400, 6000]):
        frame, mask = ground.copy(), np.zeros((90, 160), np.uint8)
        if index == 2:
            frame[20:50, 20:50], mask[20:50, 20:50] = 250, 255
        events += activity.see(masked(index, seconds, frame, ground, mask))[1]
    assert [(e.start, e.end) for e in events_among(events + activity.finish())] == [(1200, 1260)]


@pytest.mark.parametrize("way", [0.5, 1, -0.5j])
def test_the_slide_of_a_plain_object_is_read_from_its_outline(way):
    def shown(shift, index):
        alpha = np.zeros((90, 160), np.float32)
        alpha[30:58, 30:58] = 1
        alpha = cv2.warpAffine(alpha, np.float32([[1, 0, shift.real], [0, 1, shift.imag]]), None)
        frame = GROUND + alpha[..., None] * (30 - GROUND) + 2 * NOISE[index]
        return masked(0, 0, *map(cv2.convertScaleAbs, (frame, GROUND, 255.0 * (alpha > 0.6))))

    before, now = shown(0j, 0), shown(complex(way), 1)
    slide = slide_of(now.blobs[0], now, Snapshot.take(before, before.blobs[0].box))
    assert slide == pytest.approx(way, abs=0.15)

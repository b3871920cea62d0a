"""A camera that moves, filming rendered scenes whose backgrounds and objects are known."""

import io

import cv2
import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor
from rpca_torch.camera import Odometer
from rpca_torch.imaging import Frame
from rpca_torch.limits import Limits
from scripts.footage.cameras import CAMERAS, film, write_video
from scripts.footage.scenes import Scene, f_measure, render, texture, to_tensor
from scripts.footage.street import CROSSING, RATE, Trouble, crossing
from tests.helpers.adapter import patient_adapter
from tests.helpers.footage import Result, levels_apart, lossless, rows

SIZE = 96, 128


def panned(count, left, where=lambda t: None, width=420, extra=lambda t, frame: frame, size=SIZE):
    """A wide scene through a window whose left edge is at ``left(t)``."""
    wide = render(count, (size[0], width), where=where, noise=0)
    random = np.random.default_rng(1)

    def window(t, picture):
        shift = np.float32([[1, 0, -left(t)], [0, 1, 0]])
        return cv2.warpAffine(picture, shift, size[::-1], flags=cv2.INTER_CUBIC)

    frames, backgrounds, masks = (
        np.stack([window(*pair) for pair in enumerate(part.astype(np.uint8))]) for part in wide
    )
    frames = np.stack([extra(*pair) for pair in enumerate(frames)])
    frames = (frames + random.normal(0, 1.5, frames.shape)).clip(0, 255).astype(np.uint8)
    return Scene(frames, backgrounds, masks > 0)


@pytest.fixture(scope="module")
def followed():
    """The camera follows a square, and never comes back."""
    return panned(60, lambda t: 4.3 * t, lambda t: (40 + t % 7, 50 + 4 * t))


def run(scene, tmp_path, *flags, **options):
    video = lossless(tmp_path / "a.mkv", scene.frames)
    return Result(video, "--mask", "--lossless", *flags, **options)


def test_the_odometer_finds_a_planted_motion_and_takes_no_object_for_one():
    picture = texture(144, 192).astype(np.uint8)
    planted = np.vstack([cv2.getRotationMatrix2D((40, 30), 2, 1.03), (0, 0, 1)])
    moved = cv2.warpPerspective(picture, planted, (192, 144), borderMode=cv2.BORDER_REFLECT)
    odometer = Odometer()
    assert odometer.see(Frame(picture)) is None
    found = odometer.see(Frame(moved))
    points = np.float32([[[10, 10], [180, 130], [20, 120]]])
    cells = cv2.perspectiveTransform((points - 0.5) / 2, found)
    assert 2 * cells + 0.5 == pytest.approx(cv2.perspectiveTransform(points, planted), abs=0.3)

    odometer, lorry = Odometer(), texture(100, 400, seed=3)
    for left in range(0, 60, 3):
        picture = picture.copy()
        picture[44:] = lorry[:, left : left + 192]
        assert odometer.see(Frame(picture)) is None


def test_a_pan_is_followed_while_no_motion_is_seen_from_frame_to_frame(tmp_path, monkeypatch):
    def blinded(self, frame, apart, see=Odometer.see):
        """As when a lorry fills the picture."""
        motion = see(self, frame, apart)
        return None if np.array_equal(frame.image[0, 0], (255, 0, 255)) else motion

    scene = panned(50, lambda t: 1.1 * t)
    scene.frames[20:25, 0, 0] = 255, 0, 255
    monkeypatch.setattr(Odometer, "see", blinded)
    result = run(scene, tmp_path)
    assert max(map(levels_apart, result["background"][20:26], scene.backgrounds[20:26])) < 3


def test_a_subject_that_the_camera_follows(followed, tmp_path):
    result = run(followed, tmp_path, "--events")
    background = result["background"]
    assert f_measure(result["mask"], followed.masks) > 0.85
    assert levels_apart(background[followed.masks], followed.backgrounds[followed.masks]) < 4
    assert max(map(levels_apart, background, followed.backgrounds)) < 3
    assert (result.warnings, result.summary["cuts_seconds"]) == ("", [])
    assert len(rows(result.paths["events"])) == 1


@pytest.mark.parametrize(
    "limits",
    [Limits(), Limits(key_frame_bytes=0, whole_recording_bytes=0)],
    ids=["all frames wait", "later frames are only sampled, as large ones are"],
)
def test_a_slow_subject_before_a_camera_that_hardly_moves(limits, tmp_path):
    """Neither gets far in so short a clip, so most of the scene behind it is never seen."""
    coat, area = texture(70, 90, seed=5) * (1, 0.5, 0.3), np.s_[50:120, 110:200]

    def subject(t, frame):
        frame[area] = coat
        return frame

    scene = panned(14, lambda t: 1.5 * t, extra=subject, size=(180, 320))
    truth = np.zeros_like(scene.masks)
    truth[:, *area] = True
    assert f_measure(run(scene, tmp_path, limits=limits)["mask"], truth) > 0.85


def test_near_things_that_slide_past_far_ones_are_no_objects(tmp_path):
    wall = (0.7 * texture(30, 500, seed=4)).astype(np.uint8)

    def nearer(t, frame):
        frame[66:] = wall[:, 3 * t :][:, : SIZE[1]]
        return frame

    scene = panned(32, lambda t: 2 * t, lambda t: (20, 20 + 4 * t), extra=nearer)
    assert f_measure(run(scene, tmp_path)["mask"], scene.masks) > 0.8


@pytest.mark.parametrize("flags", [[], ["--live"]], ids=["ahead", "live"])
def test_a_rim_a_logo_and_a_clock_are_no_objects(flags, tmp_path):
    def overlaid(t, frame):
        frame[:, :3] = frame[:3] = 0
        cv2.circle(frame, (112, 84), 6, (250, 250, 40), 2)
        return cv2.putText(frame, f"12:0{t // 20}", (8, 16), 0, 0.4, (255, 255, 255))

    masks = run(panned(48, lambda t: 2.5 * t, extra=overlaid), tmp_path, *flags)["mask"]
    assert (masks[12 * bool(flags) :] > 0).mean() < 1e-3


@pytest.mark.parametrize("flags", [[], ["--live"]], ids=["ahead", "live"])
def test_a_tour_remembers_a_stop_and_so_finds_what_came_meanwhile(flags, tmp_path):
    scene = panned(
        120,
        lambda t: np.interp(t, [30, 40, 70, 80], [0, 150, 150, 0]),
        lambda t: (40, 50) if t > 50 else None,
    )
    assert f_measure(run(scene, tmp_path, *flags)["mask"][95:], scene.masks[95:]) > 0.85


def test_a_parked_car_stays_at_rest_and_keeps_its_number_while_the_camera_pans(tmp_path):
    scene = panned(
        90,
        lambda t: np.interp(t, [45, 90], [0, 8]) + 1.5 * np.sin(t / 2) * (t > 45),
        lambda t: (40, 4 * min(t, 35) - 80) if t > 20 else None,
    )
    result = run(scene, tmp_path, "--events", "--boxes", "--max-gap", 0.3)
    (event,) = rows(result.paths["events"])
    assert int(event["end_frame"]) == pytest.approx(35, abs=2)
    boxes = rows(result.paths["boxes"])
    assert {row["object"] for row in boxes} == {"1"}
    assert int(boxes[-1]["x"]) == pytest.approx(scene.masks[-1].any(0).argmax(), abs=2)


@pytest.fixture(scope="module")
def street():
    """Each frame's index, picture and mask. From 12 s on, so that the tests are short."""
    return [*enumerate(crossing(Trouble(), 144, 256))][12 * RATE :]


@pytest.fixture(scope="module", params=CAMERAS)
def filmed_street(request, street, tmp_path_factory):
    """A camera's video of the street, and the first and last second in which it sees the figure."""
    frames, seen = [], []
    for index, (frame, mask) in street:
        look = CAMERAS[request.param](index / RATE)
        frames.append(film(frame, look))
        seen.append(film(mask.view(np.uint8), look, labels=True).any())
    video = write_video(tmp_path_factory.mktemp("street") / "a.mp4", frames, RATE)
    return video, np.flatnonzero(seen)[[0, -1]] / RATE


@pytest.mark.parametrize("flags", [[], ["--live"]], ids=["ahead", "live"])
def test_only_the_figure_is_an_event(filmed_street, flags, tmp_path):
    video, expected = filmed_street
    assert CROSSING[0] - 12 <= expected[0] < expected[1]
    result = Result(video, "--scan", *flags, out=tmp_path)
    events = rows(result.paths["events"])
    spans = [(float(event["start_seconds"]), float(event["end_seconds"])) for event in events]
    assert spans == [pytest.approx(expected, abs=0.6)]
    assert (result.summary["cuts_seconds"], result.warnings) == ([], "")


def test_a_camera_that_is_lost_in_a_blur_is_warned_of(followed, tmp_path):
    blurs = [texture(*SIZE, seed).astype(np.uint8) for seed in range(1, 23)]
    video = lossless(tmp_path / "a.mkv", [*followed.frames[:15], *blurs])
    assert "not reliable" in Result(video).warnings


def test_a_drive_is_warned_of_with_its_time_and_cause(tmp_path):
    road = texture(512, 512, seed=2).astype(np.uint8)
    y, x = np.indices(SIZE, np.float32) - np.float32([47.5, 63.5])[:, None, None]
    depth, angle = 6000 / (np.hypot(x, y) + 6), np.arctan2(y, x) * 256 / np.pi + 256
    ways = 9 * np.maximum(0, np.arange(75, dtype=np.float32) - 25)
    tunnel = [cv2.remap(road, angle, depth + way, 1, borderMode=cv2.BORDER_WRAP) for way in ways]
    warnings = Result(lossless(tmp_path / "a.mkv", tunnel)).warnings
    assert "from 0:00:01" in warnings
    assert "drives" in warnings
    assert "not reliable" in warnings


@pytest.mark.parametrize(("far_speed", "is_warned_of"), [(1, True), (3, True), (0, False)])
def test_near_bushes_that_slide_past_a_far_scene_are_warned_of(far_speed, is_warned_of, tmp_path):
    """Before a camera at rest, the same bushes are only things that move."""
    far, near = (texture(SIZE[0], 420, seed).astype(np.uint8) for seed in (1, 2))
    noise = cv2.GaussianBlur(np.random.default_rng(3).normal(size=near.shape[:2]), (0, 0), 7)
    is_bush = (noise > np.quantile(noise, 0.6))[..., None]

    def window(picture, left):
        return picture[:, left : left + SIZE[1]]

    frames = [
        np.where(window(is_bush, 7 * t), window(near, 7 * t) // 2, window(far, far_speed * t))
        for t in range(36)
    ]
    assert ("bushes" in Result(lossless(tmp_path / "a.mkv", frames)).warnings) == is_warned_of


def test_a_saved_model_holds_the_whole_way(followed, tmp_path):
    run(followed, tmp_path, "--save-model", tmp_path / "m.pt")
    back = Scene(*(np.ascontiguousarray(part[::-1]) for part in followed))
    result = run(back, tmp_path, "--model", tmp_path / "m.pt", "--overwrite")
    assert f_measure(result["mask"], back.masks) > 0.85


def test_the_module_places_any_frame_of_a_wide_pan_and_says_that_it_cannot_export(followed):
    frames, file, restored = to_tensor(followed.frames), io.BytesIO(), BackgroundSubtractor()
    torch.save(BackgroundSubtractor().fit(frames).state_dict(), file)
    restored.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    order = [51, 3, 30, 17, 44]
    background, _, mask = restored(frames[order])
    assert f_measure(mask, followed.masks[order]) > 0.85
    assert levels_apart(255 * background, to_tensor(followed.backgrounds[order])) < 3
    assert torch.equal(restored(frames[30]).mask, mask[2])
    with pytest.warns(UserWarning, match="no place that was fitted"):
        assert not restored(to_tensor(render(1, SIZE, seed=8).frames)).mask.any()
    with pytest.raises(RuntimeError, match="only a subtractor with one view can be exported"):
        torch.export.export(restored, (frames[:2].clone(),))


def test_the_module_finds_a_rocking_frame_alone():
    scene = render(24, (120, 160), side=20)
    looks = [(0.01 * np.cos(t), 0.01 * np.sin(2 * t), 1.1, 2 * np.sin(t)) for t in range(24)]
    frames, backgrounds, masks = (
        np.stack(list(map(film, part.astype(np.uint8), looks))) for part in scene
    )
    subtractor = BackgroundSubtractor().fit(to_tensor(frames))
    background, _, mask = subtractor(to_tensor(frames))
    assert len(subtractor.model.views) == 1
    assert levels_apart(255 * background, to_tensor(backgrounds)) < 2
    assert f_measure(mask, masks) > 0.85


def test_the_adapter_follows_a_pan():
    scene = panned(70, lambda t: 2 * t, lambda t: (40, 5 * t - 100) if 36 < t < 66 else None)
    subtractor = patient_adapter()
    masks = np.stack([subtractor.apply(frame) for frame in scene.frames])
    assert not masks[:36].any()
    assert f_measure(masks[:58], scene.masks[:58]) > 0.85


def test_exact_says_that_it_needs_a_fixed_camera(followed, tmp_path):
    video = lossless(tmp_path / "a.mkv", followed.frames[:6])
    assert "--exact needs a fixed one" in Result(video, "--exact").warnings

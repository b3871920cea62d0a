"""Rendered scenes, one for each way in which background subtraction goes wrong."""

import cv2
import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor, scan_video
from scripts.footage.scenes import Scene, f_measure, render, texture, to_tensor
from scripts.footage.street import CROSSING, TROUBLES, dot_crossing, write_crossing
from tests.helpers.footage import SAMPLE, Result, decode, levels_apart, lossless, rows


def separate(scene, **options):
    frames = to_tensor(scene.frames)
    background, _, mask = BackgroundSubtractor(**options).fit(frames)(frames)
    return background.permute(0, 2, 3, 1).numpy() * 255, mask[:, 0].numpy()


def water(t, frame, random):
    frame[40:] += cv2.GaussianBlur(random.normal(0, 70, (32, 96)), (0, 0), 1)[..., None]
    return frame


def shadow(t, frame, random):
    shade = np.zeros(frame.shape[:2])
    shade[44:62, t : t + 30] = 0.35
    return frame * (1 - cv2.GaussianBlur(shade, (0, 0), 3))[..., None]


def rain(t, frame, random):
    for y, x in random.integers(0, (72, 96), (40, 2)):
        frame[y : y + 3, x] = 235
    return frame


def lamp(t, picture):
    y, x = np.indices(picture.shape[:2])
    return (
        picture * (1 + 0.4 * (t > 20) * np.exp(-((y - 30) ** 2 + (x - 60) ** 2) / 900))[..., None]
    )


SCENES = {
    "stops for most of the clip": {"where": lambda t: (20, 8 * min(t, 4) + 8 * max(t - 41, 0))},
    "there from the first frame": {"where": lambda t: (20, 10) if t < 40 else None},
    "stays to the last frame": {"where": lambda t: (20, 10) if t > 8 else None},
    "large and plain": {
        "side": 48,
        "colour": (85, 85, 85),
        "where": lambda t: (12, 2 * t if t < 30 else 96),
    },
    "gain step": {"background": lambda t, picture: picture * (1.4 if t > 23 else 1)},
    "lamp": {"background": lamp},
    "water": {"disturb": water},
    "shadow": {"disturb": shadow},
    "small dark animal in rain": {"disturb": rain, "side": 6, "colour": (60, 55, 50)},
}


@pytest.mark.parametrize("name", SCENES)
def test_the_background_has_no_ghost_and_the_mask_fits(name):
    scene = render(**SCENES[name])
    background, mask = separate(scene)
    assert levels_apart(background[scene.masks], scene.backgrounds[scene.masks]) < 3
    assert f_measure(mask, scene.masks) > 0.85


@pytest.mark.parametrize(
    "name", ["gain step", "lamp", "water", "shadow", "small dark animal in rain"]
)
def test_the_mask_is_empty_without_an_object(name):
    assert separate(render(**SCENES[name], where=lambda t: None))[1].mean() < 1e-4


@pytest.mark.parametrize(
    ("count", "side", "colour"), [(300, 4, (250, 20, 20)), (200, 5, (30, 30, 35))]
)
def test_a_flock_is_objects_and_an_event(count, side, colour):
    random, scene = np.random.default_rng(0), render(40, (240, 320), where=lambda t: None)
    places, speeds = random.uniform(0, 320, (count, 2)), random.normal(0, 1.5, (count, 2))
    for t, (frame, mask) in enumerate(zip(scene.frames, scene.masks, strict=True)):
        for y, x in ((places + t * speeds) % (240, 320)).astype(int):
            mask[y : y + side, x : x + side] = True
        frame[mask] = colour
    assert f_measure(separate(scene)[1], scene.masks) > 0.8
    assert list(scan_video(to_tensor(scene.frames)))


def test_the_background_shakes_with_the_camera():
    shifts = np.random.default_rng(0).uniform(-3, 3, (48, 2))

    def shaken(t, picture):
        motion = np.column_stack([np.eye(2), shifts[t]])
        return cv2.warpAffine(picture, motion, (96, 72), borderMode=cv2.BORDER_REFLECT)

    scene = render(background=shaken)
    background, mask = separate(scene)
    assert levels_apart(background, scene.backgrounds) < 2
    assert f_measure(mask, scene.masks) > 0.85


def test_a_faint_scene_is_followed_past_a_bright_object_and_up_to_its_rim():
    def drifting(t, picture):
        faint = 110 + (picture - 125) / 6
        faint[10:30, 88:] = 250
        return np.roll(faint, t // 8 - 3, 1)

    scene = render(
        background=drifting, side=16, colour=(255, 255, 255), where=lambda t: (40, t), noise=0.7
    )
    assert not separate(scene)[1][:, :34].any()


def test_a_scene_that_is_mostly_covered_by_swaying_leaves():
    leaves = np.random.default_rng(0).uniform((-17, 0, 0, 0.5), (113, 72, 180, 1.5), (36, 4))

    def swaying(t, frame, random):
        for x, y, angle, tone in leaves:
            centre = (x + 35 * np.sin(t / 2), y + 17 * np.sin(t / 3 + angle))
            cv2.ellipse(frame, (centre, (24, 11), angle), (45 * tone, 100 * tone, 35 * tone), -1)
        return frame

    scene = render(disturb=swaying, where=lambda t: None)
    covered = np.abs(scene.frames - scene.backgrounds.astype(int)).max(3) > 20
    background, mask = separate(scene)
    assert covered.mean() > 0.5
    assert levels_apart(background[covered], scene.backgrounds[covered]) < 12
    assert f_measure(mask, covered) > 0.85


def test_sensitivity_finds_fainter_objects():
    def share_found(level, sensitivity):
        scene = render(24, background=lambda t, p: p * 0 + 120, colour=(level,) * 3, noise=3)
        return separate(scene, sensitivity=sensitivity)[1][scene.masks].mean()

    assert share_found(124, 1) == 0 < share_found(124, 3)
    assert share_found(126, 0.1) < 0.1 < 0.8 < share_found(126, 1)


@pytest.fixture(scope="module")
def sample_and_mask():
    frames = decode(SAMPLE)[::5, 110:, :320].copy()
    return frames, separate(Scene(frames, None, None))[1]


@pytest.mark.parametrize("level", [0, 128, 220])
def test_a_third_of_the_contrast_and_noise_gives_nearly_the_same_mask(level, sample_and_mask):
    frames, full = sample_and_mask
    faint = (level + (frames - np.float32(level)) / 3).round().astype(np.uint8)
    third = separate(Scene(faint, None, None))[1]
    assert f_measure(third, full) > 0.95


@pytest.mark.parametrize("colour", [(20, 22, 40), (235, 235, 235), (70, 70, 70), None])
@pytest.mark.parametrize("gain", [1, 0.8])
def test_an_object_over_70_percent_of_the_view_bends_no_fit_and_is_no_cut(colour, gain, tmp_path):
    paint = 1.8 * texture(72, 67, seed=9) - 60 if colour is None else colour

    def lorry(t, frame, random):
        if 20 <= t < 36:
            frame[:, 14:81] = paint
        return frame

    scene = render(
        background=lambda t, picture: picture * (gain if 20 <= t < 36 else 1),
        disturb=lorry,
        where=lambda t: None,
    )
    result = Result(lossless(tmp_path / "a.mkv", scene.frames), "--mask", "--lossless")
    covered = np.zeros_like(scene.masks)
    covered[20:36, :, 14:81] = True
    assert not result.summary["cuts_seconds"]
    assert levels_apart(result["background"][20:36], scene.backgrounds[20:36]) < 3
    assert f_measure(result["mask"], covered) > 0.9


@pytest.mark.parametrize(("side", "size"), [(5, (480, 640)), (9, (1080, 1920)), (15, (2160, 3840))])
def test_a_small_dot_is_found_and_next_to_nothing_else(side, size):
    frames, dots = zip(*dot_crossing(side, *size, count=10), strict=True)
    frames = torch.from_numpy(np.stack(frames)).permute(0, 3, 1, 2)
    subtractor = BackgroundSubtractor(output="mask").fit(frames)
    masks = [subtractor(frame)[0].numpy() > 0 for frame in frames]
    assert sum(mask[dot].mean() > 0.5 for mask, dot in zip(masks, dots, strict=True)) >= 9
    assert all(mask.sum() < 2.5 * dot.sum() for mask, dot in zip(masks, dots, strict=True))


@pytest.fixture(scope="module", params=TROUBLES)
def troubled_street(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("street") / "a.mp4"
    return write_crossing(path, TROUBLES[request.param], 144, 256)


@pytest.mark.parametrize("flags", [[], ["--live"]], ids=["ahead", "live"])
def test_only_the_figure_is_an_event(troubled_street, flags, tmp_path):
    result = Result(troubled_street, "--scan", *flags, out=tmp_path)
    spans = [
        (float(e["start_seconds"]), float(e["end_seconds"])) for e in rows(result.paths["events"])
    ]
    assert spans == [pytest.approx(CROSSING, abs=0.6)]
    assert (result.summary["cuts_seconds"], result.warnings) == ([], "")


def test_the_sample_clip(tmp_path):
    result = Result(SAMPLE, "--mask", out=tmp_path)
    truth = decode(SAMPLE.with_name("street.truth.mkv"), "gray") > 0
    expected = decode(SAMPLE.with_name("street.true-background.mp4"))
    assert f_measure(result["mask"], truth) > 0.9
    assert levels_apart(result["background"][truth], expected[truth]) < 4

"""Rendered scenes, one for each way in which background subtraction goes wrong."""

import cv2
import numpy as np
import pytest

from rpca_torch import BackgroundSubtractor
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.footage import SAMPLE, Result, decode, levels_apart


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
    scene = render(background=lambda t, picture: picture * 0 + 120, colour=(136, 136, 136))
    assert not separate(scene)[1].any()
    assert f_measure(separate(scene, sensitivity=3)[1], scene.masks) > 0.85


def test_the_sample_clip(tmp_path):
    result = Result(SAMPLE, "--mask", out=tmp_path)
    truth = decode(SAMPLE.with_name("street.truth.mkv"), "gray") > 0
    expected = decode(SAMPLE.with_name("street.true-background.mp4"))
    assert f_measure(result["mask"], truth) > 0.9
    assert levels_apart(result["background"][truth], expected[truth]) < 4

"""Clean frames and alpha, against rendered walkers whose truth is known."""

import cv2
import numpy as np
import pytest
import torch

from rpca_torch import separate_video
from rpca_torch.background.learning.calm import find_calm
from rpca_torch.background.learning.missing import find_missing
from rpca_torch.compositing import CompositeInput, clean, matte
from rpca_torch.imaging import Frame
from rpca_torch.imaging.images import fill
from rpca_torch.imaging.inpainting import textured
from scripts.benchmarks.compositing import measure
from scripts.footage.scenes import render, texture, to_tensor
from scripts.footage.walkers import SHADOW_DEPTH, walk


def picture(planes):
    return planes.permute(1, 2, 0).numpy()


def detail(image):
    return image - cv2.blur(image.astype(np.float32), (3, 3))


@pytest.mark.parametrize("setting", ["water", "pan"])
def test_a_walker_goes_with_the_shadow_and_is_cut_out_without_it(setting):
    truths = [*walk(setting, count=50, seed=3)]
    frames = np.stack([each.frame for each in truths])
    results = [*separate_video(to_tensor(frames), clean=True, alpha=True)]
    outputs = [
        (picture(r.clean), picture(r.background), r.alpha[0].numpy(), 255 * r.mask[0].numpy())
        for r in results
    ]
    errors = measure(truths, frames, outputs, frames)
    assert errors.away < 0.02
    assert errors.behind < errors.background + 1.5  # the truth has no grain, and the patch has
    assert errors.shadow_left < 0.1
    assert errors.alpha < 0.4

    truth, result = truths[22], results[22]
    alpha, edge = picture(result.alpha) / 255, (truth.alpha > 0.2) & (truth.alpha < 0.8)
    ours, mixed = (
        np.abs(alpha * picture(each) - truth.colours)[edge].mean()
        for each in (result.cutout, result.frame)
    )
    assert ours < 0.7 * mixed
    assert alpha[(truth.shade > 0.5) & (truth.alpha == 0)].mean() < 0.05


def test_a_shadow_that_does_not_touch_its_walker_is_left_out_of_the_background():
    frames, shadows = [], []
    for truth in walk("water", (120, 214), count=30):
        shade = np.roll(truth.shade, 6, 0)
        light = (1 - SHADOW_DEPTH * shade) * (1 - truth.alpha)
        frames.append((truth.colours + truth.scene * light[..., None]) / 255)
        shadows.append(shade > 0.5)
    frames = np.float32(frames)
    seen = np.ones(frames.shape[:3], bool)
    calm = find_calm([*map(Frame, frames)], frames, seen)
    missing = find_missing(frames, torch.device("cpu"), seen, calm).entries
    assert missing[np.stack(shadows)].mean() > 0.95
    assert missing.mean() < 0.12


def shots(frames, backgrounds, masks):
    noise = np.full(Frame(frames[0]).cells, 2, np.float32)
    return [
        CompositeInput(
            Frame(frame, number=n), scene, scene, 0.93 * mask.astype("f4"), noise, None, unmoved
        )
        for n, (frame, scene, mask) in enumerate(zip(frames, backgrounds, masks, strict=True))
    ]


def unmoved(covered, window):
    return None


def test_a_patch_has_the_light_and_the_grain_around_it():
    scene = render(7, where=lambda t: (20, 30 + t), side=28, noise=4)
    around = shots(scene.frames, scene.backgrounds - 5, scene.masks)
    errors = [clean(shot, around) - scene.backgrounds[0].astype(float) for shot in around[3:5]]
    inside = np.s_[22:46, 36:58, 1]
    assert abs(errors[0][inside].mean()) < 1
    assert 2.5 < errors[0][inside].std() < 4.5
    assert 2.5 < (errors[1] - errors[0])[inside].std() / 2**0.5 < 4.5


def test_a_speck_of_one_frame_is_no_object_and_a_hole_of_one_frame_is_mended():
    scene = render(7, where=lambda t: (20, 30 + t), side=20)
    frames, masks = scene.frames.copy(), scene.masks.copy()
    frames[3, 60:64, 80:84], masks[3, 60:64, 80:84], masks[3, 22:38, 40:48] = 255, True, False
    around = shots(frames, scene.backgrounds, masks)
    wrong = (matte(around[3], around)[..., 3] > 127) != scene.masks[3]
    assert wrong.sum() <= 4  # the corners
    assert np.array_equal(clean(around[3], around)[56:, 70:], frames[3, 56:, 70:])


@pytest.mark.parametrize(
    ("lefts", "is_object"), [({2: 10, 3: 160, 4: 310}, True), ({3: 160}, False)]
)
def test_a_car_that_crosses_in_three_frames_is_an_object_and_a_flash_is_not(lefts, is_object):
    scene = texture(120, 400).astype(np.uint8)
    frames, masks = np.stack([scene] * 7), np.zeros((7, 120, 400), bool)
    for index, left in lefts.items():
        masks[index, 40:80, left : left + 80] = True
    frames[masks] = 250, 20, 20
    around = shots(frames, [scene] * 7, masks)
    wanted = scene if is_object else frames[3]
    assert np.abs(clean(around[3], around) - wanted.astype(float))[masks[3]].mean() < 2
    assert (matte(around[3], around)[42:78, 162:238, 3] == 255 * is_object).all()


def test_an_object_stays_in_the_cutout_when_a_flash_joins_it():
    scene = render(7, where=lambda t: (20, 30 + t), side=20)
    masks = scene.masks.copy()
    masks[3, 30:, 20:] = True
    around = shots(scene.frames, scene.backgrounds, masks)
    alpha = matte(around[3], around)[..., 3] > 127
    assert alpha[scene.masks[3]].mean() > 0.9
    assert not alpha[56:].any()


def test_a_hole_is_filled_with_the_pattern_around_it():
    planks = (0.5 + 0.2 * np.sin(np.arange(240) * np.pi / 6))[None, :, None]
    whole = (planks * texture(160, 240) / 125).astype(np.float32)
    holes = np.zeros((80, 120), bool)
    holes[25:55, 45:75] = True
    known = ~holes.repeat(2, 0).repeat(2, 1)
    smooth = fill(whole, known.astype(np.float32))
    filled = textured(smooth, holes, ~holes)
    assert np.abs(filled - whole)[~known].mean() < 0.7 * np.abs(smooth - whole)[~known].mean()
    assert 0.6 < detail(filled)[~known].std() / detail(whole)[~known].std() < 1.3
    assert np.allclose(filled[:44], whole[:44])

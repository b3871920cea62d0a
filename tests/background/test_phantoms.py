"""Nobody who only passes is in the background, and what cannot be separated is warned of."""

import warnings

import cv2
import numpy as np
import pytest

from rpca_torch import separate_video
from rpca_torch.background.learning.remnants import find_remnants, within_reach
from rpca_torch.limits import Limits
from rpca_torch.reading.opening import open_path
from scripts.benchmarks.phantoms import FreeScene, sampled
from scripts.footage.crowd import crowd
from scripts.footage.scenes import f_measure, render, texture
from tests.helpers.footage import Result, encode, levels_apart, lossless


def picture(planes):
    return planes.permute(1, 2, 0).numpy()


@pytest.mark.parametrize("is_long", [False, True])
def test_a_crowd_leaves_no_phantom(is_long, tmp_path):
    limits = Limits(key_frame_bytes=0, whole_recording_bytes=0) if is_long else Limits()
    shares = []
    for seed in (1, 3):
        scene = crowd(150, 14, seed=seed)
        judged = scene.masks.any(0) & ((~scene.masks).sum(0) >= 8)
        assert scene.masks.mean(0)[judged].mean() > 0.5, "most of the time, people are there"
        result = Result(encode(tmp_path / f"{seed}.mp4", scene.frames), limits=limits)
        shares.append(FreeScene(scene.backgrounds[0] * 1.0, judged).share(result["background"][0]))
    assert np.mean(shares) < 0.04


def test_a_place_that_a_crowd_never_leaves_gets_the_scenes_texture():
    scene = crowd(100, 26, seed=2)
    with pytest.warns(UserWarning, match="never leaves its place"):
        cleaned = [picture(r.clean) for r in separate_video(scene.frames, clean=True)]
    always = scene.masks.mean(0) > 0.95

    def colourfulness(frame):
        return np.ptp(frame[always].astype(float), axis=1).mean()

    assert colourfulness(scene.frames[30]) > 3 * colourfulness(scene.backgrounds[0])
    assert colourfulness(cleaned[30]) < 1.5 * colourfulness(scene.backgrounds[0])


def test_plain_vans_in_a_row_leave_the_ground_between_them():
    def vans(t, frame, random):
        for index in range(4):
            left = (9 * t + 100 * index) % 400 - 56
            frame[40:86, max(0, left) : max(0, left + 56)] = 70 * index + 15
        return frame

    def with_a_plain_road(t, picture):
        return np.concatenate([picture[:36], np.full_like(picture[36:90], 120), picture[90:]])

    options = {"background": with_a_plain_road, "disturb": vans, "noise": 0.5}
    scene = render(60, (160, 320), where=lambda t: None, **options)
    background = picture(next(separate_video(scene.frames)).background)
    assert levels_apart(background[40:86], scene.backgrounds[0, 40:86]) < 5


def swaying(reach):
    ground, figure = texture(120, 160), np.zeros((120, 160), np.float32)
    cv2.ellipse(figure, (80, 120), (28, 55), 0, 0, 360, 1, -1)
    cv2.circle(figure, (80, 52), 16, 1, -1)
    layer = np.dstack([(0.5 * texture(120, 160, 3) + (40, -20, -10)) * figure[..., None], figure])
    random, frames, masks = np.random.default_rng(0), [], []
    for t in range(40):
        turn = cv2.getRotationMatrix2D((80, 130), reach * np.sin(t / 3), 1)
        drawn = cv2.warpAffine(layer, turn, (160, 120), borderMode=cv2.BORDER_REPLICATE)
        frame = ground * (1 - drawn[..., 3:]) + drawn[..., :3] + random.normal(0, 1, ground.shape)
        frames.append(frame.clip(0, 255).astype(np.uint8))
        masks.append(drawn[..., 3] > 0.5)
    return np.stack(frames), np.stack(masks)


@pytest.mark.parametrize("reach", [0.7, 3])
def test_someone_who_sways_in_one_place_is_cut_out_and_warned_of(reach):
    frames, masks = swaying(reach)
    with pytest.warns(UserWarning, match=r"from 0:00:00.00 .* film a second without"):
        alphas = np.stack([r.alpha for r in separate_video(frames, alpha=True)])
    assert f_measure(alphas > 127, masks) > 0.85


def test_what_sways_beside_a_walker_may_be_a_tree_and_is_only_warned_of():
    frames, masks = swaying(3)
    for t, frame in enumerate(frames):
        frame[4:20, 3 * t : 3 * t + 16] = 240
    with pytest.warns(UserWarning, match="never leaves its place"):
        alphas = np.stack([r.alpha[0] for r in separate_video(frames, alpha=True)])
    assert not alphas[:, 90:, 70:90][masks[:, 90:, 70:90]].any()
    assert alphas[10, 8:16, 34:42].all()


def test_a_blank_cutout_is_warned_of_and_a_good_one_is_not():
    with pytest.warns(UserWarning, match="nothing was found that moves"):
        list(separate_video(swaying(0)[0][:12], alpha=True))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(list(separate_video(render(24).frames, alpha=True))) == 24


@pytest.mark.parametrize("seeds", [range(6), [0, 1, 0, 1, 0, 1], [0, 0, 0, 1, 0, 0]])
def test_shots_too_short_to_separate_are_warned_of_with_their_times(seeds):
    frames = np.concatenate([render(6, seed=seed).frames for seed in seeds])
    first = 0.24 * next(place for place, seed in enumerate(seeds) if seed)
    with pytest.warns(UserWarning, match=rf"from 0:00:0{first:.2f} to .* too short to separate"):
        list(separate_video(frames))


def test_a_foot_that_rests_beside_what_moves_is_no_witness():
    frames = np.float32([0.3 * texture(80, 120) + 90] * 8) / 255
    moving = np.zeros(frames.shape[:3], bool)
    moving[:, 20:50, 40:80] = True
    frames[:, 50:54, 50:58] = 0.1
    frames[:, 70:74, 10:18] = 0.1  # a stone
    found = find_remnants(frames, ~moving, within_reach(moving, bends=False))
    assert found[50:54, 50:58].all()
    assert not found[70:74, 10:18].any()
    assert not found[16:20].any()


@pytest.mark.parametrize(("count", "keyint"), [(100, 250), (900, 12)])
def test_a_sample_from_far_ahead_shows_what_moves_in_it(count, keyint, tmp_path):
    scene = render(count, (48, 64), side=8, where=lambda t: (8, 2 * abs(t % 50 - 25)), noise=0)

    def setup(output, stream):
        stream.codec_context.gop_size = keyint

    video = open_path(encode(tmp_path / "a.mp4", scene.frames, setup=setup))
    frames = list(video.sample(0, 1000, count, 10))
    changes = [frame.change for frame in frames if frame.change is not None]
    assert len(changes) >= len(frames) - 1 == 9
    assert all(change[8:16].max() > 20 > change[24:].max() for change in changes)


def test_the_benchmark_finds_a_planted_phantom_by_a_file_of_boxes(tmp_path):
    scene = render(20, side=10, where=lambda t: (30, 4 * t))
    rows = (f"{t + 1},1,{4 * t + 1},31,10,10,1\n" for t in range(20))
    (tmp_path / "a.tracks.txt").write_text("".join(rows))
    free = FreeScene.of(*sampled(lossless(tmp_path / "a.mkv", scene.frames)))
    assert not free.phantoms(scene.backgrounds[0]).any()
    assert f_measure(free.phantoms(scene.frames[9]), scene.masks[9]) > 0.8

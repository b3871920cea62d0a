"""Cuts, refits, and clips with nothing to separate."""

import numpy as np
import pytest

from scripts.footage.scenes import f_measure, render, texture
from tests.helpers.footage import (
    Result,
    levels_apart,
    lossless,
)


@pytest.fixture
def frames(scene):
    return scene.frames[:40:2]


@pytest.mark.parametrize("flags", [[], ["--exact"], ["--stable", "--noise-norm", "fro"]])
@pytest.mark.parametrize("kind", [1, 2, 3, "black", "still", "tiny"])
def test_degenerate_clips_give_an_empty_mask(kind, flags, frames, tmp_path):
    named = {"black": frames * 0, "still": frames[[0] * 20], "tiny": frames[:, :2, :2].copy()}
    frames = named[kind] if kind in named else frames[::6][:kind]
    result = Result(lossless(tmp_path / "a.mkv", frames), "--mask", "--report", *flags)
    assert result["background"].shape == frames.shape
    assert not result["mask"].any()
    assert ("too short" in result.warnings) == (len(frames) < 4)


@pytest.mark.parametrize("moved", [False, True])
def test_a_cut_or_a_moved_camera_starts_a_new_background(moved, tmp_path):
    after = np.roll(texture(72, 96), 15, 1) if moved else texture(72, 96, seed=5)
    scene = render(background=lambda t, picture: picture if t < 27 else after)
    result = Result(lossless(tmp_path / "a.mkv", scene.frames), "--mask", "--lossless")
    assert result.summary["cuts_seconds"] == [pytest.approx(27 / 25)]
    assert max(map(levels_apart, result["background"], scene.backgrounds)) < 2
    assert f_measure(result["mask"], scene.masks) > 0.85
    assert not result.warnings


@pytest.mark.parametrize("speed", [0.25, 1, 4])
def test_a_panning_camera_is_warned_of(speed, tmp_path):
    wide = texture(72, 400)
    scene = render(background=lambda t, _: wide[:, int(speed * t) :][:, :96], where=lambda t: None)
    assert "camera must be fixed" in Result(lossless(tmp_path / "a.mkv", scene.frames)).warnings


def test_refits_follow_dusk_without_a_jump(tmp_path):
    across = np.linspace(0, 1, 96)[:, None]
    scene = render(
        240,
        background=lambda t, picture: picture * (1.2 - t / 400 - across * (t / 400) ** 2),
        where=lambda t: (20, 3 * t % 80),
    )
    result = Result(lossless(tmp_path / "a.mkv", scene.frames), "--lossless", "--refit-every", 60)
    background = result["background"]
    assert len(result.summary["fits"]) == 4
    assert max(map(levels_apart, background, scene.backgrounds)) < 1.5
    changes = np.array(list(map(levels_apart, background[1:], background[:-1])))
    at_refits = [59, 119, 179]
    assert changes[at_refits].max() <= np.delete(changes, at_refits).max()

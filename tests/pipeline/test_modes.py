"""Cuts, refits, and clips with nothing to separate."""

import numpy as np
import pytest
import torch

from rpca_torch.background import Atlas, Batch, Planner, Solver, learn
from rpca_torch.imaging import Frame
from rpca_torch.limits import Limits
from rpca_torch.reading.reader import Reader
from scripts.footage.scenes import f_measure, render, texture
from tests.helpers.footage import Result, levels_apart, lossless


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
    assert result.summary["cuts_seconds"] == ([] if moved else [pytest.approx(27 / 25)])
    assert max(map(levels_apart, result["background"], scene.backgrounds)) < 2
    assert f_measure(result["mask"], scene.masks) > 0.85
    assert not result.warnings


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


NO_ROOM = Limits(key_frame_bytes=0, whole_recording_bytes=0)


@pytest.fixture
def decoded(monkeypatch):
    """The times of the frames that were read in turn, and of those that were sampled."""
    read, sampled = [], []

    def spy(method, times):
        def spying(*arguments):
            for frame in method(*arguments):
                times.append(frame.seconds)
                yield frame

        return spying

    monkeypatch.setattr(Reader, "__iter__", spy(Reader.__iter__, read))
    monkeypatch.setattr(Reader, "sample", spy(Reader.sample, sampled))
    return read, sampled


@pytest.mark.parametrize("limit", ["key_frame_bytes", "whole_recording_bytes"])
def test_a_short_video_is_decoded_once(clip, decoded, limit):
    Result(clip, limits=Limits(**{limit: 0}))  # either has room for it
    assert tuple(map(len, decoded)) == (48, 0)


@pytest.mark.parametrize("cut", [20, 90, 170])
def test_what_does_not_fit_in_memory_is_sampled_up_to_the_next_cut(cut, decoded, tmp_path):
    other = texture(72, 96, seed=5)
    scene = render(
        190,
        background=lambda t, picture: picture if t < cut else other,
        where=lambda t: (20, 5 * max(8, t) % 80),  # it stands still in the frames that do fit
    )
    result = Result(
        lossless(tmp_path / "a.mkv", scene.frames), "--lossless", "--mask", limits=NO_ROOM
    )
    assert len(decoded[0]) == 190
    assert 0 < len(decoded[1]) < 96
    assert result.summary["cuts_seconds"] == [pytest.approx(cut / 25)]
    assert max(map(levels_apart, result["background"], scene.backgrounds)) < 2
    assert f_measure(result["mask"], scene.masks) > 0.85


def test_a_background_is_rendered_only_when_it_has_changed(scene):
    frames = torch.from_numpy(scene.frames)
    view = learn([*map(Frame.of, frames[::4])], None, Solver(), frames.device).view
    placement = Planner(None, Atlas([view])).place(Frame.of(frames[0]))
    gains = torch.tensor([1] * 8 + [1 + step / 600 for step in range(40)]).view(-1, 1, 1, 1)
    frames = (frames * gains).round().to(torch.uint8)
    backgrounds = torch.cat(
        [Batch([placement] * len(part), part).backgrounds() for part in frames.split(5)]
    )
    exact = 255 * view.render(view.fit(frames, None))
    assert (backgrounds - exact).abs().max() <= 2
    assert len(backgrounds[:8].unique(dim=0)) == 1
    assert 10 < len(backgrounds.unique(dim=0)) < 30


def test_a_lens_that_is_covered_as_a_stretch_begins_does_not_spoil_it(tmp_path):
    scene = render(
        120, disturb=lambda t, frame, _: texture(72, 96, seed=t) if 59 <= t < 66 else frame
    )
    result = Result(
        lossless(tmp_path / "a.mkv", scene.frames),
        "--lossless",
        "--refit-every",
        60,
        limits=NO_ROOM,
    )
    assert [fit["columns"] > 16 for fit in result.summary["fits"]] == [True, True]  # of 24
    assert max(map(levels_apart, result["background"][66:], scene.backgrounds[66:])) < 2

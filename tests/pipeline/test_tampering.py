"""Pictures that go wrong: a covered lens, a turned camera, lost data."""

from contextlib import nullcontext

import cv2
import numpy as np
import pytest

from rpca_torch import scan_video
from rpca_torch.imaging import Frame
from rpca_torch.pipeline.placing.tampering import TamperCheck
from scripts.footage.scenes import render, texture
from tests.helpers.camera import serve
from tests.helpers.footage import Result, decode, encode, levels_apart
from tests.helpers.recordings import record

SCENES = {name: texture(72, 96, seed).astype(np.uint8) for seed, name in enumerate("ab")}
SCENES["-"] = np.full((72, 96, 3), 9, np.uint8)


def warnings_for(seconds):
    """Each letter names the scene of one second."""
    check = TamperCheck((warnings := []).append)
    for index, name in enumerate(np.repeat([*seconds], 4)):
        check.see(Frame(SCENES[name], index / 4))
    check.finish()
    return warnings


@pytest.mark.parametrize(("later", "shows"), [("-" * 30, "nothing"), ("bbb", "another scene")])
def test_a_lasting_change_is_warned_of_once_with_its_time(later, shows):
    (warning,) = warnings_for("aaaaa" + later)
    assert warning.startswith(f"from 0:00:05.00 the camera shows {shows}")


@pytest.mark.parametrize("seconds", ["a" * 20, "aaaaa-----aaaa", "aaaaabbbbaaaa", "---" + "a" * 15])
def test_a_passing_one_is_not(seconds):
    assert warnings_for(seconds) == []


@pytest.mark.parametrize("seconds_in_view", [1, 8])
@pytest.mark.parametrize("fading", [8, 15, 25])
def test_plain_ground_is_no_cover_once_a_figure_has_left_it(fading, seconds_in_view):
    check = TamperCheck((warnings := []).append)
    ground = 125 + (SCENES["a"] - 125.0) / fading
    for index in range(4 * 30):
        picture = ground + np.random.default_rng(index).normal(0, 1, ground.shape)
        if 0 <= index - 4 * 6 < 4 * seconds_in_view:
            picture[30:46, 40:48] = 30
        check.see(Frame(picture.round().astype(np.uint8), index / 4))
    check.finish()
    assert warnings == []


def test_each_covering_is_warned_of():
    assert len(warnings_for(("a" * 5 + "-" * 12) * 2)) == 2


def test_a_segment_knows_the_scenes_before_it():
    check = TamperCheck((warnings := []).append, [Frame(SCENES["a"])])
    for seconds in range(60, 75):
        check.see(Frame(SCENES["b"], seconds))
    assert [warning[:12] for warning in warnings] == ["from 0:01:00"]


def test_the_command_gives_the_warning(tmp_path):
    frames = np.repeat([SCENES["a"], SCENES["-"]], 25, 0)
    assert "covered" in Result(encode(tmp_path / "a.mp4", frames, rate=5), "--scan").warnings


def grainy(path, pictures, grain, crf=23):
    """Each picture lasts for a second, at four frames a second."""
    frames = np.repeat(pictures, 4, 0)
    noise = np.random.default_rng(0).normal(0, grain, (*frames.shape[:3], 1))
    return record(path, (frames + noise).clip(0, 255).astype(np.uint8), rate=4, crf=str(crf))


def warnings_in(video):
    check = TamperCheck((warnings := []).append)
    frames = (Frame(image, index / 4) for index, image in enumerate(decode(video)))
    list(check.watch(frames, is_last=True))
    return warnings


@pytest.mark.parametrize("level", [12, 240])
@pytest.mark.parametrize(("grain", "crf"), [(2, 23), (5, 30), (12, 33)])
def test_a_cover_with_grain_and_a_clock_shows_nothing(level, grain, crf, tmp_path):
    pictures = np.stack([SCENES["a"]] * 5 + [np.full_like(SCENES["a"], level)] * 25)
    for second, picture in enumerate(pictures):
        cv2.putText(picture, f"22:05:{second:02}", (2, 8), 0, 0.3, (128, 128, 128))
    (warning,) = warnings_in(grainy(tmp_path / "a.mp4", pictures, grain, crf))
    assert warning.startswith("from 0:00:05.00 the camera shows nothing")


@pytest.mark.parametrize(
    "pictures",
    [[SCENES["a"]] * 5 + [SCENES["a"] // 8] * 12, [SCENES["-"]] * 6 + [SCENES["a"]] * 12],
    ids=["dimmed", "uncovered"],
)
def test_a_scene_with_grain_is_no_cover(pictures, tmp_path):
    assert warnings_in(grainy(tmp_path / "a.mp4", pictures, 2)) == []


@pytest.mark.parametrize("ending", ["file", "stream", "lost stream"])
def test_a_live_input_that_ends_soon_after_it_is_covered_gives_the_warning(ending, tmp_path):
    video = grainy(tmp_path / "a.ts", [SCENES["a"]] * 5 + [SCENES["-"]] * 8, 2)
    data = video.read_bytes()
    is_lost = ending == "lost stream"
    with (
        serve([data], headers={} if is_lost else {"Content-Length": len(data)}) as url,
        pytest.warns(UserWarning, match="covered|stream") as caught,
        pytest.raises(OSError, match="did not come back") if is_lost else nullcontext(),
    ):
        list(scan_video(video if ending == "file" else url, live=True, reconnect=0.1))
    assert any("from 0:00:05.00 the camera shows nothing" in str(each.message) for each in caught)


def test_a_smear_after_lost_data_stays_out_of_the_background(tmp_path):
    def house(t, picture):
        picture[45:65, 20:40] = picture[48:68, 60:85] = 220
        return picture

    scene = render(40, where=lambda t: None, background=house)
    scene.frames[10:15, 36:] = scene.frames[10:15, 36:37]
    found = Result(encode(tmp_path / "a.mp4", scene.frames), "--lossless")["background"]
    assert levels_apart(found[20:, 45:], scene.backgrounds[20:, 45:]) < 3

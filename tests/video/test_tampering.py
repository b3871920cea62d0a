"""Pictures that go wrong: a covered lens, a turned camera, lost data."""

import numpy as np
import pytest

from rpca_torch.imaging import Frame
from rpca_torch.video.modes.tampering import TamperCheck
from scripts.footage.scenes import render, texture
from tests.helpers.footage import Result, encode, levels_apart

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


def test_a_smear_after_lost_data_stays_out_of_the_background(tmp_path):
    def house(t, picture):
        picture[45:65, 20:40] = picture[48:68, 60:85] = 220
        return picture

    scene = render(40, where=lambda t: None, background=house)
    scene.frames[10:15, 36:] = scene.frames[10:15, 36:37]
    found = Result(encode(tmp_path / "a.mp4", scene.frames), "--lossless")["background"]
    assert levels_apart(found[20:, 45:], scene.backgrounds[20:, 45:]) < 3

"""In a batch, a camera's clips lend each other key frames."""

import numpy as np
import pytest

from rpca_torch import scan_video, separate_video
from scripts.footage.scenes import render
from tests.helpers.footage import Result, decode, encode, levels_apart, outcomes

PLACE = np.s_[:, 32:44, 42:54]


def standing(place=(30, 40), seed=0):
    return render(30, seed=seed, where=lambda t: place, side=16)


def backgrounds(folder, *flags):
    out = folder.with_name("out")
    failures = [each.error for each in outcomes(folder, "-o", out, "--lossless", *flags)]
    return decode(out / "b.background.mkv"), failures


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "clips").mkdir()
    encode(folder / "b.mp4", standing().frames)
    return folder


def test_an_empty_clip_takes_whoever_stands_out_of_the_background(folder):
    encode(folder / "c.mp4", standing(None).frames)
    encode(folder / "a.mp4", standing(None, seed=1).frames)
    (folder / "broken.mp4").write_bytes(b"no video")
    found, failures = backgrounds(folder)
    assert levels_apart(found[PLACE], standing().backgrounds[PLACE]) < 5
    assert sum(failure is not None for failure in failures) == 1
    (folder / "broken.mp4").unlink()
    masks = [each.mask for each in separate_video(folder) if each.file.endswith("b.mp4")]
    assert all(mask[PLACE].all() for mask in masks)
    assert len(masks) == 30


def test_other_cameras_lend_nothing(folder):
    alone = Result(folder / "b.mp4", "--lossless", out=folder.with_name("alone"))["background"]
    encode(folder / "a.mp4", standing(None, seed=1).frames)
    encode(folder / "c.mp4", np.roll(standing(None).frames, 9, 2))
    encode(folder / "d.mp4", render(30, (48, 64)).frames)
    assert np.array_equal(backgrounds(folder)[0], alone)


def test_a_chair_that_was_moved_between_clips_is_no_event(folder):
    encode(folder / "a.mp4", standing((10, 10)).frames)
    assert list(scan_video(folder)) == []

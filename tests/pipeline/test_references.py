"""Other pictures of a scene: the camera's other clips, the rest of a file, and --plate."""

import json

import cv2
import numpy as np
import pytest

from rpca_torch import scan_video, separate_video
from scripts.footage.scenes import f_measure, render, texture
from tests.helpers.footage import Result, decode, encode, levels_apart, outcomes

PLACE = np.s_[:, 32:44, 42:54]


def standing(place=(30, 40), seed=0, sways=True, **options):
    def where(t):
        return place and (place[0], place[1] + sways * (t // 2 % 3 - 1))

    return render(30, seed=seed, where=where, side=16, **options)


def parked(colour):
    """A car that never moves, while someone walks past in front of it."""

    def with_car(t, picture):
        picture = picture.copy()
        picture[30:46, 36:60] = picture[30:46, 36:60] if colour is None else colour
        return picture

    return render(30, background=with_car, where=lambda t: (34, 3 * t) if t < 27 else None, side=10)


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
    lenders = json.loads(folder.with_name("out").joinpath("b.json").read_bytes())["lent_by"]
    assert lenders == [str(folder / "c.mp4")]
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
    encode(folder / "a.mp4", standing((10, 10), sways=False).frames)
    encode(folder / "b.mp4", standing(sways=False).frames)
    assert list(scan_video(folder)) == []


@pytest.mark.parametrize(
    ("own", "other"),
    [((20, 40, 200), None), ((20, 40, 200), (90, 140, 110)), (None, (20, 40, 200))],
)
def test_a_parked_car_stays_in_its_own_clip_and_out_of_the_others(own, other, folder):
    encode(folder / "a.mp4", parked(other).frames)
    encode(folder / "b.mp4", parked(own).frames)
    assert levels_apart(backgrounds(folder)[0][PLACE], parked(own).backgrounds[PLACE]) < 5
    assert json.loads(folder.with_name("out").joinpath("b.json").read_bytes())["lent_by"] == []


@pytest.mark.parametrize("span", [{"start": 0.4}, {"end": 1.2}])
def test_the_rest_of_a_file_lends_its_frames(span, tmp_path):
    empty, scene = standing(None).frames[:10], standing()
    parts = [empty, scene.frames] if "start" in span else [scene.frames, empty]
    results = list(separate_video(encode(tmp_path / "a.mp4", np.concatenate(parts)), **span))
    assert f_measure(np.stack([r.mask for r in results]), scene.masks) > 0.85


@pytest.mark.parametrize("kind", ["photo", "clip", "live", "grey"])
def test_a_plate_in_other_light_and_framing_shows_who_stands_still(kind, tmp_path):
    wide = render(24, (180, 192), where=lambda t: (70, 80), side=36, colour=(90, 20, 20))
    part = np.s_[:, 30:150, 16:176]
    turn = cv2.getRotationMatrix2D((96, 90), 2, 1.02)
    light = np.linspace(0.7, 0.9, 192)[:, None] * (1.1, 1, 0.9)
    empty = cv2.resize(cv2.warpAffine(wide.backgrounds[0] * light, turn, (192, 180)), (384, 360))
    empty = empty.astype(np.uint8)
    if kind == "clip":
        plate = encode(tmp_path / "empty.mp4", np.stack([empty] * 5))
    else:
        cv2.imwrite(str(plate := tmp_path / "empty.jpg"), empty[..., ::-1])
    options = {"live": kind == "live", "gray": kind == "grey"}
    results = list(separate_video(wide.frames[part], plate=plate, **options))[12:]
    assert f_measure(np.stack([r.mask for r in results]), wide.masks[part][12:]) > 0.85
    if kind != "grey":
        found = results[-1].background.permute(1, 2, 0).numpy()[wide.masks[part][0]]
        assert levels_apart(found, wide.backgrounds[0][wide.masks[0]]) < 6


def test_what_only_the_plate_has_stays_out_though_it_touches_the_subject(tmp_path):
    scene = render(12, (120, 160), where=lambda t: (40, 50), side=40)
    photo = texture(120, 160).round().astype(np.uint8)
    photo[50:80, 90:125] = 20, 30, 160
    cv2.imwrite(str(plate := tmp_path / "empty.png"), photo[..., ::-1])
    found = next(separate_video(scene.frames, plate=plate)).background.permute(1, 2, 0).numpy()
    error = np.abs(found - scene.backgrounds[0].astype(float)).max(2)
    assert error[50:80, 108:125].mean() < 5, "its far half"
    assert error[36:84, 46:80].max() < 15, "and there is no seam"


def test_a_narrow_video_takes_a_wide_plate(tmp_path):
    scene = render(12, (120, 216), where=lambda t: (40, 90), side=30)
    cv2.imwrite(str(plate := tmp_path / "empty.png"), scene.backgrounds[0, ..., ::-1])
    part = np.s_[:, :, 50:160]
    masks = np.stack([r.mask for r in separate_video(scene.frames[part], plate=plate)])
    assert f_measure(masks, scene.masks[part]) > 0.85


def test_a_plate_of_another_scene_or_that_is_no_picture_is_named(tmp_path):
    scene = render(12)
    cv2.imwrite(str(plate := tmp_path / "other.png"), render(1, seed=1).backgrounds[0])
    with pytest.warns(UserWarning, match="not the scene that --plate shows"):
        masks = np.stack([r.mask for r in separate_video(scene.frames, plate=plate)])
    assert f_measure(masks, scene.masks) > 0.9
    plate.write_bytes(b"no picture")
    with pytest.raises(ValueError, match=r"--plate: .*other\.png"):
        next(separate_video(scene.frames, plate=plate))

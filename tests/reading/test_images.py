"""Stacks of pages, and photos with capture times."""

import csv
from datetime import datetime
from fractions import Fraction

import cv2
import numpy as np
import pytest
from PIL import Image

from rpca_torch import read_video
from rpca_torch.reading.opening import open_path
from rpca_torch.reading.reader import Reader
from scripts.footage.scenes import render
from tests.helpers.footage import Result, frame_times
from tests.helpers.recordings import numbered, numbers, photograph, read, times


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("a.tif", np.uint16),
        ("細胞.TIFF", np.uint16),
        ("a.tif", np.int16),
        ("a.tif", np.float32),
        ("a.tif", np.float64),
    ],
)
def test_a_stack_gives_every_page_at_full_depth(name, dtype, tmp_path):
    ramp = np.arange(30)[:, None, None] * 7 + np.arange(24)[:, None] * 3 + np.arange(32)
    cv2.imwritemulti(str(tmp_path / "b.tif"), list((ramp + 7000).astype(dtype)))
    frames = read_video((tmp_path / "b.tif").rename(tmp_path / name))
    assert frames.shape == (30, 1, 24, 32)
    assert frames[:, 0].numpy() == pytest.approx(ramp / ramp.max(), abs=0.005)
    assert len(frames.unique()) > 256


def test_stacks_in_a_folder_follow_each_other_without_their_previews(tmp_path):
    cv2.imwritemulti(str(tmp_path / "1.tif"), [*numbered(10), np.zeros((8, 8, 3), np.uint8)])
    cv2.imwritemulti(str(tmp_path / "2.tif"), list(numbered(10, 10)))
    frames, warnings = read(tmp_path, Fraction(2), start=3)
    assert (numbers(frames), warnings) == (list(range(6, 20)), "")
    assert times(frames) == pytest.approx(np.arange(6, 20) / 2)
    assert numbers(Reader(open_path(tmp_path)).sample(0.0, 13, 4)) == [1, 5, 9, 13]


@pytest.mark.parametrize("name", ["a.tif", "a.stk", "a.btf"])
@pytest.mark.parametrize("zoom", [0.25, 2])
def test_a_stack_with_a_thumbnail_or_an_overview(name, zoom, tmp_path):
    first = Image.new("RGB", (round(96 * zoom), round(32 * zoom)))
    pages = [*map(Image.fromarray, numbered(5))]
    pages.insert(0 if zoom < 1 else 5, first)
    options = {"save_all": True, "append_images": pages[1:], "big_tiff": name == "a.btf"}
    pages[0].save(tmp_path / name, "TIFF", **options)
    frames, warnings = read(tmp_path / name)
    assert (numbers(frames), warnings) == (list(range(5)), "")


def test_planes_within_one_page_are_not_left_out_in_silence(tmp_path):
    Image.fromarray(numbered(1)[0]).save(tmp_path / "a.stk", "TIFF", tiffinfo={33629: (1, 1, 1)})
    with pytest.warns(UserWarning, match="only the first of the 3 planes"):
        read_video(tmp_path / "a.stk")


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
@pytest.mark.parametrize(
    ("taken", "expected"),
    [
        (["23:00:00", "23:00:05", "23:30:00"], [0, 5, 1800]),
        (["23:00:00", "23:00:00", "23:00:09"], [0, 0.5, 9]),
        (["23:00:00", "23:00:00.25", "23:00:01.075"], [0, 0.25, 1.075]),
        (["23:00:00", None, "23:00:09"], [0, 0.5, 9]),
    ],
)
def test_photos_keep_their_capture_times(taken, expected, suffix, tmp_path):
    for index, (image, time) in enumerate(zip(numbered(3), taken, strict=True)):
        parts = f"2024:05:01 {time}".split(".") if time else []
        photograph(tmp_path / f"{index}.{suffix}", image, *parts)
    source = open_path(tmp_path, Fraction(2))
    assert times(Reader(source)) == pytest.approx(expected)
    assert (source.start.shown(), source.playback_rate) == (datetime(2024, 5, 1, 23), 2)


@pytest.mark.parametrize(
    ("taken", "warning"),
    [
        (["2024:05:01 10:00:00", "2024:05:01 09:00:00"], "not in the order"),
        (["0000:00:00 00:00:00", "    :  :     :  :  "], ""),
    ],
)
def test_capture_times_that_cannot_be_right_are_not_used(taken, warning, tmp_path):
    for index, image in enumerate(numbered(2)):
        photograph(tmp_path / f"{index}.jpg", image, taken[index])
    frames, warnings = read(tmp_path)
    assert times(frames) == pytest.approx([0, 0.04])
    assert warning in warnings
    assert bool(warning) == bool(warnings)


@pytest.mark.parametrize(("dated", "start"), [(False, 12 / 5), (True, 12 * 60)])
def test_events_have_the_capture_times_and_videos_the_given_rate(dated, start, tmp_path):
    scene = render(30, where=lambda t: (20, 6 * (t - 11)) if 12 <= t < 22 else None)
    (folder := tmp_path / "trap").mkdir()
    for index, image in enumerate(scene.frames):
        photograph(folder / f"{index}.png", image, f"2024:05:01 23:{index:02}:00" * dated)
    result = Result(folder, "--events", "--fps", 5)
    (event,) = csv.DictReader(result.paths["events"].read_text().splitlines())
    assert float(event["start_seconds"]) == pytest.approx(start)
    assert ("23:12:00" in event.get("start_time", "")) == dated
    assert frame_times(result.paths["background"]) == pytest.approx(np.arange(30) / 5)

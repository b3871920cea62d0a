"""Which files of a folder are read."""

from pathlib import Path

import cv2
import pytest

from rpca_torch.errors import VideoError
from rpca_torch.reading.inputs import find_inputs
from tests.helpers.footage import leave_outputs
from tests.helpers.recordings import numbered, numbers, read


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def found(folder):
    return [Path(name).relative_to(folder).as_posix() for name in find_inputs([str(folder)])]


def test_videos_are_known_by_their_endings(tmp_path):
    videos = ["a.mp4", "b.m2v", "c.ivf", "d.3G2", "e.f4v", "f.nut"]
    touch(tmp_path, *videos, "a.jpg", "a.txt", ".a.mp4")
    leave_outputs(tmp_path, "a", "background.mp4")
    assert found(tmp_path) == videos


def test_linked_folders_are_read_once(tmp_path):
    touch(tmp_path, "site/day/a.mp4", "disk/b.mp4", "other/c.mp4")
    links = {"site/cam": "disk", "site/alias": "site/day", "disk/back": "site", "site/up": "."}
    for name, target in {**links, "site/loop": "site/loop"}.items():
        (tmp_path / name).symlink_to(tmp_path / target)
    assert found(tmp_path / "site") == ["cam/b.mp4", "day/a.mp4"]


@pytest.mark.parametrize("video", ["a.mp4", "day/a.mp4", "a.background.mp4"])
def test_a_folder_of_images_names_the_video_that_it_leaves_out(video, tmp_path):
    for index, image in enumerate(numbered(3)):
        cv2.imwrite(str(tmp_path / f"{index}.jpg"), image)
    touch(tmp_path, video)
    leave_outputs(tmp_path, "a", "background.png", "background.mp4")
    frames, warnings = read(tmp_path)
    assert (found(tmp_path), numbers(frames)) == (["."], [0, 1, 2])
    assert not warnings if "background" in video else str(tmp_path / video) in warnings


def test_a_folder_of_image_folders_says_how_to_read_them(tmp_path):
    with pytest.raises(VideoError, match=r"holds no images$"):
        read(tmp_path)
    touch(tmp_path, "trap/1.jpg")
    with pytest.raises(VideoError, match=r"holds no images.*pass .*\*$"):
        read(tmp_path)

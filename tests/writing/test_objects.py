"""The objects table, the objects' crops and their labels, in every kind of run."""

import json
import pickle
import shutil
import sys
import threading

import cv2
import numpy as np
import pytest

from rpca_torch import scan_video
from rpca_torch.cli.console import Console
from rpca_torch.pipeline.labels import labeller
from scripts.footage.scenes import to_tensor
from tests.helpers.footage import (
    SHORT_SEGMENTS,
    Result,
    command,
    decode,
    encode,
    long_recording,
    outcomes,
    rows,
)
from tests.helpers.visitors import COLOURS, RATE, by_colour, record_visitors, traffic, visitors


@pytest.fixture
def road(tmp_path, monkeypatch):
    monkeypatch.setattr(labeller, "PretrainedDetector", lambda name, may_download: by_colour)
    return encode(tmp_path / "road.mp4", traffic(), rate=RATE)


def marked_colour(path):
    """The middle of what the crop's yellow box is round."""
    crop = cv2.imread(str(path))[..., ::-1].astype(int)
    is_mark = (crop[..., 0] - crop[..., 2] > 70) & (crop[..., 1] - crop[..., 2] > 50)
    left, top, width, height = cv2.boundingRect(is_mark.view(np.uint8))
    return crop[top + height // 2, left + width // 2]


@pytest.mark.parametrize("flags", [[], ["--live"], ["--boxes"]])
def test_a_walker_in_steady_traffic_is_named_and_portrayed(road, flags):
    result = Result(road, "--scan", "--report", "--only", "person", *flags)
    (event,), objects = rows(result.paths["events"]), rows(result.paths["objects"])
    assert event["label"] == "person vehicle"
    assert sorted(row["label"] for row in objects) == ["person"] + ["vehicle"] * 6
    for row in objects:
        colour = marked_colour(road.parent / "out" / row["crop"])
        assert np.abs(colour - COLOURS[row["label"]]).max() < 60

    assert all(
        float(row["end_seconds"]) - float(row["start_seconds"]) < 3.2
        for row in objects
        if row["label"] == "vehicle"
    )
    (walker,) = (row for row in objects if row["label"] == "person")
    times = float(walker["start_seconds"]), float(walker["end_seconds"])
    assert times == pytest.approx((4, 9), abs=0.5)
    for point in walker["path"].split(";"):
        seconds, *box = map(float, point.split())
        assert box == pytest.approx([40 * seconds - 140, 140, 10, 26], abs=3)
    if "boxes" in result.paths:
        boxes = rows(result.paths["boxes"])
        assert {row["object"] for row in boxes if int(row["y"]) > 130} == {walker["object"]}


def test_python_gets_the_rows_of_the_table(road):
    (event,) = scan_video(road, labels=by_colour)
    table = rows(Result(road, "--scan", "--labels").paths["objects"])
    assert [(o.number, o.start_frame, o.label) for o in event.objects] == [
        (int(row["object"]), int(row["start_frame"]), row["label"]) for row in table
    ]
    assert pickle.loads(pickle.dumps(event)) == event


def test_an_object_that_crosses_a_seam_is_one_row(tmp_path):
    video = long_recording(tmp_path / "a.mp4", [(100, 140), (280, 360), (500, 540)], 640)
    flags = "--scan", "--report", "--boxes", "--refit-every", 640
    result = Result(video, *flags, limits=SHORT_SEGMENTS)
    objects = rows(result.paths["objects"])
    spans = [(int(row["start_frame"]), int(row["end_frame"])) for row in objects]
    assert spans == [pytest.approx(span, abs=3) for span in [(100, 139), (280, 359), (500, 539)]]
    assert {row["object"] for row in objects} == {r["object"] for r in rows(result.paths["boxes"])}
    assert all((tmp_path / "out" / row["crop"]).exists() for row in objects)


def test_objects_get_crops_later_and_outlast_the_record(road):
    out = road.parent / "out"
    outcomes(road.parent, "--scan", "--labels", "--skip-existing", "-o", out)
    shutil.rmtree(out / ".rpca-video")
    outcomes(road.parent, "--scan", "--labels", "--report", "--skip-existing", "-o", out)
    page = (out / "index.html").read_text()
    for number, row in enumerate(rows(out / "road.objects.csv"), 1):
        name = f"road.object-{number:04}.jpg"
        assert np.abs(marked_colour(out / name) - COLOURS[row["label"]]).max() < 60
        assert name in page


def test_the_run_says_how_many_unnamed_events_were_left_out():
    video = to_tensor(visitors("ghost", "person", "animal", "ghost"))
    with pytest.warns(UserWarning, match="left out 2 unnamed events"):
        assert len([*scan_video(video, fps=RATE, labels=by_colour, only=["person"])]) == 1


def test_the_least_score_suits_the_detector():
    def modest(images):
        return [answer | {"scores": 0.6 * answer["scores"]} for answer in by_colour(images)]

    video = to_tensor(visitors("person"))
    assert [event.label for event in scan_video(video, fps=RATE, labels=modest)] == ["person"]
    modest.least_score = 0.7
    assert [event.label for event in scan_video(video, fps=RATE, labels=modest)] == [""]


def test_live_frames_do_not_wait_for_the_detector(tmp_path, monkeypatch):
    """It answers only when all the frames have gone by, and the clips are still the right ones."""
    frames, have_gone_by = [], threading.Event()

    def slow(images):
        assert have_gone_by.wait(60)
        return by_colour(images)

    class Counting(Console):
        def advance(self, count):
            frames.extend([None] * count)
            if len(frames) == 180:
                have_gone_by.set()

    monkeypatch.setattr(labeller, "PretrainedDetector", lambda name, may_download: slow)
    video = record_visitors(tmp_path / "a.mp4", "animal", "person", "vehicle")
    flags = "--live", "--scan", "--clips", "--only", "person,vehicle"
    result = Result(video, *flags, progress=Counting(quiet=True))
    clips = sorted(path for path in (tmp_path / "out").iterdir() if "clip" in path.name)
    assert [path.name for path in clips] == [row["clip"] for row in rows(result.paths["events"])]
    for path, label in zip(clips, (1, 3), strict=True):
        clip = to_tensor(decode(path)) / 255
        assert len(clip) == pytest.approx(50, abs=4)
        assert by_colour([clip[25]])[0]["labels"].tolist() == [label]


def test_a_dark_crop_is_brightened(tmp_path):
    frames = visitors("ghost") // 5
    result = Result(encode(tmp_path / "a.mp4", frames, rate=RATE), "--scan", "--report")
    assert np.median(cv2.imread(str(result.paths["crop-0001"]))) > 2 * np.median(frames)


@pytest.mark.parametrize("flags", [[], ["--live", "--report"]])
def test_the_start_notice_has_its_picture(tmp_path, flags):
    (script := tmp_path / "hook.py").write_text(
        "import os, shutil\n"
        "if os.environ['RPCA_PHASE'] == 'start':\n"
        "    shutil.copy(os.environ['RPCA_CROP'], os.path.dirname(__file__) + '/start.jpg')\n"
    )
    video = record_visitors(tmp_path / "a.mp4", "person")
    hook = " ".join(json.dumps(str(word)) for word in (sys.executable, script))
    run = command(video, "--scan", "--on-event", hook, "-o", tmp_path / "out", *flags)
    assert (run.returncode, run.stderr) == (0, "")
    assert np.abs(marked_colour(tmp_path / "start.jpg") - COLOURS["person"]).max() < 60

"""Naming events, and keeping only some."""

import json
import os
import sys

import cv2
import pytest
import torch

from rpca_torch import scan_video
from rpca_torch.activity import BoundingBox, Crop
from rpca_torch.cli.arguments import parse
from rpca_torch.errors import UsageError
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
from tests.helpers.visitors import RATE, by_colour, record_visitors, visitors

needs_the_model = pytest.mark.skipif(
    not os.environ.get("RPCA_TEST_MODEL"), reason="it downloads a model: set RPCA_TEST_MODEL=1"
)


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(labeller, "PretrainedDetector", lambda name, may_download: by_colour)


def test_each_event_is_named_from_a_few_crops_and_none_is_removed():
    seen = []

    def detector(images):
        seen.extend(images)
        return by_colour(images)

    video = to_tensor(visitors("person", "ghost", "animal"))
    events = [*scan_video(video, fps=RATE, label_model=detector)]
    assert [event.label for event in events] == ["person", "", "animal"]
    assert 3 <= len(seen) <= 9
    assert {(image.dtype, len(image)) for image in seen} == {(torch.float32, 3)}
    assert [event.label for event in scan_video(video, fps=RATE)] == [""] * 3
    kept = scan_video(video, fps=RATE, labels=by_colour, only=["animal", "vehicle"])
    assert [*kept] == events[2:]


def test_a_parked_car_does_not_name_those_who_pass_it():
    video = to_tensor(visitors("person", "ghost", parked=True))
    assert [event.label for event in scan_video(video, fps=RATE, labels=by_colour)] == [
        "person",
        "",
    ]


@pytest.mark.parametrize("live", [[], ["--live"]])
def test_only_keeps_rows_clips_and_crops_in_step(stand_in, tmp_path, live):
    video = record_visitors(tmp_path / "a.mp4", "animal", "person", "ghost", "vehicle")
    result = Result(video, "--scan", "--clips", "--report", "--only", "person,vehicle", *live)
    table = rows(result.paths["events"])
    assert [(row["label"], row["clip"], row["crop"]) for row in table] == [
        ("person", "a.clip-0001.mp4", "a.crop-0001.jpg"),
        ("vehicle", "a.clip-0002.mp4", "a.crop-0002.jpg"),
    ]
    assert result.summary["events"] == len([*tmp_path.glob("out/*.mp4")]) == 2
    for row, label in zip(table, (1, 3), strict=True):
        frames = to_tensor(decode(tmp_path / "out" / row["clip"])) / 255
        assert by_colour([frames[len(frames) // 2]])[0]["labels"].tolist() == [label]


def test_a_long_scan_names_its_events_across_segments(stand_in, tmp_path):
    video = long_recording(tmp_path / "a.mp4", [(100, 140), (300, 350)], 640)
    result = Result(video, "--scan", "--labels", "--refit-every", 640, limits=SHORT_SEGMENTS)
    assert [row["label"] for row in rows(result.paths["events"])] == ["person"] * 2


def test_what_is_missing_is_told_before_any_work(clip, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(UsageError, match=r"pip install .*\[labels\]"):
        outcomes(clip, "--scan", "--labels", "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(UsageError, match="person,vehicle,animal"):
        parse([str(clip), "--only", "cats"])
    with pytest.raises(ValueError, match="eval"):
        next(scan_video(clip, labels=torch.nn.Identity()))


@needs_the_model
def test_the_real_model_names_a_person_and_not_a_square(tmp_path, capfd):
    from skimage import data

    photo, real = data.astronaut(), labeller.Labeller(None, may_download=True)
    assert real.words(Crop(photo, BoundingBox(20, 10, 370, 512))) == {"person"}
    assert real.words(Crop(data.chelsea(), BoundingBox(0, 0, 451, 300))) == {"animal"}
    assert capfd.readouterr() == ("", "")

    frames = to_tensor(visitors("ghost")).permute(0, 2, 3, 1).numpy().repeat(3, 1).repeat(3, 2)
    for step in range(20):
        frames[20 + step, 60:240, 10 * step :][:, :140] = cv2.resize(photo[:, :400], (140, 180))
    video = encode(tmp_path / "a.mp4", frames, rate=RATE)
    run = command(video, "--scan", "--labels", "-o", tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    assert [row["label"] for row in rows(tmp_path / "a.events.csv")] == ["person"]


@needs_the_model
def test_a_model_runs_no_code_of_its_own_and_is_not_downloaded_unasked(clip, tmp_path):
    (folder := tmp_path / "model").mkdir()
    (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    classes = ["AutoConfig", "AutoImageProcessor", "AutoModelForObjectDetection"]
    config = json.dumps({"model_type": "own", "auto_map": dict.fromkeys(classes, "own.Own")})
    for name in ("config.json", "preprocessor_config.json"):
        (folder / name).write_text(config)
    with pytest.raises(ValueError, match="cannot be loaded"):
        next(scan_video(clip, labels=True, label_model=folder))
    assert not (tmp_path / "ran").exists()
    with pytest.raises(ValueError, match="pass --labels to download it"):
        next(scan_video(clip, label_model="facebook/detr-resnet-101"))

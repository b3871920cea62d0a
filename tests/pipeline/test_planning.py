"""One planner serves every kind of run, and no output changes what it does."""

import sys
import threading
import time
from unittest import mock

import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor, OpenCVSubtractor, separate_video
from rpca_torch.background import Planner, Worker
from rpca_torch.background.planning.stopgaps import still
from rpca_torch.background.rendering import Renderer
from rpca_torch.camera import SceneWatcher
from rpca_torch.imaging import Frame
from rpca_torch.pipeline.placing import placing
from rpca_torch.writing.encoding.encoder import VideoWriter
from scripts.footage.scenes import f_measure, render, texture, to_tensor
from tests.background.test_moving import panned
from tests.helpers.footage import Result, decode, encode, levels_apart, lossless, rows


def with_cuts(count, *cuts):
    scenes = [texture(72, 96, seed) for seed in range(len(cuts) + 1)]
    return render(count, background=lambda t, _: scenes[sum(t >= cut for cut in cuts)])


def test_saving_a_model_changes_no_mask_when_the_camera_comes_back(tmp_path):
    scene = panned(56, lambda t: 130 - abs(130 - 4.6 * t), lambda t: (40, 20 + 2 * t))
    video = lossless(tmp_path / "a.mkv", scene.frames)
    plain = Result(video, "--mask", "--scan")
    saving = Result(video, "--mask", "--scan", "--save-model", tmp_path / "m.pt", out=tmp_path)
    assert len(plain.summary["fits"]) > 2
    assert np.array_equal(plain["mask"], saving["mask"])


def test_clips_stills_and_reports_change_no_event_and_show_the_frames_own_pixels(tmp_path):
    scene = render(150, where=lambda t: (20, 4 * (t - 120)) if 120 <= t < 135 else None)
    video = encode(tmp_path / "a.mp4", scene.frames, pix_fmt="yuv444p")
    plain = Result(video, "--scan")
    with mock.patch.object(
        VideoWriter, "write", autospec=True, side_effect=VideoWriter.write
    ) as write:
        full = Result(video, "--scan", "--clips", "--still", "--report", out=tmp_path)
    (row,), files = (
        rows(plain.paths["events"]),
        {"clip": "a.clip-0001.mp4", "crop": "a.crop-0001.jpg"},
    )
    assert rows(full.paths["events"]) == [row | files]
    written = [call.args[1] for call in write.call_args_list]
    assert max(map(levels_apart, written, decode(video)[83:])) < 0.1


@pytest.mark.parametrize("cut", [20, 30], ids=["midway", "near the end"])
def test_a_cut_has_the_same_time_in_every_kind_of_run(cut, tmp_path):
    video, model = lossless(tmp_path / "a.mkv", with_cuts(36, cut).frames), tmp_path / "m.pt"
    saved = ["--model", model]
    for flags in (["--save-model", model], ["--live"], saved, [*saved, "--live"], ["--exact"]):
        result = Result(video, "--overwrite", *flags)
        assert result.summary["cuts_seconds"] == [pytest.approx(cut / 25)], flags


def test_refits_never_overlap_and_end_with_their_run(tmp_path, monkeypatch):
    running, at_once, hooks = [], [], []

    def slowly(*arguments, learn=placing.learn):
        running.append(threading.current_thread())
        at_once.append(sum(thread.is_alive() for thread in running))
        hooks.append(sys.getprofile())
        time.sleep(0.15)
        return learn(*arguments)

    monkeypatch.setattr(placing, "learn", slowly)
    monkeypatch.setattr(placing.Backlog, "patience", lambda self, seconds: 0.0)  # as for a camera
    Result(lossless(tmp_path / "a.mkv", with_cuts(160, 5, 40, 80, 120).frames), "--live", "--scan")
    assert len(at_once) > 1
    assert (set(at_once), set(hooks)) == ({1}, {None})
    assert not any(thread.is_alive() for thread in running)


def test_a_live_cut_leaves_each_scene_its_own_key_frames():
    planner, watcher = Planner(lambda plan: still(plan.now).view, worker=Worker()), SceneWatcher()
    for index, image in enumerate(with_cuts(44, 30).frames):
        planner.place(watcher.at_once(Frame(image, seconds=index)))
    (stop,) = planner.atlas.stops.values()
    assert max(key.seconds for key in stop.keys) < 30 == planner.keys.frames[0].seconds


def test_an_adapter_that_starts_afresh_keeps_to_one_refit(scene, monkeypatch):
    release, started = threading.Event(), []

    def start(self, task, start=Worker.start):
        started.append(task)
        start(self, lambda: release.wait(60) and task())

    monkeypatch.setattr(Worker, "start", start)
    subtractor = OpenCVSubtractor()
    for index, frame in enumerate(scene.frames[:18]):
        subtractor.apply(frame, learningRate=-1 if index % 6 else 1)
    release.set()
    assert len(started) == 1


@pytest.mark.parametrize("has_key_frames", [False, True], ids=["saved by the command", "fitted"])
def test_an_update_at_one_stop_keeps_a_tours_other_views(has_key_frames, tmp_path):
    tour = panned(48, lambda t: np.interp(t, [19, 28], [0, 150]), lambda t: (40, 6 * t))
    frames, subtractor = to_tensor(tour.frames), BackgroundSubtractor()
    if has_key_frames:
        subtractor.fit(frames)
    else:
        Result(lossless(tmp_path / "a.mkv", tour.frames), "--save-model", tmp_path / "m.pt")
        subtractor.load_state_dict(torch.load(tmp_path / "m.pt", weights_only=True))
    later = panned(32, lambda t: 150, lambda t: (10, 200))  # something has come to stay
    counts = [len(subtractor.update(to_tensor(later.frames)).model.views) for _ in range(3)]
    assert counts[1] == counts[2]
    assert not subtractor(to_tensor(later.frames[:1])).mask.any()
    assert f_measure(subtractor(frames[4:16:3]).mask, tour.masks[4:16:3]) > 0.85
    elsewhere = to_tensor(render(16, (96, 128), seed=8).frames)
    assert len(subtractor.update(elsewhere).model.views) == 1


@pytest.fixture(scope="module")
def large():
    """Reduced by 3, with a row and a column left over."""
    return render(8, (601, 901), side=90, where=lambda t: (201, 60 + 90 * t))


def test_boxes_and_areas_are_in_the_frames_own_pixels(large):
    frames = to_tensor(large.frames)
    for result, mask in zip(separate_video(frames, min_area=7000), large.masks, strict=True):
        left = 60 + 90 * result.index
        assert result.boxes.tolist() == [pytest.approx([left, 201, left + 90, 291], abs=3)]
        assert f_measure(result.mask, mask) > 0.95
        assert levels_apart(result.background, to_tensor(large.backgrounds[:1])) < 1
    assert not any(len(result.ids) for result in separate_video(frames, min_area=9200))


def test_a_region_that_is_thinner_than_a_working_pixel_is_watched(large):
    results = separate_video(to_tensor(large.frames), roi=[(0, 240), (900, 240), (450, 240)])
    assert [len(result.ids) for result in results] == [1] * 8


def test_a_scan_makes_no_picture_at_full_size(large, tmp_path, monkeypatch):
    monkeypatch.setattr(Renderer, "full", property(pytest.fail))
    result = Result(lossless(tmp_path / "a.mkv", large.frames), "--scan")
    (event,) = rows(result.paths["events"])
    assert [int(event[name]) for name in ("y", "height")] == pytest.approx([201, 90], abs=2 * 3)
    assert int(event["peak_area"]) == pytest.approx(8100, rel=0.1)


@pytest.mark.parametrize("size", [(1, 1), (17, 8191), (723, 721), (1087, 1921), (2160, 3840)])
def test_a_reduction_is_the_mean_of_its_pixels_and_is_made_once(size):
    rows, columns = (np.linspace(0, 100, count, dtype=np.float32) for count in size)
    frame = Frame((rows[:, None] + columns).round().astype(np.uint8)[..., None])
    factor = frame.side // 2
    assert frame.reduced.shape[:2] == tuple(-(-count // factor) for count in size)
    assert frame.grey.shape == frame.cells
    whole = torch.nn.functional.avg_pool2d(frame.tensor[None, ..., 0].float(), factor)[0]
    assert levels_apart(frame.reduced[: len(whole), : whole.shape[1], 0], whole) < 0.5
    assert frame.repeated(1.0).reduced is frame.reduced

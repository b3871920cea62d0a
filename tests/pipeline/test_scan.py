"""A scan does less than a full run, and gives the same events."""

from unittest import mock

import cv2
import numpy as np
import pytest
import torch

from rpca_torch.imaging import Deferred, Sameness
from rpca_torch.masks import Masker, network
from rpca_torch.pipeline import scan
from rpca_torch.reading.opening import open_input
from rpca_torch.settings import Settings
from scripts.footage.scenes import render, texture
from tests.helpers.footage import Result, encode, levels_apart, rows


def frames_of_events(result):
    return [(row["start_frame"], row["end_frame"]) for row in rows(result.paths["events"])]


def scanned(video, *flags):
    """The result, and how many frames were separated for it."""
    with mock.patch.object(scan, "separate_batch", side_effect=scan.separate_batch) as separate:
        result = Result(video, "--scan", *flags)
    return result, sum(len(call.args[1]) for call in separate.call_args_list)


def test_it_leaps_through_an_event_and_still_finds_its_ends(tmp_path):
    def where(t):
        return (20, 10 + abs(t % 120 - 60)) if 13 <= t < 190 else None

    video = encode(tmp_path / "a.mp4", render(210, where=where).frames)
    full = Result(video, "--events", out=tmp_path / "full")
    result, separated = scanned(video)
    assert frames_of_events(result) == frames_of_events(full) == [("13", "189")]
    assert separated < 100
    boxes = rows(scanned(video, "--boxes", "--overwrite")[0].paths["boxes"])
    assert [int(row["frame"]) for row in boxes] == [*range(13, 190)]


def test_frames_with_nothing_new_are_not_separated_and_a_brief_visit_stillcounts(tmp_path):
    scene = render(600, where=lambda t: (20, 4 * (t - 495)) if 501 <= t < 507 else None)
    result, separated = scanned(encode(tmp_path / "a.mp4", scene.frames))
    assert frames_of_events(result) == [("501", "506")]
    assert separated < 110  # one frame in four would be 150


def test_what_is_ignored_is_nothing_new(tmp_path):
    def disturb(t, frame, random):
        frame[50:, :] = random.uniform(0, 255, (22, 96, 1))
        return frame

    scene = render(
        400, where=lambda t: (9, 4 * (t - 310)) if 310 <= t < 330 else None, disturb=disturb
    )
    video = encode(tmp_path / "a.mp4", scene.frames)
    result, separated = scanned(video, "--ignore", "0,40 96,40 96,72 0,72")
    assert frames_of_events(result) == [("310", "329")]
    assert separated < 90  # one frame in four would be 100


def test_the_network_is_not_asked_about_what_is_ignored(scene):
    frames, noise = torch.from_numpy(scene.frames), torch.ones(5, 36, 48)
    watched, given = torch.zeros(72, 96, dtype=torch.bool), (frames[24:25], frames[:1], noise, 1)
    watched[60:] = True
    assert Masker()(*given).max() > 0.9
    with mock.patch.object(network, "logits", side_effect=AssertionError):
        assert not Masker()(*given, watched=watched).any()


@pytest.mark.parametrize("size", [(480, 640), (722, 1284), (1080, 1920)])
def test_a_scans_small_picture_is_that_of_the_full_one(size, tmp_path):
    picture = cv2.resize(texture(90, 120), size[::-1]).astype(np.uint8)
    video = str(encode(tmp_path / "a.mp4", [picture]))
    deferred, plain = (next(iter(open_input(video, Settings(scan=s)))) for s in (True, False))
    assert isinstance(deferred.pixels, Deferred)
    assert levels_apart(deferred.image, plain.image) < 0.25
    assert levels_apart(deferred.reduced, plain.reduced) < 1.2
    assert abs(deferred.reduced.mean() - plain.reduced.mean()) < 0.4


def test_an_object_that_is_too_brief_for_an_event_still_gets_its_boxes(tmp_path):
    scene = render(80, where=lambda t: (20, t - 30) if t in (61, 62) else None)
    result, _ = scanned(encode(tmp_path / "a.mp4", scene.frames), "--boxes")
    assert [row["frame"] for row in rows(result.paths["boxes"])] == ["61", "62"]


@pytest.mark.parametrize(("step", "repeats"), [(0, True), (25, False)], ids=["noise", "a dot"])
def test_noise_is_nothing_new_and_a_small_faint_dot_is(step, repeats):
    random, scene, sameness = np.random.default_rng(0), texture(480, 640), Sameness()
    noisy = [np.uint8((scene + random.normal(0, 2, scene.shape)).clip(0, 200)) for _ in range(2)]
    while sameness.repeats(noisy[:1]) or sameness.count < 100:
        pass
    noisy[1][201:206, 302:307] += step
    assert sameness.repeats(noisy[1:]) == repeats


def test_a_scan_finds_what_a_full_run_does_when_the_rate_has_dropped(tmp_path):
    visits = 48, 69, 90, 111
    scene = render(
        125, where=lambda t: next(((20, 9 * (t - a)) for a in visits if 0 <= t - a < 4), None)
    )
    times = [t / 30 if t < 40 else 40 / 30 + (t - 40) / 5 for t in range(125)]
    video = encode(tmp_path / "a.mkv", scene.frames, rate=30, times=times)
    expected = [(str(first), str(first + 3)) for first in visits]
    assert frames_of_events(Result(video, "--scan")) == expected

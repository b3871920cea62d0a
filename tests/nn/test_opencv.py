"""The adapter, in code that was written for MOG2."""

import copy
import os
import pickle
import signal
import threading
import time
from unittest import mock

import cv2
import numpy as np
import pytest
import torch

from rpca_torch import OpenCVSubtractor
from rpca_torch.masks import Masker
from rpca_torch.nn import online
from scripts.footage.scenes import f_measure, render
from tests.helpers.adapter import patient_adapter
from tests.helpers.footage import levels_apart
from tests.helpers.processes import run_in_processes


def masks_of(subtractor, frames, **options):
    return np.stack([subtractor.apply(frame, **options) for frame in frames])


def test_quiet_frames_share_one_mask_and_an_object_shows_at_once():
    scene = render(260, where=lambda t: (20, 30) if t == 251 else None, noise=1)
    subtractor = patient_adapter()
    masks_of(subtractor, scene.frames[:200])
    with mock.patch.object(online, "Batch", side_effect=online.Batch) as separate:
        masks = masks_of(subtractor, scene.frames[200:])
    assert separate.call_count < 40
    assert f_measure(masks, scene.masks[200:]) > 0.9


def test_it_works_in_an_opencv_loop():
    first, second = render(where=lambda t: (20, t) if t > 8 else None), render(seed=1, side=10)
    subtractor, buffer = patient_adapter(), np.empty_like(first.frames[0])
    assert subtractor.getBackgroundImage() is None
    for scene in (first, second):  # with a cut between them
        masks = []
        for frame in scene.frames:
            buffer[...] = frame[..., ::-1]  # as capture.read(buffer) reuses its memory
            masks.append(subtractor.apply(buffer))
        assert np.unique(masks).tolist() == [0, 255]
        assert f_measure(masks[34:], scene.masks[34:]) > 0.85
        assert levels_apart(subtractor.getBackgroundImage()[..., ::-1], scene.backgrounds[-1]) < 1.5
    assert subtractor.apply(first.frames[0, :30, :, 0]).shape == (30, 96)
    assert subtractor.getBackgroundImage().shape == (30, 96)


@pytest.mark.parametrize("make", [cv2.createBackgroundSubtractorMOG2, OpenCVSubtractor])
def test_arguments_getters_and_setters_are_mog2s(make):
    def settings(made):
        return made.getHistory(), made.getVarThreshold(), made.getDetectShadows()

    assert settings(make())[:2] == (500, 16)
    assert settings(make(200, 25, True)) == (200, 25, True)
    made = make(detectShadows=False, varThreshold=9, history=0)
    assert settings(made) == (500, 9, False)
    made.setHistory(50)
    made.setVarThreshold(40)
    made.setDetectShadows(True)
    assert (*settings(made), made.getShadowValue()) == (50, 40, True, 127)


def test_shadows_are_grey_if_asked_for_and_a_threshold_is_a_sensitivity():
    def shadow(t, frame, random):
        shade = np.zeros(frame.shape[:2])
        shade[46:66, 20:70] = 0.35 * (t > 8)
        return frame * (1 - cv2.GaussianBlur(shade, (0, 0), 3))[..., None]

    frames = render(11, disturb=shadow, where=lambda t: (10, 6 * t) if t > 8 else None).frames
    marked, plain = (masks_of(patient_adapter(500, 16, on), frames)[-1] for on in (True, False))
    assert (marked[56, 45], plain[56, 45], marked[17, 67], marked[5, 5]) == (127, 0, 255, 0)
    alike = patient_adapter(varThreshold=1), patient_adapter(sensitivity=4)
    np.testing.assert_array_equal(*(masks_of(subtractor, frames) for subtractor in alike))


@pytest.mark.parametrize(
    ("history", "rate", "absorbed"),
    [(500, -1, False), (8, -1, True), (500, 0.04, True), (8, 0, False)],
)
def test_history_and_learning_rate_set_how_long_a_parked_object_stays(history, rate, absorbed):
    frames = render(60, (48, 64), where=lambda t: (20, 20) if t > 14 else None).frames
    masks = masks_of(patient_adapter(history), frames, learningRate=rate)
    assert masks[16].any()
    assert masks[-1].any() != absorbed


def test_alpha_is_ignored_and_copies_go_on_alike(scene):
    frames = scene.frames[::2]
    subtractor = patient_adapter()
    masks_of(subtractor, [cv2.cvtColor(frame, cv2.COLOR_BGR2BGRA) for frame in frames[:13]])
    copies = [
        pickle.loads(pickle.dumps(subtractor)),
        copy.deepcopy(subtractor),
        copy.copy(subtractor),
    ]
    expected = masks_of(patient_adapter(), frames)[13:]
    assert expected.any()
    for one in (subtractor, *copies):
        np.testing.assert_array_equal(masks_of(one, frames[13:]), expected)


def test_frames_go_on_while_a_refit_is_stuck(monkeypatch):
    release, learn, finished = threading.Event(), online.learn, []

    def stuck(*arguments):
        release.wait(60)
        finished.append(True)
        return learn(*arguments)

    monkeypatch.setattr(online, "learn", stuck)
    scene = render(20, where=lambda t: (20, 3 * t) if t > 8 else None)
    masks = masks_of(OpenCVSubtractor(), scene.frames)
    assert not finished
    release.set()
    assert f_measure(masks, scene.masks) > 0.85


def test_at_a_cameras_pace_a_refit_runs_between_the_frames_and_on_one_core(monkeypatch):
    ticks, threads, during, over, learn = [], [], [], threading.Event(), online.learn

    def ticking(*arguments):
        threads.append(torch.get_num_threads())
        while not over.wait(0.001):
            ticks.append(True)
        return learn(*arguments)

    def slowly(*arguments, find=Masker.__call__):
        before = len(ticks)
        time.sleep(0.02)
        during.append(len(ticks) - before)
        return find(*arguments)

    monkeypatch.setattr(online, "learn", ticking)
    monkeypatch.setattr(Masker, "__call__", slowly)
    subtractor = OpenCVSubtractor()
    try:
        torch.set_num_threads(2)
        for frame in render(10).frames:
            subtractor.apply(frame)
            time.sleep(0.04)
        assert (threads, torch.get_num_threads()) == ([1], 2)
    finally:
        over.set()
        torch.set_num_threads(1)
    assert max(during) <= 1 < len(ticks)


def test_arguments_that_mog2_takes_in_its_stride():
    subtractor, frame = OpenCVSubtractor(-1, -1, True), render(1).frames[0]
    assert (subtractor.getHistory(), subtractor.getVarThreshold()) == (500, 16)
    assert not subtractor.apply(frame, 0.01).any()
    subtractor.setShadowValue(50)
    shade, out = np.zeros(frame.shape[:2]), np.empty(frame.shape[:2], np.uint8)
    shade[44:62, 40:70] = 0.35
    shaded = (frame * (1 - cv2.GaussianBlur(shade, (0, 0), 3))[..., None]).astype(np.uint8)
    subtractor.apply(shaded, out)
    assert out[53, 55] == 50


def test_autocast_and_the_default_dtype_change_nothing(scene):
    expected = masks_of(patient_adapter(), scene.frames)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.autocast("cpu"):
            assert (masks_of(patient_adapter(), scene.frames) == expected).all()
    finally:
        torch.set_default_dtype(torch.float32)


def fork_during_a_refit(rank):
    subtractor, frame = OpenCVSubtractor(), np.eye(240, 320, dtype="uint8")
    for _ in range(10):  # refits begin at the fourth frame and the tenth
        pickle.dumps(subtractor)
        subtractor.apply(frame)
    if not os.fork():
        signal.alarm(60)
        os._exit(not pickle.dumps(subtractor))
    assert os.wait()[1] == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_refit_goes_on_after_a_fork():
    run_in_processes(fork_during_a_refit, 1)


def test_python_waits_for_a_refit_that_a_daemon_thread_began(monkeypatch):
    def learn(*arguments, learn=online.learn):
        daemons.append(threading.current_thread().daemon)
        return learn(*arguments)

    monkeypatch.setattr(online, "learn", learn)
    subtractor, daemons = OpenCVSubtractor(), []
    loop = threading.Thread(target=masks_of, args=(subtractor, render(5).frames), daemon=True)
    loop.start()
    loop.join()
    pickle.dumps(subtractor)
    assert daemons == [False]


def test_a_refit_that_fails_raises_once(scene, monkeypatch):
    def fail(*arguments):
        monkeypatch.setattr(online, "learn", learn)
        raise MemoryError

    subtractor, learn = patient_adapter(), online.learn
    monkeypatch.setattr(online, "learn", fail)
    with pytest.raises(MemoryError):
        masks_of(subtractor, scene.frames[:12])
    assert masks_of(subtractor, scene.frames[12:24]).any()

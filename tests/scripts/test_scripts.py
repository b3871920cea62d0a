"""The training examples, and the scoring that the quality figures rest on."""

import runpy
import sys

import cv2
import numpy as np
import pytest
import torch
import torchvision

from rpca_torch import BackgroundSubtractor, RobustPCA
from rpca_torch.masks import network
from scripts.benchmarks import score as methods
from scripts.benchmarks import visits
from scripts.benchmarks.labelled import find_clips, score
from scripts.examples import classify_crops, detect_objects, train_layer, train_video_model
from scripts.footage.scenes import random_clips, to_tensor
from scripts.training import lessons, pruning, teacher, train_mask
from scripts.training.paint import Dice, Textures
from scripts.training.scenes import SHOWN
from tests.helpers.footage import encode, lossless


def test_training_beats_the_untrained_layer_on_unseen_clips():
    trained = train_layer.train(RobustPCA(steps=4, learnable=True), 40)
    unseen = random_clips(range(100, 108))[:2]
    assert train_layer.error(trained, *unseen) < train_layer.error(RobustPCA(steps=4), *unseen) / 2


def test_a_video_models_gradient_reaches_the_layer():
    ((loss, gradient),) = train_video_model.train(train_video_model.ForegroundClassifier(), 1)
    assert torch.tensor(loss).isfinite()
    assert 0 < gradient < torch.inf


def test_the_measures_on_a_worked_example():
    label = np.array([[255, 255, 255, 0, 50, 128, 170]], np.uint8)
    mask = np.array([[1, 1, 0, 0, 1, 1, 1]])
    reference = np.array([[[10.0], [20.0], [np.nan], [0], [0], [0], [0]]])
    background = np.full((1, 7, 1), 12, np.uint8)
    assert score([(background, mask)], [label], reference) == pytest.approx((4 / 6, 5))


def test_visits_are_tallied_on_a_worked_example():
    visitors = [{"start": 10, "end": 20}, {"start": 30, "end": 31}, {"start": 40, "end": 41}]
    clip = {"seconds": 60, "visitors": visitors, "unsure": [{"start": 50, "end": 60}]}
    events = [(1, 2), (7, 15), (31.5, 32), (52, 53)]
    assert visits.tally(clip, events) == pytest.approx((3, 2, 12, 5, 8 + 6 + 5 + 5, 2, 1))


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_both_layouts_are_scored(encoding, scene, tmp_path):
    labels = np.repeat(scene.masks[..., None] * np.uint8(255), 3, 3)
    encode(tmp_path / "a.mp4", scene.frames)
    lossless(tmp_path / "a.truth.mkv", labels)
    labels[:9] = 255  # wrong, but outside the temporal region
    for kind, images in (("input", scene.frames), ("groundtruth", labels)):
        (folder := tmp_path / "baseline" / "b" / kind).mkdir(parents=True)
        for index, image in enumerate(images, 1):
            cv2.imwrite(str(folder / f"{kind[:2]}{index:06}.png"), image)
    folder.with_name("temporalROI.txt").write_text("10 48\r\n", encoding)
    clips = find_clips(tmp_path)
    assert [clip.name for clip in clips] == ["a", "b"]
    for clip in clips:
        result = score(methods.median(clip.video), clip.labels(), clip.reference())
        assert result.f_measure > 0.9
        assert result.ghost < 3


def test_the_crops_show_the_moving_object(scene):
    frames = to_tensor(scene.frames[::6])
    model = torchvision.models.resnet18(num_classes=7).eval()
    subtractor = BackgroundSubtractor().fit(frames)
    boxes, crops, scores = classify_crops.classify(frames, subtractor, model, side=32)
    assert (boxes[:, 0].tolist(), scores.shape) == (list(range(8)), (8, 7))
    assert (255 * crops.mean((0, 2, 3))).tolist() == pytest.approx([210, 50, 40], abs=15)
    empty = to_tensor(scene.backgrounds[:2])
    assert classify_crops.classify(empty, subtractor, model, side=32)[2].shape == (0, 7)


def test_the_detector_is_given_the_frames_with_objects(scene):
    def detector(images):
        """It finds what is red, and something else in a corner."""
        found = [torchvision.ops.masks_to_boxes(image[:1] - image[1:2] > 0.4) for image in images]
        corner, labels = torch.tensor([[0.0, 0, 9, 9]]), torch.tensor([3, 7])
        return [{"boxes": torch.cat([corner, box]), "labels": labels} for box in found]

    video = to_tensor(np.concatenate([scene.frames[::3], scene.backgrounds[:8]]))
    found = detect_objects.detect(detect_objects.FramesWithObjects([video], every=4), detector)
    assert [(result.index, *rest) for result, *rest in found] == [(n, 1, 7) for n in (0, 4, 8, 12)]


def test_the_alert_tells_of_an_event(scene, tmp_path, monkeypatch, capsys):
    frames = np.concatenate([scene.backgrounds[:15], scene.frames[::5]])
    monkeypatch.setattr(sys, "argv", ["alert", str(lossless(tmp_path / "a.mkv", frames))])
    runpy.run_module("scripts.examples.alert")
    assert capsys.readouterr().out.endswith("a.mkv: something moved at 0.6 s, for 0.4 s\n")


def test_the_training_script_repeats_and_makes_weights_like_the_shipped_ones(tmp_path):
    data, bank = lessons.prepare(tmp_path, 6, seed=5, workers=1, textures=4), Textures(Dice(5), 4)
    again = lessons.lesson(Dice(5, 1), bank, teacher.load())
    torch.testing.assert_close([part[SHOWN : 2 * SHOWN] for part in data], [*again], atol=1, rtol=0)
    shipped = torch.load(train_mask.WEIGHTS, weights_only=True)
    trained = train_mask.train([data], pruning.prune(5, scenes=6, textures=4), steps=2, seed=0)
    assert {n: w.shape for n, w in trained.items()} == {n: w.shape for n, w in shipped.items()}
    assert train_mask.WEIGHTS.stat().st_size < 10**6

    inputs, *answers = train_mask.draw_batch(data, 128, torch.Generator())
    blank = {name: 0 * value for name, value in shipped.items()}
    losses = [
        sum(
            train_mask.losses_of(
                network.logits(inputs, {n: w.float() for n, w in each.items()}), *answers
            )
        )
        for each in (shipped, trained, blank)
    ]
    assert losses[0] < losses[1] < losses[2] / 2

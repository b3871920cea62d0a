"""The training examples, and the scoring that the quality figures rest on."""

import cv2
import numpy as np
import pytest
import torch

from rpca_torch import RobustPCA
from scripts.benchmarks import score as methods
from scripts.benchmarks.labelled import find_clips, score
from scripts.examples import train_layer, train_video_model
from scripts.footage.scenes import random_clips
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

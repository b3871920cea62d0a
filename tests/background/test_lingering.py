"""Things that stay in one place for long: those that creep, and those that leave a ghost."""

from functools import partial

import cv2
import numpy as np
import pytest

from rpca_torch.background.learning.creeping import find_creeping
from scripts.footage import slow
from scripts.footage.scenes import f_measure, render, texture
from tests.helpers.footage import Result, encode, levels_apart, lossless, rows

SIZE = 150, 200
CASES = {
    "deer": (slow.deer, 10, 5, 190),
    "hedgehog": (partial(slow.hedgehog, speed=0.5), 20, 3, 40),
    "walkers": (slow.walkers, 1.2, 25, 35),
}


def film(name, folder):
    actor, seconds, rate, level = CASES[name]
    parts = zip(*slow.slow_scene(actor, seconds, rate, SIZE, level, seed=3), strict=True)
    frames, empties, masks = map(np.stack, parts)
    return encode(folder / "slow.mp4", frames, rate=rate), frames, empties, masks


def share_in_events(result, seconds):
    return (
        sum(
            float(row["end_seconds"]) - float(row["start_seconds"])
            for row in rows(result.paths["events"])
        )
        / seconds
    )


@pytest.mark.parametrize("name", CASES)
def test_what_creeps_is_in_the_mask_out_of_the_background_and_an_event(name, tmp_path):
    path, frames, empties, masks = film(name, tmp_path)
    result = Result(path, "--mask", "--events")
    assert f_measure(result["mask"], masks) > 0.7
    ghost = levels_apart(result["background"][masks], empties[masks])
    assert ghost < levels_apart(frames[masks], empties[masks]) / 3
    assert share_in_events(result, CASES[name][1]) > 0.7


def test_what_creeps_becomes_an_event_live(tmp_path):
    assert share_in_events(Result(film("hedgehog", tmp_path)[0], "--scan", "--live"), 20) > 0.4


@pytest.mark.parametrize(
    ("way", "creeps"),
    [
        (lambda t: t / 4, True),
        (lambda t: 3 * np.sin(t / 2.3), False),
        (lambda t: 6 * (t > 13), False),
    ],
    ids=["creeps", "sways", "is moved once"],
)
def test_only_a_steady_way_is_creeping(way, creeps):
    ground = texture(90, 120)

    def frame(t):
        shape = np.zeros((90, 120), np.float32)
        shape[30:50, 40:64] = 1
        alpha = cv2.warpAffine(shape, np.float32([[1, 0, way(t)], [0, 1, 0]]), (120, 90))
        return (ground * (1 - alpha[..., None]) + 220 * alpha[..., None]) / 255

    frames = np.float32([frame(t) for t in range(28)])
    found = find_creeping(frames, np.ones(frames.shape[:3], bool))
    assert found[:, 32:48, 50:62].all() if creeps else not found.any()


def test_what_comes_nearer_creeps_though_it_does_not_step_as_a_whole():
    scene, coat = 120 + 0.4 * texture(90, 120), np.zeros((90, 120, 4), np.float32)
    coat[30:62, 48:72] = np.dstack([0.2 * texture(32, 24, seed=2), np.ones((32, 24))])

    def frame(t):
        nearer = cv2.getRotationMatrix2D((60, 35), 0, 1 + t / 55)
        drawn = cv2.warpAffine(coat, nearer, (120, 90))
        return (scene * (1 - drawn[..., 3:]) + drawn[..., :3]) / 255

    frames = np.float32([frame(t) for t in range(28)])
    found = find_creeping(frames, np.ones(frames.shape[:3], bool))
    assert found[:, 32:60, 50:70].all()
    assert found.mean() < 0.25


def test_live_a_ghost_goes_within_a_second_and_what_comes_to_stay_does_not(tmp_path):
    """The square is at the left for 14 s, and then at the right. No refit falls in that second."""
    scene = render(400, side=20, where=lambda t: (26, 8 if t < 350 else 60))
    result = Result(lossless(tmp_path / "a.mkv", scene.frames), "--live", "--mask", "--lossless")
    left = np.s_[375:, 26:46, 8:28]
    assert levels_apart(result["background"][left], scene.backgrounds[left]) < 4
    assert f_measure(result["mask"][375:], scene.masks[375:]) > 0.9

"""Rendered scenes with the teacher's answers, in files that training maps into memory."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
import torch

from rpca_torch.imaging import to_cells
from rpca_torch.masks import features

from . import teacher
from .paint import Dice, Textures
from .scenes import SHOWN, Scene

FEATURE_STEP, ODDS_STEP = 1 / 127, 1 / 8
"""Both are kept as int8."""
_MOVED_GAINS, _KEEN_GAINS = (0.45, 1.2), (1.0, 2.2)
"""Biased scenes are seen as the mask sees a moved background, or as learning sees key frames."""
_SURE = 3.0
"""The least log odds for a throng, which the teacher takes for snow."""


class Lesson(NamedTuple):
    """The frames of a scene, or of many."""

    features: torch.Tensor
    """With their channels last."""
    masks: torch.Tensor
    odds: torch.Tensor
    share: torch.Tensor
    """How often the polish draws it."""


def observe(dice, textures, bias=None):
    """A new scene, its pictures, and the arguments from which features are made."""
    scene = (kind := Scene(dice, textures, bias)).render()
    frames = to_cells(scene.frames)
    backgrounds = to_cells(scene.background[None]).expand_as(frames)
    # A scene has less contrast than the whole view that it stands for.
    wider = torch.tensor([dice.scale(0.75, 2.7) for _ in frames]).view(-1, 1, 1, 1)
    contrast = features.scene_contrast(backgrounds) * wider
    grain = features.present_noise(frames, backgrounds)
    scales = scene.noise.float().expand(SHOWN, -1, -1, -1), contrast, grain
    if bias:
        gains = _MOVED_GAINS if kind.misalignment else _KEEN_GAINS
        gain = torch.tensor([dice.scale(*gains) for _ in frames]).view(-1, 1, 1, 1)
        scales = tuple(scale / gain for scale in scales)
    return kind, scene, (features.shading(frames), features.shading(backgrounds), *scales)


@torch.no_grad()
def lesson(dice, textures, weights, bias=None):
    kind, scene, seen = observe(dice, textures, bias)
    odds = teacher.logits(teacher.features(*seen), weights)[:, 0]
    odds = odds.clamp(min=torch.where(scene.masks & bool(kind.throng), _SURE, -torch.inf))
    inputs = features.features(*seen).permute(0, 2, 3, 1)
    share = torch.full((SHOWN,), share_of(kind))
    return Lesson(_as_int8(inputs / FEATURE_STEP), scene.masks, _as_int8(odds / ODDS_STEP), share)


def share_of(scene):
    """Throngs teach the network to take specks for objects, and restless scenes teach it not to."""
    if scene.throng:
        return 0.0 if scene.is_restless else 0.5
    return 2.0 if scene.is_restless else 1.0


def _as_int8(values):
    return values.round().clamp(-127, 127).to(torch.int8)


def prepare(folder, count, seed, workers, textures=240, bias=None):
    """The frames of ``count`` scenes. Those that ``folder`` has are not made again."""
    folder = folder / f"{count}-{bias or 'usual'}-from-{seed}"
    if not (finished := folder / "finished").exists():
        folder.mkdir(parents=True, exist_ok=True)
        first = lesson(Dice(seed), Textures(Dice(seed), 4), teacher.load())
        for name, part in first._asdict().items():
            shape = count, *part.shape
            np.lib.format.open_memmap(folder / f"{name}.npy", "w+", part.numpy().dtype, shape)
        shares = [range(worker, count, workers) for worker in range(workers)]
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            list(pool.map(partial(_fill, folder, seed, textures, bias), shares))
        finished.touch()
    return Lesson(*(part.flatten(0, 1) for part in _mapped(folder, "c")))


def _fill(folder, seed, textures, bias, indices):
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    bank, weights, stores = Textures(Dice(seed), textures), teacher.load(), _mapped(folder, "r+")
    for index in indices:
        for store, part in zip(stores, lesson(Dice(seed, index), bank, weights, bias), strict=True):
            store[index] = part


def _mapped(folder, mode):
    arrays = (np.load(folder / f"{name}.npy", mode) for name in Lesson._fields)
    return Lesson(*map(torch.from_numpy, arrays))

"""Working on the busy parts of a frame alone."""

import math

import numpy as np
import pytest
import torch
from scipy.ndimage import binary_dilation

from rpca_torch import BackgroundSubtractor, read_video
from rpca_torch.masks import mask
from rpca_torch.masks.tiles import TilePacker
from scripts.footage.scenes import f_measure
from tests.helpers.footage import SAMPLE


@pytest.mark.parametrize("seed", range(8))
def test_every_wanted_tile_and_its_neighbours_come_back(seed):
    random = np.random.default_rng(seed)
    for _ in range(25):
        height, width = random.integers(1, 200, 2)
        planes = torch.arange(1.0, 1 + 2 * height * width).view(1, 2, height, width)
        wanted = random.random((-(-height // 4), -(-width // 4))) < random.choice([0.01, 0.05, 0.5])
        packer = TilePacker(wanted)
        back = packer.scatter(packer.gather([planes], 4)[0], torch.zeros_like(planes), 4)
        near = binary_dilation(wanted, np.ones((3, 3))).repeat(4, 0).repeat(4, 1)[:height, :width]
        assert ((back == planes) | ((back == 0) & ~torch.from_numpy(near))).all()


def test_packed_tiles_show_nothing_but_the_picture_even_at_its_rim():
    wanted = np.zeros((30, 40), bool)
    wanted[0, :3] = wanted[9:12, -1] = wanted[-1, 14] = True
    packer = TilePacker(wanted)
    assert packer.size != wanted.shape
    assert packer.gather([torch.ones(1, 2, 118, 157)], 4)[0].all()


def test_an_object_at_the_rim_does_not_become_a_band():
    picture, wanted = torch.zeros(1, 1, 120, 160), np.zeros((30, 40), bool)
    picture[..., 40:48, -4:], wanted[10:12, -1] = 1, True
    assert TilePacker(wanted).gather([picture], 4)[0].sum() == 2 * picture.sum()


def test_packings_are_small_and_of_few_sizes():
    random = np.random.default_rng(0)
    sizes = [
        TilePacker(random.random((36, 48)) < share).size for share in np.geomspace(1e-3, 0.3, 99)
    ]
    assert 4 < len(set(sizes)) <= 12
    assert math.prod(sizes[0]) < 36 * 48 / 20


@pytest.mark.parametrize("scale", [0.25, 0.5, 1])
def test_the_mask_is_that_of_the_whole_frame_as_an_export_sees_it(scale, monkeypatch):
    frames = read_video(SAMPLE, scale=scale)
    subtractor = BackgroundSubtractor().fit(frames[:100:4])
    packed = subtractor(frames[100::5]).mask
    monkeypatch.setattr(mask, "runs_on_cpu", lambda device: False)
    whole = subtractor(frames[100::5]).mask
    assert f_measure(packed.numpy(), whole.numpy()) > 0.98
    assert (packed != whole).float().mean() < 1e-3

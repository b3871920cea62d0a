"""Working on the busy parts of a frame alone."""

import numpy as np
import pytest
import torch
from scipy.ndimage import binary_dilation

from rpca_torch import BackgroundSubtractor, read_video
from rpca_torch.imaging import cell_grid, planes
from rpca_torch.masks import Masker, mask
from rpca_torch.masks.excerpt import Excerpt
from scripts.footage.scenes import f_measure
from tests.helpers.footage import SAMPLE


@pytest.mark.parametrize("seed", range(8))
def test_every_wanted_tile_and_its_neighbours_come_back(seed):
    random = np.random.default_rng(seed)
    for _ in range(25):
        height, width = random.integers(1, 200, 2)
        values = torch.arange(1.0, 1 + 2 * height * width).view(1, 2, height, width)
        wanted = random.random((-(-height // 4), -(-width // 4))) < random.choice(
            [0.001, 0.01, 0.5]
        )
        wanted.flat[random.integers(wanted.size)] = True
        excerpt, back = Excerpt(wanted), torch.zeros_like(values)
        excerpt.paste(excerpt.cut(values, 4), back, 4)
        near = binary_dilation(wanted, np.ones((3, 3))).repeat(4, 0).repeat(4, 1)[:height, :width]
        assert ((back == values) | ((back == 0) & ~torch.from_numpy(near))).all()


def test_excerpts_are_small_and_of_few_sizes():
    random, grid = np.random.default_rng(0), torch.zeros(36, 48)
    wanted = (random.permutation(36 * 48).reshape(36, 48) < count for count in range(1, 99))
    heights, widths = zip(*(Excerpt(each).cut(grid, 1).shape for each in wanted), strict=True)
    assert 3 < len(set(heights)) <= 8
    assert 3 < len(set(widths)) <= 8
    assert heights[0] * widths[0] < 36 * 48 / 10


@pytest.mark.parametrize(
    "function",
    [
        planes.box_mean,
        lambda x: planes.grow(x, 2),
        lambda x: planes.block_maxima(x, 4),
        lambda x: planes.zoomed(x, 3),
    ],
)
@pytest.mark.parametrize("size", [(1, 1), (2, 7), (23, 30)])
def test_opencvs_filters_are_torchs(function, size):
    values = torch.randn(2, 3, *size, generator=torch.Generator().manual_seed(0))
    with torch.no_grad():
        quick = function(values)
    torch.testing.assert_close(quick, function(values.requires_grad_()))


def test_a_kept_backdrop_gives_way_to_another_background_noise_or_sensitivity(scene):
    frames, masker = torch.from_numpy(scene.frames), Masker()
    calm = torch.ones(5, *cell_grid(frames.shape[1:], 2))
    results = []
    for given in (
        (frames[:1], calm, 1),
        (frames[9:10], calm, 1),
        (frames[9:10], calm, 4),
        (frames[9:10], 9 * calm, 4),
    ):
        results.append(masker(frames[20:21], *given))
        assert torch.equal(results[-1], Masker()(frames[20:21], *given))
    assert not any(map(torch.equal, results, results[1:]))


@pytest.mark.parametrize("scale", [0.25, 0.5, 1])
def test_the_mask_is_that_of_the_whole_frame_as_an_export_sees_it(scale, monkeypatch):
    frames = read_video(SAMPLE, scale=scale)
    subtractor = BackgroundSubtractor().fit(frames[:100:4])
    quick = subtractor(frames[100::5]).mask
    monkeypatch.setattr(mask, "runs_on_cpu", lambda device: False)
    whole = subtractor(frames[100::5]).mask
    assert f_measure(quick.numpy(), whole.numpy()) > 0.98
    assert (quick != whole).float().mean() < 1e-3

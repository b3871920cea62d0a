"""The subtractor's soft mask, and its check of every frame's scene."""

import pytest
import torch

from rpca_torch import BackgroundSubtractor
from scripts.footage.scenes import render, texture, to_tensor


@pytest.mark.parametrize("size", [(72, 96), (401, 530)], ids=["working size", "larger"])
def test_the_probability_is_the_mask_made_soft(size):
    scene = render(10, size, side=size[0] // 6, where=lambda t: (20, t * size[1] // 12))
    frames = to_tensor(scene.frames)
    subtractor = BackgroundSubtractor().fit(frames)
    mask = subtractor(frames).mask
    subtractor.output = "probability"
    soft, truth = subtractor(frames), torch.from_numpy(scene.masks)[:, None] > 0
    assert (soft.shape, soft.dtype) == (mask.shape, torch.float32)
    assert 0 <= soft.min() < soft[(soft > 0.1) & (soft < 0.9)].mean() < soft.max() <= 1
    assert soft[~truth].mean() < 0.02 < 0.8 < soft[truth].mean()
    assert ((soft > 0.5) != mask).sum() <= 0.02 * mask.sum()


def test_the_probability_exports(scene):
    frames = to_tensor(scene.frames)
    subtractor = BackgroundSubtractor(output="probability").fit(frames)
    program = torch.export.export(subtractor, (frames[:2].clone(),)).module()
    assert (program(frames[20:22]) - subtractor(frames[20:22])).abs().mean() < 2e-3


@pytest.mark.parametrize("place", [0, 5, -1])
def test_another_cameras_frame_is_warned_of_wherever_it_is(place, scene):
    frames = to_tensor(scene.frames)
    subtractor, batch = BackgroundSubtractor().fit(frames), frames[:9].clone()
    batch[2] = 0
    batch[place] = to_tensor(texture(72, 96, seed=7)[None].astype("uint8"))[0]
    with pytest.warns(UserWarning, match="another scene"):
        subtractor(batch)

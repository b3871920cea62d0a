"""Telling frames on another scale from frames that merely overshoot."""

import pytest
import torch
from torch.nn.functional import interpolate
from torchvision.transforms import v2

from rpca_torch.falc.tensors import seeded_normal
from rpca_torch.nn.frames import check_frames, check_range
from scripts.footage.scenes import to_tensor

IMAGENET = v2.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])


@pytest.fixture
def frames(scene):
    return to_tensor(scene.frames[:6]) / 255


@pytest.mark.parametrize(
    "rescale",
    [
        lambda x: x * 255,
        lambda x: x * 255 * (x == x.max()),
        lambda x: x * 2 - 1,
        lambda x: torch.cat([x, x, x[:1] * 2 - 1]),
        IMAGENET,
        lambda x: IMAGENET(x / 4),
        lambda x: IMAGENET(x).half(),
    ],
)
def test_other_scales_are_refused_with_their_range(rescale, frames):
    with pytest.raises(ValueError, match=r"must be in 0\.\.1, but these span -?\d.*\.\.-?\d"):
        check_range(rescale(frames))


def test_overshoot_passes(frames):
    noise = seeded_normal(*frames.shape).float()
    sharp = interpolate((noise > 0).float(), scale_factor=2.3, mode="bicubic")
    for overshooting in (sharp, frames + noise / 5, noise / 10):
        assert overshooting.min() < -0.25
        check_range(overshooting)


def test_the_checks_leave_tracers_and_transforms_alone(frames):
    class Checked(torch.nn.Module):
        def forward(self, frames):
            check_range(check_frames(frames, {4: "(T, C, H, W)"}, torch.device("cpu")))
            return frames + 1

    count = torch.export.Dim("count", min=1)
    exported = torch.export.export(Checked(), (frames,), dynamic_shapes=({0: count},)).module()
    for function in (exported, torch.compile(Checked(), fullgraph=True, backend="eager")):
        assert function(frames[:3]).equal(frames[:3] + 1)
    assert torch.vmap(Checked())(frames[None])[0].equal(frames + 1)

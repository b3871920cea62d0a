"""The differentiable layer and the torchvision transform."""

import copy

import pytest
import torch
from torch.func import functional_call
from torchvision import models, ops, tv_tensors
from torchvision.transforms import v2

from rpca_torch import RobustPCA, SubtractBackground, pcp, read_video
from rpca_torch.falc.differentiable import threshold_singular_values
from rpca_torch.falc.tensors import seeded_normal
from scripts.footage.scenes import render, to_tensor
from tests.helpers.footage import SAMPLE


@pytest.fixture(scope="module")
def clips():
    scenes = [render(12, (24, 32), side=5, seed=seed) for seed in range(2)]
    return torch.stack([to_tensor(scene.frames) for scene in scenes]) / 255


def gradient(layer, clips):
    clips = clips.clone().requires_grad_()
    background, foreground = layer(clips)
    (background.square().sum() + foreground.square().sum()).backward()
    return clips.grad


def test_thresholding_matches_the_svd_and_has_a_gradient_at_repeated_values():
    left, _, right = torch.linalg.svd(seeded_normal(1, 5, 8), full_matrices=False)
    values = torch.tensor([3.0, 3.0, 1.0, 0.0, 0.0], dtype=torch.float64)
    inputs = ((left * values) @ right, torch.full((1, 1, 1), 0.5, dtype=torch.float64))
    expected = (left * (values - 0.5).clamp(min=0)) @ right
    torch.testing.assert_close(threshold_singular_values(*inputs), expected)
    assert torch.autograd.gradcheck(threshold_singular_values, [x.requires_grad_() for x in inputs])


@pytest.mark.parametrize("options", [{}, {"delta": 0.02}, {"checkpoint": True, "steps": 6}])
def test_gradcheck(options):
    clip = seeded_normal(4, 1, 3, 3).sigmoid().requires_grad_()
    assert torch.autograd.gradcheck(RobustPCA(**options), clip)


def test_gradcheck_of_the_parameters():
    layer, clip = (
        RobustPCA(delta=0.02, learnable=True).double(),
        seeded_normal(4, 1, 3, 3).sigmoid(),
    )
    names, values = zip(*layer.named_parameters(), strict=True)
    assert len(names) == 3
    assert torch.autograd.gradcheck(
        lambda *values: functional_call(layer, dict(zip(names, values, strict=True)), clip), values
    )


@pytest.mark.parametrize("kind", ["still", "black", "low rank", "one frame"])
def test_gradients_are_finite_on_degenerate_clips(kind, clips, device):
    fade = torch.linspace(0, 1, 12).view(12, 1, 1, 1)
    clip = {
        "still": clips[0, :1].repeat(12, 1, 1, 1),
        "black": torch.zeros_like(clips[0]),
        "low rank": torch.lerp(clips[0, :1], clips[1, :1], fade),
        "one frame": clips[0, :1],
    }[kind]
    layer = RobustPCA(delta=0.01, learnable=True).to(device)
    assert gradient(layer, clip.to(device)).abs().max() < 100
    assert all(parameter.grad.isfinite().all() for parameter in layer.parameters())


def test_matches_pcp_to_a_grey_level():
    clip = read_video(SAMPLE, scale=0.25)[:128:4]
    expected = pcp(clip.flatten(1)).low_rank.view(clip.shape)
    assert (RobustPCA()(clip).background * 255 - expected).square().mean().sqrt() < 1


def test_clips_are_independent_and_the_parts_add_up(clips, device):
    layer, clips = RobustPCA(delta=0.01), clips.to(device)
    background, foreground = layer(clips)
    assert (background + foreground - clips).abs().max() <= 0.01 + 1e-6
    spoiled = torch.stack([clips[0], clips[1] * torch.nan])
    torch.testing.assert_close(layer(spoiled).background[0], background[0])
    torch.testing.assert_close(layer(clips[1]).background, background[1], atol=1e-4, rtol=0)


def test_modes_copies_and_dtypes_agree(clips):
    expected, layer = RobustPCA()(clips).background, RobustPCA(learnable=True)
    for context in (torch.no_grad, torch.inference_mode, lambda: torch.autocast("cpu")):
        with context():
            torch.testing.assert_close(layer(clips).background, expected)
    with torch.device("meta"):
        assert gradient(layer, clips).device.type == "cpu"
    torch.testing.assert_close(layer((clips * 255).round().byte()).background, expected)
    for dtype in (torch.float64, torch.bfloat16):
        background = copy.deepcopy(layer).to(dtype)(clips.to(dtype)).background
        torch.testing.assert_close(background, expected.to(dtype), atol=0.02, rtol=0)


def test_compiles_as_one_graph(clips):
    layer = RobustPCA(steps=2, delta=0.01, learnable=True)
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(gradient(compiled, clips), gradient(layer, clips), atol=1e-4, rtol=0)


def test_checkpointing_saves_less_and_changes_nothing(clips):
    def run(checkpoint):
        saved = {}

        def pack(tensor):
            saved[tensor.data_ptr()] = tensor.numel()
            return tensor

        with torch.autograd.graph.saved_tensors_hooks(pack, lambda tensor: tensor):
            return gradient(RobustPCA(steps=25, checkpoint=checkpoint), clips), sum(saved.values())

    (plain, plain_size), (checkpointed, checkpointed_size) = run(False), run(True)
    torch.testing.assert_close(checkpointed, plain, atol=1e-3, rtol=0)
    assert checkpointed_size < plain_size / 5


@pytest.mark.parametrize("checkpoint", [False, True])
def test_func_gives_each_clip_its_own_gradients(checkpoint, clips):
    layer = RobustPCA(steps=4, delta=0.01, learnable=True, checkpoint=checkpoint).double()
    clips, parameters = clips.double(), dict(layer.named_parameters())

    def loss(parameters, clip):
        return sum(part.square().sum() for part in functional_call(layer, parameters, clip))

    torch.testing.assert_close(torch.vmap(layer)(clips), layer(clips))
    to_parameters, to_clips = torch.vmap(torch.func.grad(loss, (0, 1)), (None, 0))(
        parameters, clips
    )
    torch.testing.assert_close(to_clips[1], gradient(layer, clips[1]))
    for name, parameter in parameters.items():
        torch.testing.assert_close(to_parameters[name][1], parameter.grad)


@pytest.mark.parametrize("checkpoint", [False, True])
def test_a_second_derivative_is_an_error(checkpoint):
    layer = RobustPCA(steps=4, checkpoint=checkpoint)
    clip = seeded_normal(4, 1, 3, 3).sigmoid().requires_grad_()

    def loss(clip):
        return layer(clip).background.sum() + clip.pow(3).sum()

    (first,) = torch.autograd.grad(loss(clip), clip, create_graph=True)
    for second in (
        lambda: torch.autograd.grad(first.square().sum(), clip, retain_graph=True),
        lambda: first.square().sum().backward(),
        lambda: torch.autograd.functional.hessian(loss, clip),
        lambda: torch.func.jacrev(torch.func.grad(loss))(clip),
    ):
        with pytest.raises(NotImplementedError, match="no second derivative"):
            second()
    with pytest.raises(NotImplementedError, match="jvp"):
        torch.func.hessian(loss)(clip)


@pytest.mark.parametrize("output", ["background", "foreground", "append"])
def test_one_output_is_that_of_the_transform_on_any_scale(output, clips):
    expected = SubtractBackground(output)(clips)
    for module in (RobustPCA(output=output), SubtractBackground(output)):
        torch.testing.assert_close(module(clips * 255) / 255, expected, atol=1e-3, rtol=0)
    frames = (clips * 255).round().byte()
    torch.testing.assert_close(RobustPCA(output=output)(frames), expected, atol=1e-3, rtol=0)


def test_normalised_clips_give_the_normalised_background(clips):
    normalise = v2.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])
    transform = SubtractBackground("background")
    assert (transform(normalise(clips)) - normalise(transform(clips))).abs().mean() < 0.02


def test_a_delta_for_0_to_1_is_not_silently_applied_to_0_to_255(clips, recwarn):
    expected = RobustPCA(delta=2 / 255)(clips).foreground
    scaled = RobustPCA(delta=2)(clips * 255).foreground
    torch.testing.assert_close(scaled / 255, expected, atol=1e-3, rtol=0)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"delta=0\.01 .* not in 0\.\.1"):
        RobustPCA(delta=0.01)(clips * 255)


@pytest.mark.filterwarnings("ignore:.*looks like")
@pytest.mark.parametrize("shape", [(1, 8, 6, 6), (2, 3, 8, 6, 6), (3, 8, 4, 4)])
def test_one_or_three_feature_maps_are_a_clip(shape):
    maps, layer = seeded_normal(*shape).sigmoid(), RobustPCA(steps=2)
    expected = layer(maps.flatten(-3, -2).unsqueeze(-3)).foreground.view(shape)
    torch.testing.assert_close(layer(maps).foreground, expected)
    both = torch.cat([maps, expected.abs()], -3)
    torch.testing.assert_close(SubtractBackground("append", steps=2)(maps), both)


def test_other_layouts_and_devices_are_right_or_named(clips):
    for module in (RobustPCA(), SubtractBackground()):
        with pytest.warns(UserWarning, match=r"looks like \(B, C, T, H, W\)"):
            module(clips.transpose(1, 2))
    channels_last = RobustPCA()(clips.movedim(2, -1)).background.movedim(-1, 2)
    torch.testing.assert_close(channels_last, RobustPCA()(clips).background, atol=1e-3, rtol=0)
    with pytest.warns(UserWarning, match=r"looks like \(H, W, C\)"):
        SubtractBackground("append")(clips.movedim(2, -1))
    with pytest.raises(ValueError, match="frames are on cpu, but the module is on meta"):
        RobustPCA(learnable=True).to("meta")(clips)
    assert RobustPCA().to("meta")(clips).background.isfinite().all()
    with pytest.raises(ValueError, match="output must be one of"):
        RobustPCA(output="mask")


def test_it_trains_in_front_of_torchvision_models(clips):
    layer = RobustPCA(steps=2, learnable=True, output="foreground")
    assert torch.nn.Sequential(layer, models.squeezenet1_1())(clips[0]).shape == (12, 1000)
    stem = models.video.resnet.BasicStem()
    torch.nn.Sequential(layer, ops.Permute([0, 2, 1, 3, 4]), stem)(clips).mean().backward()
    assert layer.log_penalties.grad.any()


class Clips(torch.utils.data.Dataset):
    def __init__(self, clips, transform):
        self.clips, self.transform = clips, transform

    def __len__(self):
        return len(self.clips)

    def __getitem__(self, index):
        return self.transform(tv_tensors.Video(self.clips[index]), index)


def test_the_transform_composes_and_runs_in_workers(clips):
    frames = (clips * 255).round().byte()
    transform = v2.Compose([SubtractBackground("append"), v2.ToDtype(torch.float32, scale=True)])
    loader = torch.utils.data.DataLoader(Clips(frames, transform), batch_size=2, num_workers=1)
    ((batch, labels),) = loader
    assert labels.tolist() == [0, 1]
    expected = torch.cat([clips, RobustPCA()(clips).foreground.abs()], 2)
    torch.testing.assert_close(batch, expected, atol=1 / 255, rtol=0)


def test_the_transform_leaves_other_things_alone(clips):
    sample = {"label": torch.tensor(3), "mask": tv_tensors.Mask(clips[0] > 0.5)}
    result = SubtractBackground("background")({**sample, "video": tv_tensors.Video(clips[0])})
    assert isinstance(result["video"], tv_tensors.Video)
    torch.testing.assert_close(result["video"].data, RobustPCA()(clips[0]).background.clamp(0, 1))
    assert all(result[name] is value for name, value in sample.items())

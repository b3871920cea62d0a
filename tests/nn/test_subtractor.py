"""The subtractor as a module."""

import io
from pathlib import Path

import numpy as np
import pytest
import torch
import torchvision

from rpca_torch import BackgroundSubtractor, RobustPCA
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.footage import levels_apart

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def frames(scene):
    return to_tensor(scene.frames)


def shaken(t, frame, random):
    return np.roll(frame, random.integers(-2, 3, 2), (0, 1))


def test_separates_frames_that_it_has_not_seen(scene, frames, device):
    subtractor = BackgroundSubtractor().fit(frames[::2].to(device))
    background, foreground, mask = (part.cpu() for part in subtractor(frames[1::2].to(device)))
    assert levels_apart(background * 255, to_tensor(scene.backgrounds[1::2])) < 1
    torch.testing.assert_close(background + foreground, frames[1::2] / 255)
    assert f_measure(mask, scene.masks[1::2]) > 0.9
    single = subtractor((frames[3] / 255).to(device))
    torch.testing.assert_close(single.background.cpu(), background[1], atol=1e-3, rtol=0)
    assert torch.equal(single.mask.cpu(), mask[1])


def test_misuse_is_named(frames):
    for call in (BackgroundSubtractor(), BackgroundSubtractor().update):
        with pytest.raises(RuntimeError, match=r"fit\("):
            call(frames)
    with pytest.raises(ValueError, match="NaN"):
        BackgroundSubtractor().fit(frames * torch.nan)
    with pytest.raises(ValueError, match=r"\(3, 72, 96\), got \(3, 72, 50\)"):
        BackgroundSubtractor().fit(frames[:4])(frames[..., :50])


def test_update_follows_a_new_scene_and_a_parked_object_in_bounded_memory(frames):
    subtractor, other = BackgroundSubtractor().fit(frames), render(16, seed=1)
    background = subtractor.update(to_tensor(other.frames))(to_tensor(other.frames)).background
    assert levels_apart(background * 255, to_tensor(other.backgrounds)) < 1.5
    parked = to_tensor(render(32, seed=1, where=lambda t: (40, 40)).frames)
    assert subtractor(parked[0]).mask.any()
    for _ in range(3):
        subtractor.update(parked)
    assert not subtractor(parked[0]).mask.any()
    assert len(subtractor.key_frames) == 64


def test_state_dict_round_trip(frames):
    subtractor, file = BackgroundSubtractor().fit(frames[:20]), io.BytesIO()
    torch.save(torch.nn.Sequential(subtractor).state_dict(), file)
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    fresh = torch.nn.Sequential(BackgroundSubtractor())
    fresh.load_state_dict(state)
    torch.testing.assert_close(fresh(frames), subtractor(frames))
    torch.testing.assert_close(fresh[0].update(frames)(frames), subtractor.update(frames)(frames))
    with pytest.raises(ValueError, match="format version 99"):
        fresh.load_state_dict({**state, "0.format_version": torch.tensor(99)})


def test_states_of_format_1_still_load():
    subtractor, scene = BackgroundSubtractor(), render(8, (32, 40), side=8)
    subtractor.load_state_dict(torch.load(STORED / "subtractor-1.pt", weights_only=True))
    pickled = torch.load(STORED / "subtractor-1.pickle", weights_only=False)
    for loaded in (subtractor, pickled):
        assert f_measure(loaded(to_tensor(scene.frames)).mask, scene.masks) > 0.9
        assert loaded.state_dict()["format_version"] == 4
    layer = RobustPCA(steps=3, delta=0.01, learnable=True)
    layer.load_state_dict(torch.load(STORED / "layer-1.pt", weights_only=True))
    assert layer.log_penalties.tolist() == [0.5, 0.5, 0.5]


def test_states_of_format_2_still_load():
    subtractor, scene = BackgroundSubtractor(), render(8, (32, 40), side=8)
    subtractor.load_state_dict(torch.load(STORED / "subtractor-2.pt", weights_only=True))
    assert f_measure(subtractor(to_tensor(scene.frames)).mask, scene.masks) > 0.9


def test_nothing_is_misread_in_silence(frames):
    subtractor = BackgroundSubtractor().fit(frames[::6])
    for call in (BackgroundSubtractor().fit, subtractor, subtractor.update):
        for wrong in (frames.float(), (frames / 255 - 0.45) / 0.225):
            with pytest.raises(ValueError, match=r"in 0\.\.1"):
                call(wrong)
        with pytest.raises(ValueError, match=r"\(B, C, T, H, W\)"):
            call(frames.transpose(0, 1)[None])
    with pytest.raises(ValueError, match="on meta, but the module is on cpu"):
        subtractor(frames.to("meta"))
    with pytest.raises(ValueError, match="clip 1 shows another scene"):
        subtractor.fit(torch.stack([frames[:8], to_tensor(render(8, seed=1).frames)]))


def test_a_batch_of_clips_and_a_place_in_a_sequential(frames):
    clips = frames[::4].unflatten(0, (3, 4))
    subtractor = BackgroundSubtractor().fit(clips)
    for batched, flat in zip(subtractor(clips), subtractor(frames[::4]), strict=True):
        assert torch.equal(batched, flat.unflatten(0, (3, 4)))
    front = BackgroundSubtractor(output="foreground")
    front.load_state_dict(subtractor.state_dict())
    assert torch.equal(front(clips), subtractor(clips).foreground.abs())
    given = (frames[:2] / 255).requires_grad_()
    torch.nn.Sequential(front, torchvision.models.squeezenet1_1())(given).sum().backward()
    assert 0 < given.grad.norm() < torch.inf


def test_first_and_second_derivatives_match_finite_differences(frames):
    subtractor = BackgroundSubtractor(output="background").fit(frames[::6])
    frame = frames[3] / 255
    direction = 0.5 * frame * torch.linspace(0, 1, 96)

    def derivatives(step):
        step = torch.tensor(step, requires_grad=True)
        value = subtractor(frame + step * direction).square().mean()
        (slope,) = torch.autograd.grad(value, step, create_graph=True)
        return [part.item() for part in (value, slope, *torch.autograd.grad(slope, step))]

    before, at, after = map(derivatives, (0.045, 0.05, 0.055))
    for order in (0, 1):
        assert (after[order] - before[order]) / 0.01 == pytest.approx(at[order + 1], rel=0.05)


def test_allocates_beside_its_input_and_ignores_autocast():
    frames = to_tensor(render(16, disturb=shaken).frames)
    expected = BackgroundSubtractor().fit(frames).update(frames)(frames)
    subtractor = BackgroundSubtractor()
    with torch.device("meta"), torch.autocast("cpu"):
        result = subtractor.fit(frames).update(frames)(frames)
    torch.testing.assert_close(result, expected)


def test_nan_and_short_clips_with_channels_first_are_not_misread_in_silence(scene):
    frames = to_tensor(scene.frames[:8]) / 255
    subtractor = BackgroundSubtractor().fit(frames)
    with pytest.raises(ValueError, match="transpose"):
        BackgroundSubtractor().fit(frames[None, :4].transpose(1, 2))
    frames[5, 0, 40, 8] = torch.nan
    with pytest.warns(UserWarning, match="NaN"):
        assert subtractor(frames).mask[4].any()
    with pytest.raises(ValueError, match="255"):
        subtractor(255 * frames)

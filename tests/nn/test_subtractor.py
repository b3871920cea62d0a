"""The streaming module and the OpenCV adapter."""

import io
from pathlib import Path

import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor, OpenCVSubtractor, RobustPCA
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
    assert f_measure(subtractor(to_tensor(scene.frames)).mask, scene.masks) > 0.8
    layer = RobustPCA(steps=3, delta=0.01, learnable=True)
    layer.load_state_dict(torch.load(STORED / "layer-1.pt", weights_only=True))
    assert layer.log_penalties.tolist() == [0.5, 0.5, 0.5]


@pytest.mark.parametrize("shaky", [False, True])
def test_exports(shaky, frames):
    frames = to_tensor(render(24, disturb=shaken).frames) if shaky else frames
    subtractor = BackgroundSubtractor(delta=0.01).fit(frames)
    assert bool(subtractor.model.reference.numel()) == shaky
    program = torch.export.export(subtractor, (frames[:4] / 255,))
    torch.testing.assert_close(program.module()(frames[4:8] / 255), subtractor(frames[4:8] / 255))

    class Pictures(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.subtractor = subtractor

        def forward(self, frames):
            return self.subtractor(frames)[:2]

    program = torch.export.export(Pictures(), (frames[:4],)).run_decompositions({})
    assert "rpca_torch" not in program.graph_module.code
    torch.testing.assert_close(program.module()(frames[4:8]), subtractor(frames[4:8])[:2])


def test_allocates_beside_its_input_and_ignores_autocast():
    frames = to_tensor(render(16, disturb=shaken).frames)
    expected = BackgroundSubtractor().fit(frames).update(frames)(frames)
    subtractor = BackgroundSubtractor()
    with torch.device("meta"), torch.autocast("cpu"):
        result = subtractor.fit(frames).update(frames)(frames)
    torch.testing.assert_close(result, expected)


def test_the_adapter_works_in_an_opencv_loop():
    first, second = render(where=lambda t: (20, t) if t > 8 else None), render(seed=1, side=10)
    subtractor, buffer = OpenCVSubtractor(), np.empty_like(first.frames[0])
    assert subtractor.getBackgroundImage() is None
    for scene in (first, second):  # with a cut between them
        masks = []
        for frame in scene.frames:
            buffer[...] = frame[..., ::-1]  # as capture.read(buffer) reuses its memory
            masks.append(subtractor.apply(buffer))
        assert np.unique(masks).tolist() == [0, 255]
        assert f_measure(masks[34:], scene.masks[34:]) > 0.85
        assert levels_apart(subtractor.getBackgroundImage()[..., ::-1], scene.backgrounds[-1]) < 1.5
    assert subtractor.apply(first.frames[0, :30, :, 0]).shape == (30, 96)

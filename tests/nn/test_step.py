"""The subtractor on a video's frames as they come."""

import copy
import io
import pickle
from unittest import mock

import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor
from rpca_torch.nn import online
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.adapter import patient_adapter
from tests.helpers.footage import levels_apart


def patient(**options):
    subtractor = BackgroundSubtractor(**options)
    subtractor.refit_patience_seconds = 60.0
    return subtractor


def masks_of(subtractor, frames):
    return torch.stack([subtractor.step(frame).mask for frame in frames])


@pytest.fixture(scope="module")
def walk():
    return render(24, where=lambda t: (20, 3 * t) if t > 5 else None)


def test_it_needs_no_fit_and_gives_the_adapters_masks(walk, device):
    frames, subtractor, adapter = to_tensor(walk.frames).to(device), patient(), patient_adapter()
    buffer, results = torch.empty_like(frames[0]), []
    for frame in frames:
        results.append(subtractor.step(buffer.copy_(frame)))
    assert {part.device for part in results[-1]} == {frames.device}
    background, foreground, mask = (
        torch.stack(parts).cpu() for parts in zip(*results, strict=True)
    )
    assert f_measure(mask, walk.masks) > 0.9
    assert levels_apart(255 * background, to_tensor(walk.backgrounds)) < 2
    torch.testing.assert_close(background + foreground, frames.cpu() / 255)
    expected = np.stack([adapter.apply(frame[..., ::-1]) > 0 for frame in walk.frames])
    assert f_measure(mask, expected) > 0.99
    assert f_measure(subtractor(frames).mask.cpu(), walk.masks) > 0.9


@pytest.mark.parametrize("output", ["background", "append", "mask", "probability", "cutout"])
def test_each_output_is_that_of_a_call(output, walk):
    frames = to_tensor(walk.frames) / 255
    subtractor = patient(output=output, delta=0.01).fit(frames[:12])
    expected = subtractor(frames[12:14])
    found = subtractor.step(frames[12:14])
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert (found - expected).abs().mean() < 0.02 * expected.mean()


def test_results_are_the_callers_own_and_gradients_reach_the_frame(walk):
    frames, subtractor = to_tensor(walk.frames) / 255, patient()
    for _ in range(60):  # so that a result is shared with the frames that repeat it
        for part in subtractor.step(frames[0]):
            part.fill_(1)
    frame = frames[0].clone().requires_grad_()
    result = subtractor.step(frame)
    result.foreground.sum().backward()
    assert not result.mask.any()
    assert result.foreground.abs().max() < 0.01
    assert (frame.grad == 1).all()


def test_copies_go_on_alike_and_a_state_dict_keeps_what_was_learned():
    scene = render(40, where=lambda t: (20, 30) if t > 11 else None)
    frames, subtractor, file = to_tensor(scene.frames), patient(), io.BytesIO()
    masks_of(subtractor, frames[:16])
    torch.save(subtractor.state_dict(), file)
    loaded = patient()
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    copies = pickle.loads(pickle.dumps(subtractor)), copy.deepcopy(subtractor)
    expected = masks_of(subtractor, frames[16:])
    for each in copies:
        assert torch.equal(masks_of(each, frames[16:]), expected)
    assert f_measure(masks_of(loaded, frames[16:]), scene.masks[16:]) > 0.9


def test_it_goes_on_from_a_fit_and_notices_another_scene(walk):
    other = render(24, seed=1, where=lambda t: (20, 3 * t) if t > 15 else None)
    subtractor = patient().fit(to_tensor(walk.frames))
    assert f_measure(masks_of(subtractor, to_tensor(walk.frames[-1:])), walk.masks[-1:]) > 0.9
    assert f_measure(masks_of(subtractor, to_tensor(other.frames))[16:], other.masks[16:]) > 0.85
    with pytest.raises(ValueError, match=r"\(3, 72, 96\), got \(3, 72, 50\)"):
        subtractor.step(to_tensor(walk.frames)[0, ..., :50])


def test_a_shaking_camera_keeps_its_key_frames_and_its_one_view():
    def shaken(t, picture):
        return np.roll(picture, (t % 3 - 1, 2 * (t % 2)), (0, 1))

    scene = render(60, background=shaken, where=lambda t: (30, 40) if t >= 24 else None)
    frames = to_tensor(scene.frames)
    subtractor = patient().fit(frames[:24]).update(0 * frames[0])
    assert len(subtractor.state_dict()["key_frames"]) >= 24
    assert f_measure(masks_of(subtractor, frames[24:]), scene.masks[24:]) > 0.9
    assert len(subtractor.model.views) == 1


@pytest.mark.parametrize(("history", "absorbed"), [(500, False), (8, True)])
def test_update_on_every_frame_keeps_someone_who_stands_and_seldom_refits(history, absorbed):
    scene = render(120, (48, 64), where=lambda t: (20, 20) if t >= 40 else None)
    frames = to_tensor(scene.frames)
    subtractor = BackgroundSubtractor(history=history).fit(frames[:40])
    with mock.patch.object(online, "learn", side_effect=online.learn) as learn:
        for frame in frames[40 : 70 if absorbed else None]:
            subtractor.update(frame)
    assert subtractor(frames[-1]).mask.any() != absorbed
    assert absorbed or 0 < learn.call_count <= 4

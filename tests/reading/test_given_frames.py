"""Frames that a program hands over, in each form that a decoder has."""

import itertools

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

from rpca_torch import BackgroundSubtractor, scan_video, separate_video
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.footage import lossless


@pytest.fixture(scope="module")
def walk():
    return render(20)


def in_one_buffer(frames):
    buffer = np.empty_like(frames[0])
    for frame in frames:
        buffer[...] = frame
        yield buffer


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        in_one_buffer,
        lambda frames: [frame[..., ::-1].copy()[..., ::-1] for frame in frames],
        lambda frames: iter(to_tensor(frames) / 255),
        lambda frames: DataLoader(to_tensor(frames), batch_size=8),
    ],
)
def test_each_form_gives_the_frames_and_the_planted_masks(form, walk):
    results = list(separate_video(form(walk.frames), fps=10))
    assert torch.equal(torch.stack([r.frame for r in results]), to_tensor(walk.frames))
    assert f_measure(torch.stack([r.mask for r in results]), walk.masks) > 0.9
    assert results[-1].seconds == pytest.approx(1.9)


@pytest.mark.parametrize(
    "options", [{"stable": True, "start": 0.2, "end": 0.7}, {"exact": True}, {"live": True}]
)
def test_an_iterator_gives_what_a_tensor_does(options, walk):
    video = to_tensor(walk.frames[..., :1])
    once, again = (list(separate_video(each, **options)) for each in (iter(video), video))
    assert [r.seconds for r in once] == [r.seconds for r in again]
    assert all(torch.equal(a.background, b.background) for a, b in zip(once, again, strict=True))


def test_a_scan_of_an_iterator_of_frames_or_of_paths(walk, tmp_path):
    lossless(tmp_path / "a.mkv", walk.frames)
    (event,), (expected,) = scan_video(iter(walk.frames)), scan_video(tmp_path.glob("*.mkv"))
    assert (event.start_frame, event.end_frame) == (expected.start_frame, expected.end_frame)


def test_an_endless_iterator_is_read_only_so_far_ahead(walk):
    counter = itertools.count()
    frames = (walk.frames[index % 20] for index in counter)
    assert next(separate_video(frames, refit_every=32)).index == 0
    assert next(counter) < 200


def test_a_model_of_another_scene_is_warned_of(walk):
    model = BackgroundSubtractor().fit(to_tensor(render(8, seed=1).frames))
    with pytest.warns(UserWarning, match="another scene"):
        assert len(list(separate_video(iter(walk.frames), model=model))) == 20


def test_wrong_frames_are_named(walk):
    def failing():
        yield from walk.frames[:5]
        raise KeyError("the decoder's own")

    first = walk.frames[0]
    for video, error, words in [
        (iter([]), TypeError, "empty"),
        ([None], TypeError, "list of NoneType"),
        (first, ValueError, "one frame"),
        ([torch.from_numpy(first)], ValueError, r"tensor of shape \(72, 96, 3\)"),
        (iter([first, first[:50]]), ValueError, "frame 1"),
        (iter([first, first * 1.0]), ValueError, r"0\.\.1"),
        (iter([first, first * np.nan]), ValueError, "frame 1 holds NaN"),
        ([first.astype(np.uint16)], TypeError, "uint16"),
        (failing(), KeyError, "the decoder's own"),
    ]:
        with pytest.raises(error, match=words):
            list(separate_video(video))

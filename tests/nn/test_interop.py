"""Our results and modules in code that was written for torchvision, torch's loaders or MOG2."""

import pickle
import warnings
from dataclasses import asdict, astuple

import cv2
import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader
from torchvision.transforms import v2

from rpca_torch import (
    BackgroundSubtractor,
    OpenCVSubtractor,
    RobustPCA,
    SeparatedFrame,
    separate_video,
)
from rpca_torch.pipeline.devices import choose_device
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.adapter import patient_adapter
from tests.helpers.footage import levels_apart


@pytest.fixture(scope="module")
def frames(scene):
    return to_tensor(scene.frames)


@pytest.fixture(scope="module")
def results(frames):
    return list(separate_video(frames))


@pytest.fixture
def fitted(frames):
    return BackgroundSubtractor().fit(frames)


def test_the_mask_follows_a_transform(results):
    result = results[5]
    frame, boxes, mask = v2.RandomHorizontalFlip(1)(result.frame, result.boxes, result.mask)
    assert torch.equal(mask, result.mask.flip(2))
    assert mask[0, boxes[0, 1] + 3, boxes[0, 0] + 3]
    assert v2.Resize((36, 48))(frame, mask)[1].shape == (1, 36, 48)


PICTURES = "frame", "background", "foreground", "clean", "alpha", "cutout"


@pytest.fixture(scope="module", params=[False, True], ids=["colour", "grey"])
def whole(request, frames):
    """A result with all its pictures."""
    return [*separate_video(frames[:16], clean=True, alpha=True, gray=request.param)][5]


def plain(picture):
    return picture.as_subclass(torch.Tensor)


@pytest.mark.parametrize(
    "apply",
    [
        lambda move, r: move(r),
        lambda move, r: SeparatedFrame(*move(*astuple(r))),
        lambda move, r: SeparatedFrame(**move(vars(r))),
        lambda move, r: SeparatedFrame(**move(asdict(r))),
        lambda move, r: move(pickle.loads(pickle.dumps(r))),
    ],
    ids=["whole", "tuple", "vars", "asdict", "pickled"],
)
@pytest.mark.parametrize(
    "move", [v2.RandomHorizontalFlip(1), v2.CenterCrop(60), v2.Resize((50, 70)), v2.Pad(3)], ids=str
)
def test_all_pictures_move_together(apply, move, whole):
    moved = apply(move, whole)
    for name in PICTURES:
        assert torch.equal(getattr(moved, name), move(plain(getattr(whole, name)))), name
    assert torch.equal(moved.mask, move(whole.mask))
    assert torch.equal(moved.boxes, move(whole.boxes))
    assert (moved.index, moved.ids.tolist()) == (5, whole.ids.tolist())


@pytest.mark.parametrize("form", [lambda r: r, vars], ids=["whole", "vars"])
def test_a_batch_moves_together(form, whole):
    (batch,) = DataLoader([whole, whole], batch_size=2)
    flip = v2.RandomHorizontalFlip(1)
    moved = flip(form(batch))
    moved = moved if isinstance(moved, dict) else vars(moved)
    for name in (*PICTURES, "mask"):
        assert torch.equal(moved[name][1], getattr(whole, name).flip(2)), name
    assert torch.equal(moved["boxes"][1], flip(whole.boxes))
    assert moved["index"].tolist() == [5, 5]


@pytest.mark.filterwarnings("ignore:RandomErasing")
def test_alpha_is_scaled_with_the_pictures_but_not_recoloured(whole):
    channels = len(whole.frame)
    changes = v2.Compose(
        [
            v2.RandomPhotometricDistort(p=1),
            v2.RandomPosterize(3, 1),
            v2.RandomSolarize(128, 1),
            v2.RandomEqualize(1),
            v2.RandomAutocontrast(1),
            v2.RandomAdjustSharpness(3, 1),
            v2.RandomInvert(1),
            v2.RandomGrayscale(1),
            v2.ToImage(),
            v2.ToDtype(torch.float32, scale=True),
            v2.GaussianNoise(),
            v2.Normalize([0.4] * channels, [0.2] * channels),
            v2.RandomErasing(1, value=3),
        ]
    )
    changed = changes(whole)
    torch.testing.assert_close(plain(changed.alpha), whole.alpha / 255)
    assert changed.alpha.max() > 0.9
    assert changed.background.min() < 0
    assert torch.equal(changed.mask, whole.mask)


def test_a_loader_collates_frames(results):
    _, batch, *_ = DataLoader(results, batch_size=4)
    assert torch.equal(batch.mask[1], results[5].mask)
    assert torch.equal(batch.boxes[1], results[5].boxes)
    assert batch.index.tolist() == [4, 5, 6, 7]
    assert "(4, 3, 72, 96)" in repr(batch)


@pytest.mark.parametrize("output", ["mask", "cutout"])
def test_the_mask_and_the_cutout_are_outputs_that_export(output, fitted, frames):
    module, some = BackgroundSubtractor(output=output), frames[20:22]
    module.load_state_dict(fitted.state_dict())
    expected = fitted(some).mask * (1.0 if output == "mask" else some / 255)
    torch.testing.assert_close(module(some), expected)
    assert (torch.export.export(module, (some,)).module()(some) - expected).abs().mean() < 1e-3
    with pytest.raises(ValueError, match="output must be"):
        RobustPCA(output=output)


def test_a_fitted_subtractor_is_a_model(fitted, frames, scene):
    masks = [
        each.mask[0] for each in separate_video(frames[20:21].expand(5, -1, -1, -1), model=fitted)
    ]
    assert f_measure(masks[-1].numpy(), scene.masks[20]) > 0.9
    with pytest.raises(ValueError, match="not fitted"):
        next(separate_video(frames, model=BackgroundSubtractor()))


def test_another_cameras_frames_give_one_warning(fitted, frames):
    others = to_tensor(render(12, seed=3).frames)
    for use in (fitted, lambda video: list(separate_video(video, model=fitted, live=True))):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            use(frames[:12] // 2)
            assert not caught
            use(others)
        assert ["another scene" in str(each.message) for each in caught] == [True]
    with warnings.catch_warnings(action="error"):
        fitted(others)


def test_cuda_means_the_device_that_was_set(monkeypatch):
    for name, value in (("device_count", 3), ("is_initialized", True), ("current_device", 2)):
        monkeypatch.setattr(torch.cuda, name, lambda value=value: value)
    assert choose_device("cuda", pytest.fail) == torch.device("cuda", 2)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("float32", 1, 0), ("float32", 1 / 255, 0), ("uint16", 257, 0), ("uint16", 2, 7000)],
)
def test_the_adapter_takes_deep_images(dtype, gain, offset):
    scene, subtractor = render(14, where=lambda t: (20, 30) if t > 11 else None), patient_adapter()
    for frame in scene.frames:
        mask = subtractor.apply((frame * float(gain) + offset).astype(dtype), learningRate=None)
    assert f_measure(mask, scene.masks[-1]) > 0.9
    background = pickle.loads(pickle.dumps(subtractor)).getBackgroundImage()
    assert background.dtype == dtype
    assert levels_apart((background.astype(float) - offset) / gain, scene.backgrounds[-1]) < 2


def test_the_adapter_takes_and_fills_opencvs_arrays(scene):
    subtractor, out = OpenCVSubtractor(), np.zeros_like(scene.frames[0])
    subtractor.apply(scene.frames[0])
    mask = subtractor.apply(cv2.UMat(scene.frames[30]), filled := cv2.UMat(72, 96, cv2.CV_8U))
    assert mask.get()[scene.masks[30]].mean() > 200
    assert np.array_equal(filled.get(), mask.get())
    subtractor.clear()
    subtractor.getBackgroundImage(out)
    assert levels_apart(out, scene.frames[0]) < 3


def test_known_foreground_is_marked_and_not_learned():
    scene, subtractor = render(40, where=lambda t: (20, 30) if t else None), patient_adapter(4)
    for frame, known in zip(scene.frames, scene.masks * np.uint8(1), strict=True):
        mask = subtractor.apply(frame, knownForegroundMask=known)
    assert mask[known > 0].all()
    assert (
        levels_apart(subtractor.getBackgroundImage()[known > 0], scene.backgrounds[0][known > 0])
        < 4
    )
    with pytest.raises(ValueError, match="knownForegroundMask must have shape"):
        subtractor.apply(frame, knownForegroundMask=known[1:])


def test_the_shadow_threshold_bounds_how_dark_a_shadow_is(scene):
    shade = np.ones((72, 96, 1))
    shade[45:] = 0.65
    shaded = (scene.backgrounds[0] * cv2.GaussianBlur(shade, (0, 0), 4)[..., None]).astype(np.uint8)
    subtractor, counts = OpenCVSubtractor(detectShadows=True), []
    assert (
        subtractor.getShadowThreshold() == cv2.createBackgroundSubtractorMOG2().getShadowThreshold()
    )
    subtractor.apply(scene.backgrounds[0])
    for threshold in (0.5, 1):
        subtractor.setShadowThreshold(threshold)
        counts.append(np.count_nonzero(subtractor.apply(shaded, learningRate=0) == 127))
    assert counts[0] > 3 * counts[1]

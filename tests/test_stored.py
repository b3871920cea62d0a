"""What earlier releases stored. Each file in ``stored/`` was written by its own release."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor, RobustPCA, SubtractBackground
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.footage import levels_apart

STORED = Path(__file__).parent / "stored"
INNER = np.s_[..., 4:-4, 4:-4]
"""The clip is shaken by rolling it, so its rim shows the opposite side."""


@pytest.fixture(scope="module")
def shaken():
    """The clip that the stored models of a shaking camera were fitted to."""
    return render(
        12, (48, 64), side=10, background=lambda t, p: np.roll(p, (t % 3 - 1, 2 * (t % 2)), (0, 1))
    )


def assert_separates(separate, scene):
    background, _, mask = separate(to_tensor(scene.frames))
    assert levels_apart(255 * background[INNER], to_tensor(scene.backgrounds)[INNER]) < 2
    assert f_measure(mask[INNER], scene.masks[INNER]) > 0.9


def test_a_shaking_cameras_state_and_pickle_of_version_2(shaken):
    loaded = BackgroundSubtractor()
    loaded.load_state_dict(torch.load(STORED / "subtractor-2-shaken.pt", weights_only=True))
    for subtractor in loaded, torch.load(STORED / "subtractor-2-shaken.pickle", weights_only=False):
        assert len(subtractor.key_frames) == 12
        assert_separates(subtractor, shaken)
        assert_separates(subtractor.update(to_tensor(shaken.frames)), shaken)


@pytest.mark.skipif(torch.__version__ < "2.14", reason="torch reads no program of a later torch")
def test_a_program_of_version_2(shaken):
    assert_separates(torch.export.load(STORED / "program-2.pt2").module(), shaken)


def test_an_adapter_that_was_pickled_during_a_refit_goes_on(shaken):
    adapter = pickle.loads((STORED / "adapter-2.pkl").read_bytes())
    assert adapter.getHistory() == 200
    assert levels_apart(adapter.getBackgroundImage(), shaken.backgrounds[9]) < 5
    masks = [adapter.apply(frame) for frame in [*shaken.frames[10:], *shaken.frames[::-1]]]
    assert f_measure(np.stack(masks[-8:])[INNER], shaken.masks[7::-1][INNER]) > 0.85


def test_a_pickled_layer_and_transform_of_version_2(shaken):
    stored, clip = (
        torch.load(STORED / "layer-2.pickle", weights_only=False),
        to_tensor(shaken.frames),
    )
    layer = RobustPCA(steps=3, delta=0.01, learnable=True)
    layer.log_penalties.data += 0.5
    torch.testing.assert_close(stored["layer"](clip), layer(clip))
    assert torch.equal(stored["transform"](clip), SubtractBackground("background", steps=3)(clip))


def test_a_pickled_decomposition_of_version_2():
    result = pickle.loads((STORED / "decomposition-2.pkl").read_bytes())
    assert (result.rank, result.svd_count, result.converged) == (2, 72, True)
    assert result.gap == pytest.approx(1.4e-5, rel=0.05)
    assert result.sparse[3, 4] == pytest.approx(9, abs=0.1)


def test_a_shaking_cameras_state_of_version_3(shaken):
    loaded = BackgroundSubtractor()
    loaded.load_state_dict(torch.load(STORED / "subtractor-3.pt", weights_only=True))
    assert_separates(loaded, shaken)

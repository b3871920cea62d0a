"""What earlier releases stored. Each file in ``stored/`` was written by its own release."""

import io
import pickle
import re
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.utils.data import default_collate

from rpca_torch import (
    BackgroundSubtractor,
    OpenCVSubtractor,
    RobustPCA,
    SeparatedFrame,
    SubtractBackground,
    VideoEvent,
)
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.footage import levels_apart, outcomes, rows
from tests.helpers.visitors import record_visitors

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
@pytest.mark.parametrize("version", [2, 3])
def test_a_program(version, shaken):
    assert_separates(torch.export.load(STORED / f"program-{version}.pt2").module(), shaken)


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


def test_a_shaking_cameras_background_is_what_version_2_gave():
    stored = torch.load(STORED / "subtractor-2-results.pt", weights_only=True)
    loaded = BackgroundSubtractor()
    loaded.load_state_dict(stored["state"])
    background = loaded(stored["frames"]).background
    assert 255 * (background - stored["background"])[INNER].abs().max() < 1


@pytest.fixture(scope="module")
def wide():
    """The stored adapters' tours rest at its left edge, and then 72 pixels further."""
    return render(20, (48, 200), side=10, where=lambda t: (20, 20 + 72 * (t < 10)))


def test_a_pickled_tour_of_version_3():
    subtractor = torch.load(STORED / "subtractor-3-tour.pickle", weights_only=False)
    assert len(subtractor.key_frames) == 4
    wide = render(2, (72, 240), where=lambda t: (20, 20 + 108 * t))
    for place in np.s_[:1, :, :96], np.s_[1:, :, 108:204]:
        mask = subtractor(to_tensor(wide.frames[place][..., 1:2])).mask
        assert f_measure(mask, wide.masks[place]) > 0.85


@pytest.mark.parametrize("version", [3, 4])
def test_an_adapter_keeps_its_settings_and_its_model(version):
    adapter, scene = (
        pickle.loads((STORED / f"adapter-{version}.pkl").read_bytes()),
        render(24, (32, 40), side=8),
    )
    settings = adapter.getHistory(), adapter.getVarThreshold(), adapter.getShadowValue()
    assert (*settings, adapter.getDetectShadows()) == (200, 25, 50, True)
    assert levels_apart(adapter.getBackgroundImage(), scene.backgrounds[16]) < 3
    masks = [adapter.apply(frame) == 255 for frame in scene.frames[17:]]
    assert f_measure(masks, scene.masks[17:]) > 0.85


@pytest.mark.parametrize("name", ["adapter-3-tour.pkl", "adapter-4-tour.pkl"])
def test_an_adapter_remembers_the_stops_of_its_tour(name, wide):
    adapter = pickle.loads((STORED / name).read_bytes())
    assert f_measure(adapter.apply(wide.frames[0, :, 72:136]), wide.masks[0, :, 72:136]) > 0.85
    for left in [*range(68, 0, -4), *[0] * 6]:  # only what was stored shows that place empty
        mask = adapter.apply(np.ascontiguousarray(wide.frames[-1, :, left : left + 64]))
    assert f_measure(mask, wide.masks[-1, :, :64]) > 0.85


@pytest.mark.parametrize("name", ["subtractor-4.pickle", "subtractor-4-shaken.pickle"])
def test_a_pickled_subtractor_of_version_4(name, shaken):
    assert_separates(torch.load(STORED / name, weights_only=False), shaken)


def test_a_state_of_version_4_and_a_pickle_of_version_5_step_on():
    scene, loaded = render(24, (32, 40), side=8), BackgroundSubtractor()
    loaded.load_state_dict(torch.load(STORED / "subtractor-4.pt", weights_only=True))
    for subtractor in loaded, torch.load(STORED / "subtractor-5.pickle", weights_only=False):
        assert (
            f_measure(subtractor.step(to_tensor(scene.frames[17:])).mask, scene.masks[17:]) > 0.85
        )


def test_pickled_results_of_version_1(shaken):
    stored = pickle.loads((STORED / "records-1.pkl").read_bytes())
    first, second = stored["events"]
    assert isinstance(first, VideoEvent)
    assert (first.start_seconds, second.end_frame) == (2, 99)
    assert first.start_time == datetime(2026, 3, 4, 22, 0, 2)
    result = stored["frame"]
    assert isinstance(result, SeparatedFrame)
    assert (result.index, result.boxes.tolist()) == (30, [[28, 20, 36, 28]])
    assert default_collate([result, result]).cutout.shape == (2, 3, 48, 64)
    assert f_measure(stored["separation"].mask, shaken.masks[5:6]) > 0.9
    torch.testing.assert_close(
        stored["layers"], RobustPCA(steps=3)(to_tensor(shaken.frames[:4]) / 255), atol=1e-3, rtol=0
    )


def test_pickled_events_have_no_objects_in_version_1_and_have_them_in_version_2():
    assert pickle.loads((STORED / "records-1.pkl").read_bytes())["events"][0].objects == ()
    (event,) = pickle.loads((STORED / "records-2.pkl").read_bytes())
    (walker,) = (each for each in event.objects if each.label == "person")
    assert walker.path[0] == pytest.approx((4.1, 24, 140, 10, 26))


@pytest.mark.parametrize("has_record", [False, True])
def test_stored_objects_come_into_the_index(has_record, tmp_path):
    out = shutil.copytree(STORED / "folder-2", tmp_path / "out")
    if has_record:
        (out / ".rpca-video").mkdir()
        (out / "record.sqlite").rename(out / ".rpca-video" / "record.sqlite")
        (out / "road.objects.csv").write_text("")
    outcomes(record_visitors(tmp_path / "in" / "a.mp4").parent, "--scan", "--report", "-o", out)
    page = (out / "index.html").read_text(encoding="utf-8")
    assert page.count("data-path=") == 7
    assert 'data-path="24 140 10 26 ' in page


@pytest.mark.parametrize("record", [None, "record-1.sqlite"])
def test_an_output_folder_of_version_1_is_carried_on(record, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "folder-1", tmp_path / "folder"))
    if record:
        Path("out/.rpca-video").mkdir()
        shutil.copy(STORED / record, "out/.rpca-video/record.sqlite")
        for table in Path("out").glob("*.events.csv"):  # so that only the record has the events
            table.write_text("")
    before = {path: path.read_bytes() for path in Path("out").glob("*.*.*")}
    record_visitors(Path("night/zoo.mp4"), "animal")
    flags = "--scan", "--clips", "--report", "--boxes", "--still", "--skip-existing"
    done = [outcome.name for outcome in outcomes("night", "-o", "out", *flags) if outcome.summary]
    assert done == [str(Path("night/zoo.mp4"))]
    assert {path: path.read_bytes() for path in before} == before
    clips = [row["clip"] for row in rows("out/events.csv")]
    assert sorted(clips) == sorted(path.name for path in Path("out").glob("*.clip-*"))
    assert len(clips) == 4
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert all(name in page for name in [*clips, "broken.mp4"])


@pytest.mark.parametrize("name", ["subtractor-3-tour.pickle", "adapter-3-tour.pkl"])
def test_a_new_pickle_names_only_its_public_class_and_a_later_version_is_refused(name, monkeypatch):
    data = (STORED / name).read_bytes()
    loaded = (
        pickle.loads(data)
        if name.endswith("pkl")
        else torch.load(io.BytesIO(data), weights_only=False)
    )
    module = type(loaded).__module__
    assert set(re.findall(rb"rpca_torch[a-z_.]*", pickle.dumps(loaded))) == {module.encode()}
    with monkeypatch.context() as later:
        later.setattr(f"{module}.PICKLE_VERSION", 99)
        data = pickle.dumps(loaded)
    with pytest.raises(ValueError, match="format version 99"):
        pickle.loads(data)


def test_an_adapter_that_has_seen_nothing_keeps_its_settings_and_a_users_attributes():
    adapter = OpenCVSubtractor(30)
    adapter.camera = "door"
    copy = pickle.loads(pickle.dumps(adapter))
    assert (copy.getHistory(), copy.camera, copy.getBackgroundImage()) == (30, "door", None)

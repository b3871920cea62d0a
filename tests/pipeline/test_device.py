"""The command on a GPU, as far as a simulated one can show."""

import threading
from functools import partial
from unittest import mock

import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor, scan_video, separate_video
from rpca_torch.background import Solver
from rpca_torch.background.rendering import Renderer
from rpca_torch.camera import Warp, warp
from rpca_torch.cli.arguments import parse
from rpca_torch.errors import UsageError
from rpca_torch.log import Log
from rpca_torch.pipeline.devices import choose_device
from rpca_torch.pipeline.following import separate
from rpca_torch.pipeline.job import Job
from rpca_torch.pipeline.progress import ProgressListener
from rpca_torch.pipeline.region import Region
from rpca_torch.reading.opening import open_input
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.device import DEVICE, simulated_gpu
from tests.helpers.footage import levels_apart, lossless


def batches(video, flags, model, device, log):
    settings = parse([str(video), *flags]).settings
    solver, region = Solver(settings.delta or 0, settings.noise_norm), torch.ones(72, 96) > 0
    region[:, 80:] = False
    steering = ProgressListener(), threading.Event()
    job = partial(Job, open_input(str(video), settings), settings, solver, device, log, *steering)
    return separate(job(model, Region(region.to(device), region.to(device))))


def pictures(result):
    reduced = [result.masked.background, result.masked.mask] if result.masked else []
    return [*result.pictures.values(), *reduced]


def test_the_simulated_gpu_counts_what_would_wait():
    with simulated_gpu() as counts:
        values = torch.arange(4.0).to(DEVICE, non_blocking=True) * 2
        assert counts == {"uploads": 1, "waits": 0}
        assert (values.sum().item(), values[values > 2].cpu().tolist()) == (12, [4, 6])
        assert counts == {"uploads": 1, "downloads": 1, "waits": 3}
        with pytest.raises(RuntimeError, match="two devices"):
            values + torch.ones(4)


@pytest.mark.parametrize(
    ("shaken", "flags"),
    [
        (False, "--delta 0.01"),
        (True, "--foreground signed --delta 0.01 --noise-norm fro"),
        (False, "--scan"),
        (True, "--mask --foreground cutout"),
        (False, "--live --mask"),
    ],
)
def test_a_batch_goes_up_once_and_comes_down_once(shaken, flags, tmp_path):
    scene = render(24, background=lambda t, picture: np.roll(picture, shaken * (t % 3 - 1), 1))
    sizes = [1] * 24 if "--live" in flags else [64, 8]
    frames = np.concatenate([scene.frames] * (sum(sizes) // 24))
    video, cpu = lossless(tmp_path / "a.mkv", frames), torch.device("cpu")
    model = BackgroundSubtractor().fit(to_tensor(scene.frames)).model
    assert [view.is_fixed for view in model.views] == [not shaken]
    if "--live" in flags:
        model = None
    expected = list(batches(video, flags.split(), model, cpu, Log()))
    found, costs, switches = [], [], set()
    watched = mock.patch.object(Renderer, "__init__", autospec=True, side_effect=Renderer.__init__)
    with simulated_gpu() as counts, watched as switch:
        for batch in batches(video, flags.split(), model, DEVICE, Log()):
            found.append(batch)
            switches.add(switch.call_count)
            costs.append(+counts)
            counts.clear()
    assert [len(batch) for batch in found] == sizes
    # A model goes up with the first batch, and in a live run whenever it has changed.
    # A moving camera's poses go up beside the frames.
    unusual = [cost for cost in costs if cost != {"uploads": 1 + shaken, "downloads": 1}]
    assert len(unusual) == len(switches) < 6, unusual
    ours, theirs = (
        [pictures(result) for batch in each for result in batch] for each in (found, expected)
    )
    for kind in range(len(theirs[0])):
        assert levels_apart([each[kind] for each in ours], [each[kind] for each in theirs]) < 0.5


@pytest.fixture
def gpu(monkeypatch):
    """Runs that name the device "cuda" get the simulated one."""

    def choose(name, *arguments):
        return torch.device("cpu") if name == "cpu" else DEVICE

    monkeypatch.setattr("rpca_torch.pipeline.setup.choose_device", choose)
    return simulated_gpu


def filmed(camera):
    shifts = {"fixed": lambda t: 0, "shaken": lambda t: t % 3 - 1, "panning": lambda t: -2 * t}
    return render(12, background=lambda t, picture: np.roll(picture, shifts[camera](t), 1))


@pytest.mark.parametrize(
    ("camera", "options"),
    [
        ("fixed", {"stable": True, "roi": (0, 0, 80, 72)}),
        ("fixed", {"exact": True, "max_rank": 2, "delta": 1e-4}),
        ("fixed", {"live": True, "gray": True}),
        ("shaken", {"clean": True, "alpha": True}),
        ("panning", {"clean": True}),
        ("panning", {"live": True}),
    ],
)
def test_each_kind_of_run_gives_what_it_does_on_a_cpu(camera, options, gpu, tmp_path):
    video = lossless(tmp_path / "a.mkv", filmed(camera).frames)
    names = ["background", "foreground", *(name for name in ("clean", "alpha") if name in options)]
    expected = list(separate_video(video, device="cpu", **options))
    with gpu():
        results = list(separate_video(video, device="cuda", **options))
        assert {getattr(results[0], name).device for name in [*names, "mask"]} == {DEVICE}
        found = {n: [getattr(r, n).cpu().numpy() for r in results] for n in [*names, "mask"]}
    for name in names:
        assert levels_apart(found[name], [getattr(r, name).numpy() for r in expected]) < 0.5
    assert f_measure(found["mask"], np.stack([r.mask.numpy() for r in expected])) > 0.97


def test_a_scan_finds_the_same_event(scene, gpu, tmp_path):
    video = lossless(tmp_path / "a.mkv", scene.frames)
    with gpu():
        (found,) = scan_video(video, device="cuda")
    (expected,) = scan_video(video)
    with gpu() as counts:
        there = to_tensor(scene.frames).to(DEVICE)
        assert len(list(scan_video(there))) == counts["uploads"] == 1, "by default, on the CPU"
    assert found.start_seconds == pytest.approx(expected.start_seconds, abs=0.1)
    assert found.end_seconds == pytest.approx(expected.end_seconds, abs=0.1)


def test_frames_that_are_on_the_device_do_not_go_up_again(gpu):
    video = to_tensor(render(16, (400, 400), side=40).frames)
    model = BackgroundSubtractor().fit(video)
    with gpu() as counts:
        there, sent = video.to(DEVICE), []
        for frames in (video, there):
            before = counts.bytes_sent
            last = [*separate_video(frames, model=model, device="cuda")][-1].frame.cpu()
            sent.append(counts.bytes_sent - before)
            assert torch.equal(last, video[-1])
    assert sent[0] - sent[1] >= video.nbytes


def test_a_moved_background_is_as_sharp_as_on_a_cpu():
    image = np.random.default_rng(0).integers(0, 256, (40, 60, 3), np.uint8)
    moved = Warp(np.array([[1, 0.02, 0.25], [-0.02, 1, 0.25], [0, 0, 1]]))
    field = torch.from_numpy(moved.field((20, 30)))[None]
    found = warp.pulled(torch.from_numpy(image)[None], field, 40, 60, 2)[0].numpy()
    inner = np.s_[3:-3, 3:-3]
    assert levels_apart(found[inner], moved.pull(image, (40, 60), 2)[inner]) < 1.5


@pytest.mark.parametrize("camera", ["fixed", "shaken"])
def test_the_module_fits_and_steps_as_on_a_cpu_and_a_call_waits_for_nothing(camera):
    frames = to_tensor(filmed(camera).frames) / 255
    other = to_tensor(render(2, seed=1).frames) / 255

    def masks(subtractor, frames):
        subtractor.refit_patience_seconds = 60
        stepped = subtractor.step(frames[:10]).mask
        return torch.cat([stepped, subtractor.fit(frames).update(frames)(frames).mask])

    expected, subtractor = masks(BackgroundSubtractor(), frames), BackgroundSubtractor()
    with simulated_gpu() as counts:
        frames, other = frames.to(DEVICE), other.to(DEVICE)
        found = masks(subtractor, frames).cpu()
        counts.clear()
        subtractor(torch.cat([frames, other]))
        assert +counts == {"downloads": 1}
        with pytest.warns(UserWarning, match="another scene"):
            subtractor(255 * frames)
        with pytest.raises(ValueError, match=r"the call before this one, .* in 0\.\.1"):
            subtractor(frames)
    assert f_measure(found, expected.numpy()) > 0.97


def test_each_process_takes_its_own_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "3")
    for rank, index in enumerate([0, 1, 0]):
        monkeypatch.setenv("LOCAL_RANK", str(rank))
        assert choose_device("cuda", pytest.fail) == torch.device("cuda", index)
    with pytest.raises(UsageError, match="3 would share 2: lower --nproc-per-node"):
        choose_device("cuda", pytest.fail, exclusive=True)


@pytest.mark.parametrize(("version", "kind"), [("2.14.0", "cpu"), ("2.14.1", "mps")])
def test_a_torch_that_aborts_when_threads_share_mps_is_named(version, kind, monkeypatch):
    monkeypatch.setattr(torch.mps, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)(version))
    warnings = []
    assert choose_device("mps", warnings.append).type == kind
    assert ["upgrade torch" in warning for warning in warnings] == [True] * (kind == "cpu")

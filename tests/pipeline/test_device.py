"""The command on a GPU, as far as a simulated one can show."""

import threading
from functools import partial
from unittest import mock

import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor
from rpca_torch.background import Solver
from rpca_torch.background.rendering import Renderer
from rpca_torch.cli.arguments import parse
from rpca_torch.errors import UsageError
from rpca_torch.log import Log
from rpca_torch.pipeline.devices import choose_device
from rpca_torch.pipeline.following import separate
from rpca_torch.pipeline.job import Job
from rpca_torch.pipeline.progress import ProgressListener
from rpca_torch.pipeline.region import Region
from rpca_torch.reading.opening import open_input
from scripts.footage.scenes import render, to_tensor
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
def test_a_batch_goes_up_once_and_comes_down_once(shaken, flags, tmp_path, monkeypatch):
    scene = render(24, background=lambda t, picture: np.roll(picture, shaken * (t % 3 - 1), 1))
    video, cpu = lossless(tmp_path / "a.mkv", scene.frames), torch.device("cpu")
    model = BackgroundSubtractor().fit(to_tensor(scene.frames)).model
    assert [view.is_fixed for view in model.views] == [not shaken]
    model, size = (None, 1) if "--live" in flags else (model, 8)
    expected = list(batches(video, flags.split(), model, cpu, Log()))
    monkeypatch.setattr(torch.cuda, "current_stream", mock.Mock())
    found, costs, switches = [], [], set()
    watched = mock.patch.object(Renderer, "__init__", autospec=True, side_effect=Renderer.__init__)
    with simulated_gpu() as counts, watched as switch:
        for batch in batches(video, flags.split(), model, DEVICE, Log()):
            found.append(batch)
            switches.add(switch.call_count)
            costs.append(+counts)
            counts.clear()
    assert [len(batch) for batch in found] == [size] * (24 // size)
    # A model goes up with the first batch, and in a live run whenever it has changed.
    # A moving camera's poses go up beside the frames.
    unusual = [cost for cost in costs if cost != {"uploads": 1 + shaken, "downloads": 1}]
    assert len(unusual) == len(switches) < 6, unusual
    ours, theirs = (
        [pictures(result) for batch in each for result in batch] for each in (found, expected)
    )
    for kind in range(len(theirs[0])):
        assert levels_apart([each[kind] for each in ours], [each[kind] for each in theirs]) < 0.5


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

"""Windows, macOS, a Raspberry Pi and GPUs, each as a mock of what it does differently."""

import ctypes
import signal
import sys
import threading
import time
import tomllib
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import cv2
import pytest
import torch
import torch.distributed as dist

from rpca_torch.cli import signals
from rpca_torch.cli.torchrun import Cluster
from rpca_torch.errors import UsageError
from rpca_torch.pipeline.memory import ExactBudget
from rpca_torch.pipeline.setup import Setup
from rpca_torch.reading.inputs import find_inputs
from rpca_torch.reading.opening import open_input
from rpca_torch.settings import Settings
from rpca_torch.writing import stems
from tests.helpers.footage import Result, decode, leave_outputs, outcomes, rows


def test_a_gpu_that_torch_has_no_code_for_gives_way_to_the_cpu(clip, monkeypatch):
    def ones(*size, device=None, real=torch.ones, **options):
        if str(device).startswith("cuda"):
            raise RuntimeError("CUDA error: no kernel image is available\nPages of advice")
        return real(*size, device=device, **options)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", ones)
    result = Result(clip, "--end", 0.3)
    assert result.summary["settings"]["device"] == "cpu"
    assert "too old" in result.warnings
    assert result.warnings.endswith("no kernel image is available")


def test_a_scan_leaves_the_gpu_alone_unless_it_is_named(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", lambda *size, device: torch.zeros(size))
    solved = []
    monkeypatch.setattr(torch.linalg, "eigh", solved.append)
    runs = [{"scan": True}, {"scan": True, "device": "cuda"}, {"scan": True, "mask": True}, {}]
    assert [Setup(Settings(**run)).device.type for run in runs] == ["cpu", "cuda", "cuda", "cuda"]
    assert not solved
    Setup(Settings(live=True, cameras=2))
    assert len(solved) == 1, "the linear algebra is loaded before the cameras' threads start"


def test_exact_counts_torchs_cache_as_free(clip, monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (2**20, 2**33))
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 2**20)
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 2**28)
    budget = ExactBudget(open_input(str(clip), Settings()), None, torch.device("cuda", 0), 1)
    budget.check(500)
    with pytest.raises(OSError, match=r"but 0\.2 GiB is available"):
        budget.check(700)


def test_processes_that_share_out_files_need_no_nccl(monkeypatch):
    backends = []
    monkeypatch.setenv("WORLD_SIZE", "2")
    monkeypatch.setenv("RANK", "0")
    monkeypatch.setattr(torch.cuda, "set_device", lambda device: None)
    monkeypatch.setattr(dist, "init_process_group", lambda name, timeout: backends.append(name))
    monkeypatch.setattr(dist, "get_rank", lambda group: 0)
    monkeypatch.setattr(dist, "get_world_size", lambda group: 2)
    monkeypatch.setattr(dist, "is_nccl_available", lambda: False)
    Cluster.join(torch.device("cuda", 0), shares_pixels=False)
    assert backends == ["gloo"]
    with pytest.raises(UsageError, match="needs NCCL: use --device cpu"):
        Cluster.join(torch.device("cuda", 0), shares_pixels=True)


@pytest.mark.parametrize(("name", "fixed"), [("torch", (2, 10)), ("transformers", (5, 5))])
def test_no_release_is_allowed_that_runs_code_from_a_model_file(name, fixed):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["labels"]
    least = dict(requirement.split(">=") for requirement in requirements)[name]
    assert tuple(map(int, least.split("."))) >= fixed


@pytest.mark.parametrize("version", ["4.57.3", "5.4.0"])
def test_such_a_release_loads_no_model_if_it_is_installed_anyway(version, clip, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", SimpleNamespace(__version__=version))
    with pytest.raises(UsageError, match=r'pip install "transformers>=5\.5"'):
        outcomes(clip, "--scan", "--labels", "-o", clip.parent)


def test_an_output_that_is_open_in_another_program_loses_nothing(clip, tmp_path, monkeypatch):
    def replace(draft, final, real=Path.replace):
        if final in locked:
            raise PermissionError(13, "Access is denied", str(draft))
        return real(draft, final)

    locked = [tmp_path / "clip.events.csv", tmp_path / "clip.background.mp4"]
    leave_outputs(tmp_path, "clip", "events.csv", "background.mp4")
    monkeypatch.setattr(Path, "replace", replace)
    (outcome,) = outcomes(clip, "-o", tmp_path, "--events", "--overwrite")
    assert f"{locked[0]} could not be replaced, so the new one is clip.events.new.csv" in str(
        outcome.error
    )
    assert [path.read_text() for path in locked] == ["of an earlier run"] * 2
    assert len(rows(tmp_path / "clip.events.new.csv")) == 1
    for name in ("clip.background.new.mp4", "clip.foreground.mp4"):
        assert len(decode(tmp_path / name)) == 48
    assert find_inputs([str(tmp_path)]) == [str(clip)]


def test_equal_names_on_two_drives():
    inputs = [r"D:\DCIM\0001.mp4", r"E:\DCIM\0001.mp4", r"\\nas\cams\0001.mp4"]
    expected = ["D-DCIM-0001", "E-DCIM-0001", "nas-cams-0001"]
    assert stems.distinct_stems([*map(PureWindowsPath, inputs)]) == expected


def test_closing_the_console_on_windows_stops_a_live_run_and_waits_for_it(monkeypatch):
    handlers, stop, finished = [], threading.Event(), threading.Event()
    kernel = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, add: handlers.append(handler))
    monkeypatch.setattr(signals, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(signals, "time", SimpleNamespace(sleep=finished.wait))
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    earlier = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)}
    try:
        signals.on_signals(stop, lambda: True)
        assert not handlers[0](0), "Ctrl-C is left to Python"
        closing = threading.Thread(target=handlers[0], args=(2,))
        closing.start()
        deadline = time.monotonic() + 30
        while not stop.is_set() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert stop.is_set()
        assert closing.is_alive()
    finally:
        finished.set()
        for number, handler in earlier.items():
            signal.signal(number, handler)


@pytest.mark.parametrize(
    ("system", "opens", "advice"),
    [("darwin", False, "Privacy & Security > Camera"), ("linux", True, "rpicam-vid")],
)
def test_a_camera_that_gives_nothing_says_what_to_do(system, opens, advice, tmp_path, monkeypatch):
    def capture(device, backend):
        threads.append(threading.current_thread())
        read = lambda: (False, None)  # noqa: E731
        return SimpleNamespace(isOpened=lambda: opens, get=lambda key: 30, read=read, release=list)

    threads = []
    monkeypatch.setattr(cv2, "VideoCapture", capture)
    monkeypatch.setattr("rpca_torch.reading.live.camera.sys", SimpleNamespace(platform=system))
    (outcome,) = outcomes("--live", 0, "-o", tmp_path)
    assert advice in str(outcome.error)
    assert system != "darwin" or threads[0] is threading.main_thread()

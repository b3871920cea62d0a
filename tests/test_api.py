"""`separate_video` and `scan_video`."""

import gc
import inspect
import subprocess
import sys
import threading
from dataclasses import asdict, dataclass

import numpy as np
import psutil
import pytest
import torch
from torchvision import tv_tensors

from rpca_torch import api, read_video, scan_video, separate_video
from rpca_torch.activity import Moment
from rpca_torch.background import Solver
from rpca_torch.limits import Limits
from rpca_torch.log import Log
from rpca_torch.pipeline import results
from rpca_torch.pipeline.following import separate
from rpca_torch.pipeline.job import Job
from rpca_torch.pipeline.progress import ProgressListener
from rpca_torch.reading.opening import open_input
from rpca_torch.reading.tensor import GivenFrames
from rpca_torch.settings import Settings
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.camera import serve
from tests.helpers.device import DEVICE, simulated_gpu
from tests.helpers.footage import SAMPLE, Result, encode, lossless, rows
from tests.helpers.recordings import numbered, record


@pytest.fixture(scope="module")
def visit():
    return render(40, (48, 64), side=10, where=lambda t: (20, 4 * t - 80) if 20 <= t < 32 else None)


def stacked(results, name):
    return torch.stack([getattr(result, name) for result in results]).permute(0, 2, 3, 1).numpy()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "--live --gray --start 0.2 --delta 0.01",
            {"live": True, "gray": True, "start": "0:0.2", "delta": 0.01},
        ),
        (
            "--scale 1.5 --foreground cutout --roi 0,0 40,0 40,47 0,47",
            {"scale": 1.5, "foreground": "cutout", "roi": [(0, 0), (40, 0), (40, 47), (0, 47)]},
        ),
    ],
)
def test_the_results_are_the_commands(flags, options, visit, tmp_path):
    video = encode(tmp_path / "cam_20260304_220000.mp4", visit.frames)
    command = Result(video, "--mask", "--boxes", "--lossless", *flags.split())
    results = list(separate_video(video, **options))
    assert [result.index for result in results] == list(range(command.summary["frames"]))
    for name in ("background", "foreground"):
        assert (stacked(results, name) == command[name]).all()
    assert (stacked(results, "mask")[..., 0] == (command["mask"] > 0)).all()
    boxes = [
        [r.index, round(r.seconds, 3), number, left, top, right - left, bottom - top]
        for r in results
        for number, (left, top, right, bottom) in zip(r.ids.tolist(), r.boxes.tolist(), strict=True)
    ]
    assert boxes == [[*map(float, row.values())][:7] for row in rows(command.paths["boxes"])] != []
    scanned = Result(video, "--scan", *flags.split(), out=tmp_path)
    (event,), (row,) = scan_video(video, **options), rows(scanned.paths["events"])
    assert event.file == str(video)
    for name, cell in row.items():
        value = asdict(event)[name]
        if name.endswith("_time"):
            assert value.isoformat("T", "milliseconds") == cell
        elif isinstance(value, str):
            assert value == cell
        else:
            assert value == pytest.approx(float(cell), abs=0.001)


def test_a_tensor_is_separated_as_its_file_is_and_the_results_are_the_callers(visit, tmp_path):
    video = lossless(tmp_path / "a.mkv", visit.frames)
    expected, results = list(separate_video(video)), []
    for result in separate_video(read_video(video) / 255):
        assert torch.equal(result.background, expected[result.index].background)
        assert torch.equal(result.frame, to_tensor(visit.frames)[result.index])
        result.background.zero_()
        result.frame.zero_()
        results.append(result)
    assert f_measure(stacked(results, "mask"), visit.masks) > 0.9
    boxes = results[25].boxes
    assert (boxes.format, boxes.canvas_size) == (tv_tensors.BoundingBoxFormat.XYXY, (48, 64))
    rows, columns = results[25].mask[0].nonzero().T.tolist()
    assert boxes.tolist() == [[min(columns), min(rows), max(columns) + 1, max(rows) + 1]]
    assert boxes[0].tolist() == pytest.approx([20, 20, 30, 30], abs=1)
    assert results[0].boxes.shape == (0, 4)
    assert (results[0].mask.dtype, results[0].mask.shape) == (torch.bool, (1, 48, 64))


def test_every_flag_that_concerns_no_file_is_a_documented_keyword():
    of_files = "output overwrite skip_existing lossless compare mask events scan boxes clips mute"
    of_files += " pad annotate still report save_model cameras waits_at_start tells_starts limits"
    of_files += " digest max_disk"
    defaults = {k: v for k, v in vars(Settings()).items() if k not in of_files.split()}
    defaults |= {"on_event": None, "reconnect": None}  # to give one means something
    for function in separate_video, scan_video:
        keywords = dict(list(inspect.signature(function).parameters.items())[1:])
        assert {k: p.default or None for k, p in keywords.items()} == {
            k: v or None for k, v in defaults.items()
        }
        assert all(
            f"{name}:" in function.__doc__ or f"{name}," in function.__doc__ for name in keywords
        )


@pytest.mark.parametrize(
    ("video", "options", "message"),
    [
        ("a.mp4", {"scale": 0}, "scale: must be a finite number above 0"),
        ("a.mp4", {"min_area": 0.5}, "min_area: must be a whole number"),
        ("a.mp4", {"svd": "fast"}, "svd: must be one of"),
        ("a.mp4", {"roi": [(0, 0), (9, 9)]}, "roi: must be an image, or three or more corners"),
        ("a.mp4", {"live": True, "exact": True}, "cannot be used with"),
        (torch.zeros(9, 24, 32, 3), {}, "1 or 3 channels"),
        (torch.full((9, 3, 8, 8), 200.0), {}, "divide 0..255 by 255"),
    ],
)
def test_a_wrong_argument_is_refused_at_once(video, options, message):
    with pytest.raises(ValueError, match=message):
        separate_video(video, **options)


@pytest.mark.parametrize("name", ["clean", "alpha"])
def test_a_scan_refuses_at_once_to_make_pictures(name):
    with pytest.raises(ValueError, match=rf"write separate_video\(video, {name}=True\)"):
        scan_video("a.mp4", **{name: True})
    scan_video("a.mp4", clean=False, alpha=False).close()


def test_problems_are_warnings_and_exceptions_and_nothing_is_printed(visit, tmp_path, capfd):
    missing = scan_video(tmp_path / "none.mp4")
    with pytest.raises(OSError, match="no such file"):
        next(missing)
    data = encode(tmp_path / "b.mkv", visit.frames).read_bytes()
    (tmp_path / "b.mkv").write_bytes(data[: len(data) * 9 // 10])
    (tmp_path / "a.mp4").touch()
    events, before = [], set(tmp_path.iterdir())
    with (
        pytest.warns(UserWarning, match="empty|cut short") as caught,
        pytest.raises(OSError, match="empty"),
    ):
        events.extend(scan_video(tmp_path))
    assert [warning.filename for warning in caught] == [__file__] * 2
    assert [event.start_frame for event in events] == [20]
    assert (capfd.readouterr(), set(tmp_path.iterdir())) == (("", ""), before)


@dataclass(frozen=True)
class WithLittleRoom(Settings):
    """Most of a recording's frames are still to be decoded when the first results come."""

    limits: Limits = Limits(key_frame_bytes=2**20, whole_recording_bytes=0)  # noqa: RUF009


@pytest.mark.parametrize("kind", ["file", "live", "stream", "cameras"])
def test_leaving_early_ends_every_thread_and_releases_the_input(kind, tmp_path, monkeypatch):
    def camera():
        data = video.read_bytes()
        for at in range(0, len(data), 1880):
            yield from (data[at : at + 1880], 0.002)

    def held():
        process = psutil.Process()
        sockets = getattr(process, "net_connections", None) or process.connections  # psutil 5
        connections = [c for c in sockets() if c.raddr[1:] == (port,)]
        threads = {t for t in threading.enumerate() if "process_request" not in t.name}
        return (
            threads,
            [file for file in process.open_files() if "a.ts" in file.path],
            [c for c in connections if c.fd > 0],
        )

    video = record(tmp_path / "a.ts", numbered(900), g="10", preset="ultrafast")
    monkeypatch.setattr("rpca_torch.options.Settings", WithLittleRoom)
    with serve(camera(), camera()) as url:
        port = int(url.rpartition(":")[2].partition("/")[0])
        given, before = {"stream": url, "cameras": [url, f"{url}2"]}.get(kind, video), held()
        gc.disable()
        try:
            for result in separate_video(given, live=kind != "file"):
                if result.index == 4:
                    assert held() != before
                    break
            assert held() == before
        finally:
            gc.enable()


def test_python_exits_in_good_order_with_a_loop_left_open():
    code = f"""import rpca_torch
frames = rpca_torch.separate_video({str(SAMPLE)!r}, scale=0.5)
next(frames)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


class Starts(torch.utils.data.IterableDataset):
    def __init__(self, video):
        self.video = video

    def __iter__(self):
        return (result for result in separate_video(self.video) if len(result.ids))


def test_it_works_in_a_data_loaders_worker(visit, tmp_path):
    frames = Starts(lossless(tmp_path / "a.mkv", visit.frames))
    loader = torch.utils.data.DataLoader(frames, None, num_workers=1, timeout=120)
    assert [result.index for result in loader] == list(range(20, 32))


def test_on_a_gpu_the_tensors_stay_there(visit):
    settings, video = Settings(live=True, mask=True), to_tensor(visit.frames[:3])
    reader = open_input(GivenFrames("the tensor", video, video[0]), settings)
    job = Job(reader, settings, Solver(), DEVICE, Log(), ProgressListener(), threading.Event())
    with simulated_gpu() as counts:
        for index, (separated,) in enumerate(separate(job)):
            counts.clear()
            found = results.Result(
                Moment(index, index / 25), (), None, separated.background, separated
            )
            result = api.describe_frame(found, job)
            pictures = result.frame, result.background, result.foreground, result.mask
            assert {tensor.device for tensor in (*pictures, result.boxes, result.ids)} == {DEVICE}
            assert counts["uploads"] == 1, "the boxes, and no picture"
        assert np.array_equal(result.frame.cpu(), video[2])

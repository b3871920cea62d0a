"""The command as a process: its messages, its exit status, and how it ends."""

import http.server
import json
import re
import resource
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import pytest

from scripts.footage.scenes import f_measure, render
from tests.helpers.footage import COMMAND, SAMPLE, command, decode, encode
from tests.helpers.processes import Command


def one_line(result, status):
    assert result.returncode == status, result.stderr
    (line,) = result.stderr.splitlines()
    return line


def start_writing(folder, *arguments):
    """Start the command, and wait until it has begun its outputs."""
    process = Command(*arguments, "-o", folder)
    deadline = time.monotonic() + 90
    while not list(folder.glob(".*.partial")):
        assert process.is_running()
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return process


@pytest.mark.parametrize(
    "flags", ["--help", "a --device abacus", "a --roi 1,2", "a --model none.pt", "a --exact --live"]
)
def test_help_and_mistakes_need_no_torch(flags):
    line = [sys.executable, "-X", "importtime", *COMMAND[1:], *flags.split()]
    result = subprocess.run(line, capture_output=True, text=True)
    assert "examples:" in result.stdout if flags == "--help" else result.returncode == 2
    assert " argparse\n" in result.stderr
    assert " torch\n" not in result.stderr


def test_only_writing_imports_av():
    names = "OpenCVSubtractor, BackgroundSubtractor, RobustPCA, read_video"
    loaded = "{'av', 'torchvision'} & {*sys.modules}"
    code = f"import sys; from rpca_torch import {names}; print({loaded})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--delta -1e-4", "not negative"),
        ("--delta nan", "finite"),
        ("--start 5 --end 0:02", "after --start"),
        ("-o clean.mp4", "-o clean.mp4/"),
        ("--scale 0", "above 0"),
        ("--fps 30/0", "30000/1001"),
        ("--min-area 0.5", "whole number"),
        ("--max-memory lots", "4G"),
        ("--exact --live", "cannot be used with"),
        ("--device cuda:99", "not available"),
        ("--device abacus", "unknown device"),
        ("--wrong rtsp://me:hunter2@127.0.0.1/", "--wrong"),
    ],
)
def test_wrong_arguments(flags, message, tmp_path):
    line = one_line(command(SAMPLE, *flags.split(), cwd=tmp_path), 2)
    assert message in line
    assert "hunter2" not in line
    assert not list(tmp_path.iterdir())


def test_a_batch_goes_on_past_a_bad_file(clip, tmp_path):
    (bad := tmp_path / "bad.mp4").write_bytes(SAMPLE.read_bytes()[:100])
    result = command(bad, clip, "--stable", cwd=tmp_path)
    assert "bad.mp4" in one_line(result, 1)
    assert f"1 done, 0 skipped, 1 failed\n  failed: {bad}" in result.stdout
    assert "estimated from the noise" in result.stdout
    assert len(decode(tmp_path / "clip.foreground.mp4")) == 48


def test_the_figures_say_what_they_are_of(clip, tmp_path):
    flags = "--sparse-weight", 0.0005, "--end", 0.5, "--workers", 1, "--overwrite"
    told = command(clip, clip, *flags, cwd=tmp_path).stdout
    assert told.count("hardly matters without --exact") == 1
    assert re.search(r"PCP on a sample, \d+ values of \d+ key frames: rank 0", told)
    told = command(clip, *flags, "--exact", cwd=tmp_path).stdout
    assert "hardly matters" not in told
    assert f"PCP on all {72 * 96 * 3} values of 13 frames: rank" in told


def test_a_batch_goes_on_when_nobody_reads_its_messages(clip, tmp_path):
    with subprocess.Popen([*COMMAND, clip, clip], stdout=subprocess.PIPE, cwd=tmp_path) as process:
        process.stdout.close()
        assert process.wait(120) == 0
    assert len(list(tmp_path.glob("*.json"))) == 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_earlier_results(number, tmp_path):
    (earlier := tmp_path / "street.background.mp4").write_text("earlier")
    process = start_writing(tmp_path, SAMPLE, "--overwrite")
    process.send_signal(number)
    result = process.wait()
    assert earlier.read_text() == "earlier"
    assert [*tmp_path.glob("[!.]*")] == [earlier]
    if number == signal.SIGINT:
        one_line(result, 130)
        assert not list(tmp_path.glob(".*"))
    else:
        result = command(SAMPLE, "--overwrite", "--end", 0.2, "-q", cwd=tmp_path)
        assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
        assert [path.name for path in tmp_path.glob(".*")] == [".rpca-video"]


def test_a_failed_write_leaves_nothing(clip, tmp_path):
    fill_up = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (20_000, 20_000))
    result = command(clip, "--lossless", "-o", tmp_path / "out", prepare=fill_up)
    assert "cannot be written" in one_line(result, 1)
    assert not (tmp_path / "out").exists()


def test_live_from_a_pipe_finishes_its_files_on_ctrl_c(tmp_path):
    data = encode(tmp_path / "a.mkv", render(200).frames, "mjpeg", "yuvj420p").read_bytes()
    line = [*COMMAND, "--live", "-", "-o", tmp_path]
    with subprocess.Popen(line, stdin=subprocess.PIPE) as process:
        process.stdin.write(data[: len(data) * 9 // 10])  # and then the camera falls silent
        process.stdin.flush()
        deadline = time.monotonic() + 90
        while not list(tmp_path.glob(".*.partial")) and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    frames = json.loads((tmp_path / "stdin.json").read_text())["frames"]
    assert len(decode(tmp_path / "stdin.background.mp4")) == frames > 0


def test_live_from_a_url_keeps_its_password(tmp_path):
    scene = render(where=lambda t: (20, t) if t > 12 else None)
    data = encode(tmp_path / "a.ts", scene.frames).read_bytes()

    class Camera(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(data)

    with http.server.HTTPServer(("127.0.0.1", 0), Camera) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://me:hunter2@127.0.0.1:{server.server_port}/feed?pwd=hunter2"
        result = command("--live", url, "--mask", "--report", "--debug", "-o", tmp_path / "out")
        server.shutdown()
    assert result.returncode == 0, result.stderr
    assert "hunter2" not in result.stdout + result.stderr
    for path in filter(Path.is_file, (tmp_path / "out").rglob("*")):
        assert b"hunter2" not in path.name.encode() + path.read_bytes()
    (mask,) = tmp_path.glob("out/*.mask.mkv")
    assert f_measure(decode(mask, "gray"), scene.masks) > 0.85

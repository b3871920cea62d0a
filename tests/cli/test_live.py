"""Live runs that end badly, or fall behind, with a camera on the loopback address."""

import json
import resource
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial

import av
import pytest
import torch

from rpca_torch.cli.arguments import parse
from rpca_torch.cli.batch import BatchRun
from rpca_torch.cli.console import Console
from rpca_torch.limits import Limits
from rpca_torch.pipeline import memory
from rpca_torch.pipeline.separating import separating
from rpca_torch.reading.addresses import redact
from rpca_torch.reading.opening import open_input
from rpca_torch.settings import Settings
from scripts.footage.scenes import render
from tests.helpers.camera import MULTIPART, paced, serve, serve_site
from tests.helpers.footage import (
    COMMAND,
    Result,
    batch_run,
    command,
    encode,
    lossless,
    outcomes,
    rows,
)
from tests.helpers.processes import Command


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    """40 s at 5 frames a second, in which something passes at 4, 14, 24 and 34 s."""
    scene = render(200, where=lambda t: (20, 8 * (t % 50 - 20)) if 20 <= t % 50 < 30 else None)
    return encode(tmp_path_factory.mktemp("live") / "a.ts", scene.frames, rate=5).read_bytes()


def playable_seconds(path):
    seconds = 0.0
    with av.open(path) as video:
        try:
            for frame in video.decode(video=0):
                seconds = frame.time
        except av.FFmpegError:  # the last fragment may be torn
            pass
    return seconds


def starts(folder):
    return [
        round(float(row["start_seconds"])) for t in folder.glob("*.events.csv") for row in rows(t)
    ]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGHUP])
def test_a_kill_or_a_closed_terminal_loses_next_to_nothing(number, stream, tmp_path):
    with serve([stream, 120]) as url:
        line = [*COMMAND, "--live", url, "--events", "--boxes", "--clips", "--mask", "-o", tmp_path]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        heed = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # even under nohup
        with subprocess.Popen(line, preexec_fn=heed, **pipes) as process:
            deadline = time.monotonic() + 90
            while len(starts(tmp_path)) < 4 and time.monotonic() < deadline:
                time.sleep(0.02)
            process.stdout.close()
            process.stderr.close()
            process.send_signal(number)
            assert process.wait(60) == (0 if number == signal.SIGHUP else -number)
    assert starts(tmp_path) == [4, 14, 24, 34]
    for ending in ("background.mp4", "foreground.mp4", "mask.mkv"):
        assert playable_seconds(*tmp_path.glob(f"*.{ending}")) > 31
    for clip in (1, 2, 3):  # the kill may find the fourth half-written, or its hidden copy
        assert playable_seconds(*tmp_path.glob(f"*.clip-000{clip}.mp4")) > 4
    assert float(rows(*tmp_path.glob("*.boxes.csv"))[-1]["seconds"]) == pytest.approx(35.8)


def test_an_event_just_before_an_outage_is_written_during_it(tmp_path):
    def camera():
        yield encode(tmp_path / "a.ts", scene.frames, rate=5).read_bytes()
        deadline = time.monotonic() + 60
        while not (starts(tmp_path) and clip_seconds() > 2) and time.monotonic() < deadline:
            time.sleep(0.05)
        seen.extend([starts(tmp_path), clip_seconds()])

    def clip_seconds():
        with suppress(av.FFmpegError):  # it has no header yet, or is just being replaced
            return min(map(playable_seconds, tmp_path.glob("*.clip-*.mp4")), default=0)
        return 0

    scene, seen = render(50, where=lambda t: (20, 8 * (t - 40)) if t >= 40 else None), []
    with serve(camera()) as url:
        outcomes(
            "--live",
            url,
            "--scan",
            "--clips",
            "--reconnect",
            0,
            "-o",
            tmp_path,
            limits=Limits(silence_seconds=0),
        )
    assert seen[0] == [8]
    assert seen[1] > 2


def test_a_full_disk_keeps_what_was_written(stream, tmp_path):
    fill_up = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (700_000, 700_000))
    with serve([stream, 120]) as url:
        result = command("--live", url, "--events", "--lossless", "-o", tmp_path, prepare=fill_up)
    assert result.returncode == 1
    assert "cannot be written" in result.stderr.splitlines()[-1]
    summary = json.loads(next(tmp_path.glob("*.json")).read_text())
    reached = summary["frames"] / 5
    assert 15 < reached < 40
    assert starts(tmp_path) == [start for start in (4, 14, 24, 34) if start + 0.6 < reached]
    assert all(playable_seconds(video) > reached - 5 for video in tmp_path.glob("*.mkv"))


def test_a_stream_that_never_returns_fails_with_its_files_whole(stream, tmp_path):
    with serve([stream]) as url:
        (outcome,) = outcomes(
            "--live", url, "--scan", "--report", "--reconnect", 0.1, "-o", tmp_path
        )
    summary = json.loads(next(tmp_path.glob("*.json")).read_text())
    assert str(outcome.error) in summary["warnings"][-1]
    assert (summary["frames"], summary["dropped_frames"], len(summary["outputs"])) == (200, 0, 13)
    assert starts(tmp_path) == [4, 14, 24, 34]
    first = rows(*tmp_path.glob("*.events.csv"))[0]
    began = datetime.fromisoformat(first["start_time"]).timestamp() - float(first["start_seconds"])
    assert time.time() - 60 < began < time.time()


def test_cameras_run_side_by_side_and_none_holds_up_the_rest(tmp_path, monkeypatch):
    def waiting():
        """It stalls in the middle until the other has finished."""
        yield data[: len(data) * 3 // 4]
        deadline = time.monotonic() + 60
        while len(done) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        finished.extend(tmp_path.glob("*.json"))
        yield data[len(data) * 3 // 4 :]

    def respond(path):
        chunks = {"/1": waiting(), "/3": [data]}.get(path)
        return (200, {"Content-Length": len(data)}, chunks) if chunks else (404, {}, [])

    scene, finished = render(50, where=lambda t: (20, 8 * (t - 20)) if 20 <= t < 30 else None), []
    data = encode(tmp_path / "a.ts", scene.frames, rate=5).read_bytes()
    with serve_site(respond) as site:
        urls = [f"{site}/{number}" for number in "123"]
        request = parse(["--live", *urls, "--scan", "-o", str(tmp_path)])
        done = []
        done.extend(BatchRun(urls, request.settings, Console(quiet=True), request.many).run())
    assert [(o.name, o.error is None) for o in done] == [
        (redact(urls[n]), n != 1) for n in (1, 2, 0)
    ]
    assert len(finished) == 1
    assert starts(tmp_path) == [4, 4]


def test_cameras_share_the_memory_budget(clip):
    reader, settings = (
        open_input(str(clip), Settings(scale=8)),
        Settings(live=True, max_memory=2**30),
    )
    cpu = torch.device("cpu")
    alone, shared = (memory.plan(reader, replace(settings, cameras=n), cpu) for n in (1, 2))
    assert shared.key_frames < alone.key_frames
    with pytest.raises(OSError, match="each of 9 cameras"):
        memory.plan(reader, replace(settings, cameras=9), cpu)


def test_a_run_that_does_not_fit_in_memory_leaves_earlier_outputs_alone(clip, tmp_path):
    (earlier := tmp_path / "clip.events.csv").write_text("earlier")
    (outcome,) = outcomes(
        clip, "--live", "--scan", "--overwrite", "--max-memory", "1M", "-o", tmp_path
    )
    assert "--max-memory" in str(outcome.error)
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize("grace", [0.0, 30.0])
def test_frames_are_dropped_only_when_we_are_far_behind(grace, tmp_path, monkeypatch):
    def slowly(*arguments, separate=separating.compose, **options):
        time.sleep(0.05)
        return separate(*arguments, **options)

    monkeypatch.setattr(separating, "compose", slowly)
    with serve(paced(render(100).frames, 80), headers=MULTIPART) as url:
        outcomes(
            "--live",
            url,
            "--scan",
            "--reconnect",
            0,
            "-o",
            tmp_path,
            limits=Limits(backlog_frames=4, grace_seconds=grace),
        )
    summary = json.loads(next(tmp_path.glob("*.json")).read_text())
    assert (summary["dropped_frames"] > 0) == (not grace)
    assert summary["frames"] + summary["dropped_frames"] == 100
    assert sum("cannot keep up" in warning for warning in summary["warnings"]) == (not grace)


@pytest.mark.parametrize("seconds", [0.0, 60.0], ids=["counted", "finished"])
def test_what_has_arrived_at_a_stop_is_finished_or_counted(seconds, tmp_path, monkeypatch):
    def held_up(*arguments, separate=separating.compose, **options):
        assert batch.stop.wait(60)
        return separate(*arguments, **options)

    def camera():
        yield from paced(render(60).frames, 100)
        yield 0.5
        batch.stop.set()
        yield 60

    monkeypatch.setattr(separating, "compose", held_up)
    with serve(camera(), headers=MULTIPART) as url:
        limits = Limits(backlog_frames=4, finish_seconds=seconds)
        batch = batch_run("--live", url, "--scan", "-o", tmp_path, limits=limits)
        ((_, summary, error),) = batch.run()
    assert (error, summary["frames"] + summary["dropped_frames"]) == (None, 60)
    assert bool(summary["dropped_frames"]) == bool(summary["warnings"]) == (not seconds)


def test_a_long_run_keeps_only_the_latest_of_everything(tmp_path):
    scene = render(120, where=lambda t: (20, 8 * (t % 30 - 10)) if 10 <= t % 30 < 18 else None)
    result = Result(
        lossless(tmp_path / "a.mkv", scene.frames),
        "--live",
        "--scan",
        "--report",
        "--max-gap",
        0.5,
        limits=Limits(kept_entries=2, kept_live_fits=2),
    )
    assert (len(result.summary["fits"]), len(rows(result.paths["events"]))) == (2, 4)
    assert "4 events, of which the last 2 are shown" in result.paths["report"].read_text()


def test_a_live_run_that_makes_masks_prints_its_events(tmp_path):
    video = encode(tmp_path / "a.mp4", render().frames)
    done = Command(video, "--live", "--mask", "-o", tmp_path / "out").wait()
    assert "event at " in done.stdout + done.stderr

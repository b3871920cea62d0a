"""Sharing a batch or a long scan out among processes changes nothing but the time."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pytest

from rpca_torch.cli.launching import Spawner
from rpca_torch.cli.processes import in_processes, serve
from rpca_torch.pipeline.progress import ProgressListener, in_turn
from scripts.footage.scenes import render
from tests.helpers.footage import (
    COMMAND,
    SAMPLE,
    SHORT_SEGMENTS,
    batch_run,
    decode,
    encode,
    long_recording,
)
from tests.helpers.processes import Command


class Counting(ProgressListener):
    frames = open_inputs = 0

    def begin(self, name, total):
        self.open_inputs += 1

    def end(self):
        self.open_inputs -= 1

    def advance(self, frames):
        self.frames += frames


def wait_for(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def after_a_helper(function, parent, mark, task, progress):
    """The parent would be done with such small tasks before a helper has started."""
    if os.getpid() == parent:
        wait_for(mark.exists)
    mark.touch()
    return function(task, progress)


def with_a_helper(folder, function, tasks, progress, workers):
    if workers > 1:
        function = partial(after_a_helper, function, os.getpid(), folder / "helped")
    return in_processes(Spawner(serve), function, tasks, progress, workers)


def run(inputs, flags, out, mapper, workers):
    progress = Counting()
    options = {"progress": progress, "mapper": mapper, "workers": workers, "limits": SHORT_SEGMENTS}
    batch = batch_run(*inputs, "-o", out, *flags, **options)
    return list(batch.run()), progress


def spawned_by(pid):
    return [each for each in psutil.Process(pid).children() if "spawn_main" in str(each.cmdline())]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def copies_of_the_sample(folder, count):
    folder.mkdir()
    for index in range(count):
        (folder / f"{index}.mp4").write_bytes(SAMPLE.read_bytes())
    return folder


def contents(folder):
    files = {path.name: path.read_bytes() for path in folder.glob("[!.]*")}
    for path in folder.glob("*.mkv"):  # each has a random identifier
        files[path.name] = decode(path).tobytes()
    for name in [name for name in files if name.endswith(".json")]:
        files[name] = json.loads(files[name].replace(os.fsencode(folder), b""))
        del files[name]["timings"]
    return files


@pytest.mark.parametrize("kind", ["batch", "long scan"])
def test_two_workers_write_what_one_does(kind, tmp_path):
    if kind == "batch":
        inputs = [encode(tmp_path / f"{n}.mp4", render(seed=n).frames) for n in range(3)]
        inputs.insert(1, tmp_path / "empty.mp4")
        inputs[1].touch()
        flags, frames = ["--mask", "--events"], 3 * 48
    else:
        inputs = [long_recording(tmp_path / "long.mp4", [(50, 90), (300, 340), (500, 540)], 640)]
        flags, frames = (
            ["--scan", "--boxes", "--clips", "--report", "--still", "--refit-every", 640],
            640,
        )
    alone, _ = run(inputs, flags, tmp_path / "one", in_turn, 1)
    shared, progress = run(inputs, flags, tmp_path / "two", partial(with_a_helper, tmp_path), 2)
    assert (tmp_path / "helped").exists()
    assert contents(tmp_path / "one") == contents(tmp_path / "two")
    assert [(o.name, str(o.error)) for o in shared] == [(o.name, str(o.error)) for o in alone]
    assert (progress.frames, progress.open_inputs) == (frames, 0)
    assert not spawned_by(os.getpid())


def square_or_die(parent, task, progress):
    progress.begin("", None)
    if os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGKILL)
    progress.end()
    return task * task


def test_the_task_of_a_helper_that_is_killed_is_done_again(tmp_path):
    function, progress = partial(square_or_die, os.getpid()), Counting()
    assert list(with_a_helper(tmp_path, function, range(4), progress, 2)) == [0, 1, 4, 9]
    assert progress.open_inputs == 0


def test_no_more_inputs_run_at_once_than_fit_in_memory(tmp_path):
    sizes, rounds = [(72, 96), (720, 1280), (72, 96), (72, 96)], []
    inputs = [encode(tmp_path / f"{n}.mp4", render(5, size).frames) for n, size in enumerate(sizes)]

    def mapper(function, tasks, progress, workers):
        rounds.append((workers, [task.number for task in tasks]))
        return in_turn(function, tasks, progress)

    outcomes, _ = run(inputs, ["--scan", "--max-memory", "2.4G"], tmp_path / "out", mapper, 8)
    assert rounds == [(3, [0, 1, 2, 3]), (2, [0, 1, 2, 3]), (1, [1])]
    assert sorted(Path(each.name) for each in outcomes if each.summary) == inputs


@pytest.mark.parametrize(
    ("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)], ids=["^C", "kill"]
)
def test_helpers_clean_up_and_end_with_the_command(send, number, tmp_path):
    folder = copies_of_the_sample(tmp_path / "in", 12)
    line = [*COMMAND, folder, "-o", out := tmp_path / "out", "--mask", "--workers", "2", "-q"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, start_new_session=True) as process:
        wait_for(lambda: len(list(out.glob(".*.json.*.partial"))) == 2)
        others = psutil.Process(process.pid).children(recursive=True)
        send(process.pid, number)
        messages = process.communicate(timeout=60)[1].splitlines()

    assert len(others) == 2  # the worker, and what started it
    wait_for(lambda: all(map(has_ended, others)))
    left = len(list(out.glob(".*.json.*.partial")))
    if number == signal.SIGINT:
        assert (process.returncode, len(messages), list(out.glob(".*.partial"))) == (130, 1, [])
    else:
        assert left <= 1  # the command's own


@pytest.mark.skipif(sys.platform != "linux", reason="only there are workers forked")
@pytest.mark.parametrize("victim", [None, 0, 1], ids=["nobody", "the fork server", "the worker"])
def test_forked_workers_write_what_one_process_does_whoever_is_killed(victim, tmp_path):
    folder, flags = copies_of_the_sample(tmp_path / "in", 4), ["--scan", "--scale", "0.5", "-q"]
    run([folder], flags, tmp_path / "one", in_turn, 1)
    command = Command(folder, "-o", out := tmp_path / "two", *flags, "--workers", 2)
    wait_for(lambda: len(list(out.glob(".*.json.*.partial"))) == 2)
    others = psutil.Process(command.pid).children(recursive=True)
    if victim is not None:
        others[victim].kill()
    assert command.wait().returncode == 0
    tables = [
        {path.name: path.read_text() for path in each.glob("*.csv")}
        for each in (tmp_path / "one", out)
    ]
    assert len(tables[0]) == 9
    assert tables[0] == tables[1]
    assert not list(out.glob(".*.partial"))
    wait_for(lambda: all(map(has_ended, others)))


def test_a_cpu_plans_no_room_for_a_gpus_long_batches(tmp_path):
    (outcome,), _ = run([SAMPLE], ["--scan", "--max-memory", "1G"], tmp_path, in_turn, 1)
    assert outcome.summary["events"] == 1

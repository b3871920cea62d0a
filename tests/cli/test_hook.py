"""The order of ``--on-event``'s commands, and what becomes of those that are slow or fail."""

import os
import signal
import sys
from contextlib import suppress
from functools import partial

import psutil
import pytest

from rpca_torch.cli.arguments import parse
from rpca_torch.cli.batch import BatchRun
from rpca_torch.cli.console import Console
from rpca_torch.cli.hook import Hook, HookLimits
from rpca_torch.pipeline.notices import Notice
from rpca_torch.video.records import VideoEvent
from tests.cli.test_workers import wait_for, with_a_helper
from tests.helpers.visitors import record_visitors

PATIENT = HookLimits(turn_seconds=60, slow_seconds=60)
NOTE = 'echo "$RPCA_PHASE $RPCA_START_FRAME" >> log'


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log").touch()


def notice(phase, number=1):
    """Its event's ``start_frame`` is its number."""
    event = VideoEvent(0.0, 1.0, number, 9, 1, 0, 0, 1, 1, None, None, "a.mp4", 0.0, 1.0)
    return Notice(phase, event, "a", number)


def shell_hook(script, folder, limits):
    return Hook(["sh", "-c", script], folder, Console(), limits)


def tell_events(hook, count):
    for number in range(1, count + 1):
        hook.tell(notice("start", number))
        hook.tell(notice("end", number))


def log(folder):
    return (folder / "log").read_text().splitlines()


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def test_an_end_waits_for_its_own_start_and_holds_up_no_other_event(tmp_path):
    stall = 'while [ "$RPCA_PHASE $RPCA_START_FRAME" = "start 1" ] && ! grep -q "end 2" log'
    limits = PATIENT._replace(turn_seconds=0)
    hook = shell_hook(f"{stall}; do sleep 0.02; done; {NOTE}", tmp_path, limits)
    tell_events(hook, 2)
    hook.close()
    assert log(tmp_path) == ["start 2", "end 2", "start 1", "end 1"]


def test_more_commands_than_may_run_are_queued_and_none_is_lost(tmp_path):
    hook = shell_hook(NOTE, tmp_path, PATIENT._replace(turn_seconds=0, most_running=1))
    tell_events(hook, 4)
    hook.close()
    assert log(tmp_path) == [f"{phase} {n}" for n in range(1, 5) for phase in ("start", "end")]


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        (["no-such-program"], "no-such-program cannot be run"),
        ([sys.executable, "-c", "exit('no route')"], "failed with status 1: no route"),
    ],
)
def test_a_bad_command_is_a_warning(words, warning, tmp_path, capsys):
    hook = Hook(words, tmp_path, Console(), PATIENT)
    tell_events(hook, 1)
    hook.close()
    assert capsys.readouterr().err.count(warning) == 2


def test_a_slow_end_outlives_the_run(tmp_path, capsys):
    stall = "while [ $RPCA_PHASE = end ] && [ ! -e go ]; do sleep 0.02; done"
    hook = shell_hook(f"{stall}; {NOTE}", tmp_path, HookLimits(slow_seconds=0.1))
    tell_events(hook, 1)
    hook.close()
    wait_for(lambda: "still running" in capsys.readouterr().err)
    (tmp_path / "go").touch()
    wait_for(lambda: log(tmp_path) == ["start 1", "end 1"])


@pytest.mark.parametrize("killer", ["its time limit", "an interruption", "someone else"])
def test_a_killed_command_takes_its_children_and_its_event_still_ends(killer, tmp_path):
    last = "kill -KILL $$" if killer == "someone else" else "wait"
    start = f"(sleep 600 & echo $! > orphan); sleep 600 & echo $! > child; {NOTE}; {last}"
    limits = HookLimits(slow_seconds=0.5, longest_seconds=1 if killer == "its time limit" else 600)
    hook = shell_hook(f"if [ $RPCA_PHASE = start ]; then {start}; fi; {NOTE}", tmp_path, limits)
    hook.tell(notice("start"))
    wait_for(lambda: log(tmp_path))
    hook.close(at_once=killer == "an interruption")
    wait_for(lambda: log(tmp_path) == ["start 1", "end 1"])
    for name in ("orphan", "child"):
        wait_for(partial(has_ended, int((tmp_path / name).read_text())))


def die_after_a_notice(parent, task, progress):
    progress.tell(notice("start", 1)._replace(input_key=task))
    progress.tell(notice("start", 2)._replace(input_key=task))
    progress.tell(notice("end", 1)._replace(input_key=task))
    if os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGKILL)
    progress.tell(notice("end", 2)._replace(input_key=task))


def test_a_task_that_is_done_again_tells_nothing_twice(tmp_path):
    hook = shell_hook(NOTE, tmp_path, PATIENT)
    list(with_a_helper(tmp_path, partial(die_after_a_notice, os.getpid()), "ab", hook, 2))
    hook.close()
    assert sorted(log(tmp_path)) == sorted(["start 1", "start 2", "end 1", "end 2"] * 2)


def test_a_recording_that_fails_ends_its_events_at_once_and_names_no_clip(tmp_path, monkeypatch):
    def fill_the_disk(*arguments):
        raise OSError("the disk is full")

    monkeypatch.setattr("rpca_torch.writing.writer.summarise", fill_the_disk)
    video = record_visitors(tmp_path / "a.mp4", "person")
    request = parse([str(video), "--scan", "--clips", "--on-event", "true"])
    console = Console(quiet=True)
    console.hook = shell_hook('echo "$RPCA_PHASE ${RPCA_CLIP##*/}" >> log', tmp_path, PATIENT)
    (outcome,) = BatchRun(request.inputs, request.settings, console).run()
    assert outcome.error
    wait_for(lambda: log(tmp_path) == ["start a.clip-0001.mp4", "end "])
    console.hook.close()
    assert len(log(tmp_path)) == 2

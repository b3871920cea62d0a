"""``--on-event``, its callback, and what a live run prints."""

import json
import shlex
import sys
import threading

import pytest

from rpca_torch import scan_video, separate_video
from scripts.footage.scenes import to_tensor
from tests.helpers.camera import serve, serve_site
from tests.helpers.footage import command, outcomes, rows
from tests.helpers.visitors import RATE, by_colour, record_visitors, visitors

NOTE = """
import json, os, sys
told = {name[5:].lower(): text for name, text in os.environ.items() if name.startswith("RPCA_")}
told["size"] = os.path.exists(told["clip"]) and os.path.getsize(told["clip"])
with open(sys.argv[1], "a") as log:
    print(json.dumps({**told, "words": sys.argv[2:]}), file=log)
"""


def noting(log):
    return shlex.join([sys.executable, "-c", NOTE, str(log), "$RPCA_FILE; *"])


def noted(log):
    return [json.loads(line) for line in log.read_text().splitlines()]


def test_a_batch_tells_of_each_event_twice_and_names_stay_text(tmp_path):
    for name in ("=$(touch x) 'a'.mp4", "b.mp4"):
        record_visitors(tmp_path / "in" / name, "person")
    flags = "--scan", "--clips", "--workers", 2, "--on-event", noting(log := tmp_path / "log")
    run = command("in", *flags, "-o", "out", cwd=tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    assert "rank" not in run.stdout
    for row in rows(tmp_path / "out" / "events.csv"):
        start, end = (each for each in noted(log) if each["file"] == row["file"])
        assert (start["phase"], end["phase"], end["words"]) == ("start", "end", ["$RPCA_FILE; *"])
        assert all(end[name] == row[name] for name in row.keys() - {"clip"})
        assert end["size"] == (tmp_path / "out" / row["clip"].removeprefix("'")).stat().st_size
    assert len(noted(log)) == 4
    assert not [*tmp_path.rglob("x")]


def test_a_live_run_prints_each_event_and_tells_no_password(tmp_path):
    stream = record_visitors(tmp_path / "a.ts", "person", "animal").read_bytes()
    with serve([stream], headers={"Content-Length": str(len(stream))}) as url:
        url = url + "?key=hunter2"
        flags = "--scan", "--clips", "--on-event", noting(log := tmp_path / "log")
        run = command("--live", url, *flags, "-o", tmp_path / "out")
    assert run.stdout.count(": event at ") == 2
    assert [each["phase"] for each in noted(log)] == ["start", "end"] * 2
    start, end = noted(log)[:2]
    assert float(start["end_seconds"]) < float(end["end_seconds"]) - 1
    assert end["size"] == next(tmp_path.glob("out/*-0001.mp4")).stat().st_size
    assert "hunter2" not in log.read_text() + run.stdout + run.stderr


def test_a_callback_holds_nothing_up_and_hears_only_of_wanted_events():
    heard, may_return = [], threading.Event()

    def listener(phase, event):
        assert may_return.wait(60)
        heard.append((phase, event.label))
        raise KeyError(phase)

    video = to_tensor(visitors("person", "animal", "person"))
    events = scan_video(video, fps=RATE, labels=by_colour, only="person", on_event=listener)
    assert [next(events).label, next(events).label, *heard] == ["person", "person"]
    may_return.set()
    with pytest.warns(UserWarning, match="on_event failed"):
        assert not [*events]
    assert heard == [("start", "person"), ("end", "person")] * 2


def test_a_camera_that_is_down_at_the_start_is_waited_for_only_if_asked(tmp_path):
    stream, asked = record_visitors(tmp_path / "a.ts", "person").read_bytes(), []

    def respond(path):
        asked.append(path)
        return (200, {"Content-Length": len(stream)}, [stream]) if len(asked) > 4 else (503, {}, [])

    with serve_site(respond) as url:
        (at_once,) = outcomes("--live", url, "--scan", "-o", tmp_path / "a")
        (patient,) = outcomes("--live", url, "--scan", "--reconnect", 30, "-o", tmp_path / "b")
    assert at_once.error
    assert patient.summary["events"] == 1
    assert "trying to reopen" in patient.summary["warnings"][0]


@pytest.mark.parametrize("outage", [0, 2])
def test_a_wrong_password_is_not_tried_again(tmp_path, outage):
    asked = []

    def respond(path):
        asked.append(path)
        return 401 if len(asked) > outage else 503, {}, []

    with serve_site(respond) as url:
        (outcome,) = outcomes("--live", url, "--scan", "--reconnect", 30, "-o", tmp_path)
    assert "401" in str(outcome.error)
    assert len(asked) == outage + 1


def test_leaving_the_loop_ends_the_open_event():
    heard, video = [], to_tensor(visitors("person"))
    frames = separate_video(video, fps=RATE, on_event=lambda phase, event: heard.append(phase))
    (event,) = scan_video(video, fps=RATE)
    next(result for result in frames if result.seconds > event.end_seconds - 0.2)
    frames.close()
    assert heard == ["start", "end"]

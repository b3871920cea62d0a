"""``--skip-existing``: what is kept must belong to the input that it is kept for."""

import cProfile
import shutil
from pathlib import Path

import pytest

from rpca_torch.cli.console import Console
from rpca_torch.settings import Settings
from rpca_torch.writing.stems import propose_stems
from scripts.footage.scenes import render
from tests.helpers.camera import serve
from tests.helpers.footage import encode, lossless, outcomes, rows

FLAGS = "-o", "out", "--scan", "--skip-existing"


@pytest.fixture(autouse=True)
def cameras(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, first in (("a", 4), ("b", 12)):
        scene = render(24, where=lambda t, first=first: (20, 4 * t) if 0 <= t - first < 8 else None)
        Path(name).mkdir()
        lossless(f"{name}/0001.mkv", scene.frames)


def test_one_cameras_events_are_not_credited_to_another():
    skipped = [outcomes(name, *FLAGS)[0].summary is None for name in "abba"]
    assert skipped == [False, False, True, True]
    events = {Path(row["file"]).parent.name: row["start_frame"] for row in rows("out/events.csv")}
    assert events == {"a": "4", "b": "12"}


def test_a_name_that_is_used_again_is_scanned_beside_the_old_outputs():
    outcomes("a", *FLAGS)
    Path("b/0001.mkv").replace("a/0001.mkv")
    outcomes("a", *FLAGS)
    tables = (rows(f"out/{stem}.events.csv") for stem in ("0001", "0001-2"))
    assert [row["start_frame"] for table in tables for row in table] == ["4", "12"]


def test_a_recording_is_known_by_another_path_and_after_a_move():
    outcomes("a", *FLAGS)
    assert outcomes(Path("a").absolute(), *FLAGS)[0][1:] == (None, None)
    assert len(rows("out/events.csv")) == 1
    assert outcomes(Path("a").rename("archive"), *FLAGS)[0][1:] == (None, None)
    assert len(rows("out/events.csv")) == 1


def test_clips_are_not_added_to_a_table_of_other_events():
    outcomes("a", *FLAGS)
    assert "--max-gap" in str(outcomes("a", *FLAGS, "--clips", "--max-gap", 9)[0].error)
    assert "--roi" in str(outcomes("a", *FLAGS, "--clips", "--roi", "0,0 9,0 9,9")[0].error)
    assert outcomes("a", *FLAGS, "--clips")[0].error is None


def test_a_stream_is_recorded_beside_its_earlier_outputs():
    frames = render(24, where=lambda t: (20, 4 * t) if 12 <= t < 20 else None).frames
    stream = encode("a.ts", frames, rate=5).read_bytes()
    with serve([stream], [stream], headers={"Content-Length": len(stream)}) as url:
        for _ in range(2):
            assert outcomes("--live", url, *FLAGS)[0].error is None
    assert [len(rows(table)) for table in Path("out").glob("*.events.csv")] == [1, 1]


def test_a_recording_keeps_its_outputs_while_its_folder_grows():
    for count, name in enumerate(["sd/04/21/00.mkv", "sd/04/22/00.mkv", "sd/05/21/00.mkv"], 1):
        Path(name).parent.mkdir(parents=True)
        shutil.copy("a/0001.mkv", name)
        assert [bool(outcome.summary) for outcome in outcomes("sd", *FLAGS)] == [
            *[False] * (count - 1),
            True,
        ]
    assert len([*Path("out").glob("*.json")]) == len(rows("out/events.csv")) == 3


def test_stale_results_are_warned_of(monkeypatch):
    warnings = []
    monkeypatch.setattr(Console, "warn", lambda self, name, message: warnings.append(message))
    for flags in ([], [], ["--min-area", 5]):
        outcomes("a", *FLAGS, *flags)
    assert ["another --min-area" in warning for warning in warnings] == [True]
    data = Path("a/0001.mkv").read_bytes()
    Path("a/0001.mkv").write_bytes(data.replace(b"Lavf", b"Lavg"))  # of the same size
    assert outcomes("a", *FLAGS)[0].summary
    assert "has changed since 0001.json" in warnings[1]


def test_naming_takes_linear_time():
    def calls(count):
        with cProfile.Profile() as profile:
            stems = propose_stems([f"a/{n}/video.mp4" for n in range(count)], Settings(), {}.get)
        assert stems[-1] == f"{count - 1}-video"
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(400) < 5 * calls(100)

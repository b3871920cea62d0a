"""An output folder's record: what it lists stays true as runs, inputs and users change things."""

import csv
import os
import re
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

from rpca_torch.errors import VideoError
from rpca_torch.folder.ownership import outputs_among
from rpca_torch.folder.record import record_path
from rpca_torch.pipeline.progress import ProgressListener
from rpca_torch.reading.inputs import find_inputs
from scripts.footage.scenes import render
from tests.helpers.footage import decode, encode, outcomes, rows
from tests.helpers.visitors import record_visitors

SCAN = "-o", "out", "--scan"
RESUME = *SCAN, "--skip-existing"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A transport stream of 16 s, with a visit at 2 s and one at 12 s, and its first half."""
    scene = render(
        80, (48, 64), where=lambda t: (20, 6 * (t % 50 - 10)) if 10 <= t % 50 < 18 else None
    )
    data = encode(tmp_path_factory.mktemp("grows") / "a.ts", scene.frames, rate=5).read_bytes()
    return data, data[: len(data) // 2 // 188 * 188]


def starts(table="out/events.csv"):
    return [round(float(row["start_seconds"])) for row in rows(table)]


def on_the_page(pattern="<article"):
    return re.findall(pattern, Path("out/index.html").read_text())


def test_what_is_added_during_a_scan_is_found_by_the_next(recording):
    class Growing(ProgressListener):
        def tell(self, notice):
            Path("in/a.ts").write_bytes(recording[0])

    Path("in/a.ts").write_bytes(recording[1])
    outcomes("in", *RESUME, "--on-event", "true", progress=Growing())
    assert outcomes("in", *RESUME)[0].summary
    assert starts() == [2, 12]


def test_a_grown_recording_shows_each_event_once(recording):
    for data in reversed(recording):
        Path("in/a.ts").write_bytes(data)
        outcomes("in", *RESUME, "--report")
    assert (starts(), len(on_the_page())) == ([2, 12], 2)


def test_only_what_we_wrote_is_left_out_of_a_folder():
    video = record_visitors(Path("in/party.mp4"), "person")
    own = [shutil.copy(video, f"in/{name}.mp4") for name in ("kitchen.clean", "party.clip-2024")]
    outcomes(video, "--scan", "--clips", "--clean", "-o", "in")
    assert Path("in/party.clip-0001.mp4").exists()
    expected = sorted([*own, str(video)])
    assert find_inputs(["in"]) == find_inputs(["in/*.mp4"]) == expected
    outcomes(video, "--scan", "--clips", "--overwrite", "-o", "in")
    assert find_inputs(["in"]) == expected


def test_two_runs_share_the_work(recording):
    class Meeting(ProgressListener):
        """The first input of each run waits until the other run has begun one too."""

        has_met = False

        def advance(self, frames):
            if not self.has_met:
                self.has_met = True
                barrier.wait(60)

    def run():
        done.extend(outcomes("in", *RESUME, progress=Meeting()))

    for name in "abc":
        Path(f"in/{name}.ts").write_bytes(recording[1] + bytes(188 * ord(name)))
    barrier, done = threading.Barrier(2), []
    (other := threading.Thread(target=run)).start()
    run()
    other.join()
    assert [outcome.error for outcome in done] == [None] * 6
    assert sorted(Path(outcome.name).stem for outcome in done if outcome.summary) == [*"abc"]
    assert starts() == [2, 2, 2]


def test_the_overview_follows_a_file_that_is_scanned_again(recording):
    Path("in/a.ts").write_bytes(recording[0])
    outcomes("in", *SCAN, "--clips", "--report")
    outcomes("in/a.ts", *SCAN, "--clips", "--overwrite", "--start", 8)
    clips = [row["clip"] for row in rows("out/events.csv")]
    assert clips == [row["clip"] for row in rows("out/a.events.csv")] == ["a.clip-0001.mp4"]
    assert clips == [path.name for path in Path("out").glob("*.mp4")]
    assert clips == on_the_page('play" href="([^"]*)')


def test_added_clips_show_the_events_of_the_table(recording):
    """A second scan may find other events, so the record is given one that no scan would find."""
    Path("in/a.ts").write_bytes(recording[0])
    outcomes("in", *SCAN)
    Path("out/a.events.csv").write_text(
        re.sub(r"\n2\.0.*", "", Path("out/a.events.csv").read_text())
    )
    record_path(Path("out")).unlink()
    outcomes("in", *RESUME, "--clips")
    (clip,) = Path("out").glob("*.mp4")
    assert [(row["start_frame"], row["clip"]) for row in rows("out/events.csv")] == [
        ("60", clip.name)
    ]
    last = decode(clip)[-1]
    assert [(frame == last).all() for frame in decode("in/a.ts")].index(True) > 68


def test_the_folder_is_listed_no_more_often_for_more_inputs(recording, monkeypatch):
    def listings(count):
        for number in range(count):
            Path(f"in/{number}.ts").write_bytes(recording[1])
        listed.clear()
        outcomes("in", *SCAN, "--clips", "--report", "--overwrite")
        return sum(Path(folder).name == "out" for folder in listed)

    Path("out").mkdir()
    listed = []
    for name in "listdir", "scandir":
        real = getattr(os, name)
        monkeypatch.setattr(os, name, lambda path, real=real: listed.append(path) or real(path))
    assert 0 < listings(1) == listings(3)


def resave(path, delimiter, encoding):
    """As a spreadsheet does: short numbers, decimal commas, and times in its own form."""

    def cell(text):
        if re.fullmatch(r"\d+\.\d+", text):
            return f"{float(text):g}".replace(".", "," if delimiter == ";" else ".")
        return re.sub(r"^(\d{4})-(\d\d)-(\d\d)T(\d\d:\d\d).*", r"\3.\2.\1 \4", text)

    table = rows(path)
    with Path(path).open("w", encoding=encoding, newline="") as file:
        lines = [table[0], *(map(cell, row.values()) for row in table)]
        csv.writer(file, delimiter=delimiter).writerows(lines)


@pytest.mark.parametrize("has_record", [True, False])
@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp1252")])
def test_tables_that_a_spreadsheet_has_saved_change_nothing(delimiter, encoding, has_record):
    record_visitors(Path("in/tür.mp4"), "person", began="2025-03-04T12:00:00Z")
    outcomes("in", *RESUME, "--report")
    before = [Path("out", name).read_text() for name in ("index.html", "events.csv")]
    for table in "out/events.csv", "out/tür.events.csv":
        resave(table, delimiter, encoding)
    if not has_record:
        record_path(Path("out")).unlink()
    assert [outcome[1:] for outcome in outcomes("in", *RESUME, "--report")] == [(None, None)]
    assert [Path("out", name).read_text() for name in ("index.html", "events.csv")] == before


def test_a_users_own_table_is_left_alone(recording):
    Path("in/a.ts").write_bytes(recording[1])
    Path("events.csv").write_text(own := "file,start_seconds,end_seconds,who\na.ts,2,3,postman\n")
    outcomes("in/a.ts", "--scan")
    assert "is not an events table" in str(outcomes("in", "--scan", "--skip-existing")[-1].error)
    assert Path("events.csv").read_text() == own


def test_notes_stay_with_their_events_or_in_a_copy(recording):
    Path("in/tür.ts").write_bytes(recording[0])
    outcomes("in", *SCAN)
    lines = Path("out/events.csv").read_text(encoding="utf-8").splitlines()
    noted = [f"{line},{note}\n" for line, note in zip(lines, ["who", "cat", "dog"], strict=True)]
    Path("out/events.csv").write_text("".join(noted), encoding="cp1252")
    outcomes("in", *RESUME)
    assert [row["who"] for row in rows("out/events.csv")] == ["cat", "dog"]
    assert not Path("out/events.old.csv").exists()
    outcomes("in", *SCAN, "--overwrite", "--end", 8)
    assert [row["who"] for row in rows("out/events.csv")] == ["cat"]
    assert [row["who"] for row in rows("out/events.old.csv")] == ["cat", "dog"]


def test_without_a_record_a_users_videos_are_still_their_own():
    video = record_visitors(Path("in/party.mp4"), "person")
    outcomes(video, "--scan", "-o", "in")
    shutil.rmtree("in/.rpca-video")
    own = [shutil.copy(video, f"in/party.{ending}.mp4") for ending in ("clean", "clip-2024")]
    outcomes(video, "--scan", "--clips", "--skip-existing", "-o", "in")
    assert find_inputs(["in"]) == [*own, str(video)]


def test_a_removed_outputs_name_is_free_and_a_hidden_input_gets_clips():
    video = record_visitors(Path("in/.a.mp4"), "person")
    outcomes(video, *SCAN, "--clips", "--still")
    assert outputs_among(Path("out").glob("*.mp4")) == {Path("out/.a.clip-0001.mp4")}
    Path("out/.a.background.png").unlink()
    outcomes(video, *RESUME)
    Path("out/.a.background.png").touch()
    assert not outputs_among(Path("out").glob("*.png"))


def test_a_copy_of_the_inputs_with_their_outputs_is_done(recording, tmp_path):
    Path("in/a.ts").write_bytes(recording[1])
    outcomes("in", *RESUME)
    for name in "in", "out":
        shutil.copytree(name, tmp_path / "copy" / name)
    (outcome,) = outcomes("copy/in", "-o", "copy/out", "--scan", "--skip-existing")
    assert (outcome[1:], starts("copy/out/events.csv")) == ((None, None), [2])


def test_a_grown_recording_that_is_moved_shows_each_event_once(recording):
    for data in reversed(recording):
        Path("in/a.ts").write_bytes(data)
        outcomes("in", *RESUME)
    outcomes(Path("in").rename("archive"), *RESUME)
    assert starts() == [2, 12]


def test_a_live_run_on_a_file_that_broke_off_is_done_again(recording):
    class Interrupting(ProgressListener):
        def tell(self, notice):
            if notice.phase == "end":
                raise KeyboardInterrupt

    Path("in/a.ts").write_bytes(recording[0])
    with pytest.raises(KeyboardInterrupt):
        outcomes("in", *RESUME, "--live", progress=Interrupting())
    assert starts("out/a.events.csv") == [2]
    outcomes("in", *RESUME, "--live")
    assert starts() == [2, 12]


def test_a_later_or_damaged_record_is_refused_in_one_line(recording):
    Path("in/a.ts").write_bytes(recording[1])
    outcomes("in", *RESUME)
    with closing(sqlite3.connect(record_path(Path("out")))) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(VideoError, match="format version 99: upgrade"):
        outcomes("in", *RESUME)
    record_path(Path("out")).write_text("no database" * 99)
    with pytest.raises(VideoError, match="is damaged: remove it"):
        outcomes("in", *RESUME)
    record_path(Path("out")).unlink()
    assert (outcomes("in", *RESUME)[0][1:], starts()) == ((None, None), [2])

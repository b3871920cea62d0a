"""The time of day at which a recording began."""

import time
from datetime import UTC
from pathlib import Path

import numpy as np
import pytest

from rpca_torch.reading.dates.start import find_start
from rpca_torch.reading.opening import open_input
from rpca_torch.settings import Settings
from tests.helpers.footage import Result, encode, rows
from tests.helpers.recordings import numbered, numbers, record, times


@pytest.fixture(autouse=True)
def two_hours_east_of_greenwich(monkeypatch):
    monkeypatch.setenv("TZ", "EET-2")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def start(name, **tags):
    warnings = []
    found = find_start(Path(name), tags, 30.0, warnings.append)
    return found and found.shown().isoformat(" ", "seconds"), " ".join(warnings)


@pytest.mark.parametrize(
    "name",
    [
        "cam_20240314_220530.mp4",
        "VID20240314220530.mp4",
        "ch01_20240314220530_20240314221530.mp4",
        "RecM01_20240314_220530_220630_6D28808_1A468F9.mp4",
        "Camera1_01_20240314220530123.mp4",
        "1920x1080_01-20240314-220530-221000.avi",
        "2024_0314_220530_001F.MP4",
        "2024-03-14_22-05-30-front.mp4",
        "2024-03-14T22:05:30.mkv",
        "2024.03.14 - 22.05.30.02.mp4",
        "2024-3-14 22h05m30s.mp4",
        "WhatsApp Video 2024-03-14 at 22.05.30.mp4",
        "Screen Recording 2024-03-14 at 10.05.30\u202fPM.mov",
        "Front Door 3-14-2024, 10.05.30pm.mp4",
        "14.03.2024 22-05-30.mp4",
        "PXL_20240314_200530123.TS.mp4",
        "door-20240314T200530Z.mp4",
        "05M30S_1710446730.mp4",
        "2024-03-14/001/dav/22/22.05.30-22.06.30[M][0@0][0].dav",
        "recordings/2024-03-14/20/door/05.30.mp4",
        "2024-03-14_01_22-05-30.mp4",
        "20240314_0007_220530.mp4",
        "2024-03-14 at 10.05.30 p.m..mp4",
        "2024-03-14/10.05.30 PM.mp4",
        "2024/03/14/22.05.30.mp4",
        "copied 2024-04-01/2024-03-14/22.05.30.mp4",
        "2024-03-14T20-05-30-000Z.mp4",
        "2024-03-14T20:05:30.0Z.mp4",
        "2024-03-14T200530+0000.mp4",
        "2024-03-14T15:05:30-05:00.mp4",
        "2024-03-15T01:35:30+05:30.mp4",
        "2024-03-14 21.05.30 GMT+1.mp4",
        "2024-03-14 16.05.30 EDT.mp4",
        "GMT20240314-200530_Recording_1920x1080.mp4",
        "2024-03-14_22-05-30_Zone 2.mp4",
        "2024-03-14_10-05-30_PM_door.mp4",
        "2024-03-14 10.05.30 p. m..mp4",
        "20240314T220530-2.mp4",
        "2024-03-14T22-05-30-01.mp4",
        "2024-03-14T20-05-30Z-1.mp4",
        "2024-03-14T22-05-30-10-30-00.mp4",
        "20240314_220530_Z6.MOV",
        "2024-03-14 15:05:30 -0500.mp4",
        "2024-03-14_21-05-30_+0100.mp4",
        "PXL_20240314_200530121.mp4",
        "Screenrecorder-2024-03-14-22-05-30-12.mp4",
        "2024-03-14/export-2024-04-01/22-05-30.mp4",
        "2024-03-14T20-05-30-123456Z.mp4",
        "2024-03-14-20-05-30-1Z.mp4",
        "2024-03-14T20:05:30.1234567Z.mp4",
        "2024_03_14_20_05_30_123456789_UTC.mp4",
        "20240314T200530123456Z.mp4",
        "20240314_200530_123456z.mp4",
        "20240314220530123456.mp4",
        "2024-03-14T15-05-30-123456-0500.mp4",
        "2024-03-14T21-05-30-1234+01-00.mp4",
        "2024-03-14 10-05-30-123456 PM.mp4",
        "2024-03-14 03.05.30 PM (UTC-05_00).mp4",
        "3-14-2024, 3.05.30 p.m. [GMT-5].mp4",
        "2024-03-15 01.35.30 (UTC +05.30) door.mp4",
        "2024-03-14 15.05.30 (UTC\u221205\ua78900).mp4",
        "2024-03-14_15-05-30_(-05).mp4",
        "2024-03-14 21.05.30(+0100).mp4",
        "2024-03-14 16.05.30 (EDT).mp4",
        "2024-03-14 20.05.30 - utc.mp4",
        "2024-03-14 21.05.30 CET.mp4",
        "2024-03-15 05.05.30 JST.mp4",
        "2024-03-14 20-05-30 Z.mp4",
        "20240314_200530-201030Z.mp4",
        "2024-03-14 22.05.30 (1).mp4",
        "2024-03-14 22.05.30 (Zoo).mp4",
        "2024-03-14 22.05.30 WEST.mp4",
        "DJI_20240314220530_0001_Z.MP4",
        "20240314/220530.mp4",
        "2024/03/14/220530123.mp4",
        "2024-03-14/door/220530-221030.mp4",
        "20240314/22/200530Z.mp4",
        "20240314/cam1_220530.mp4",
        "2024-03-14/door-22-05-30.mp4",
        "20240314/01_220530.mp4",
    ],
)
def test_names_as_recorders_and_phones_spell_them(name):
    assert start(name) == ("2024-03-14 22:05:30", "")
    assert start(name, creation_time="2024-03-14T20:06:00Z") == ("2024-03-14 22:05:30", "")


@pytest.mark.parametrize(
    ("name", "taken", "origin"),
    [
        ("cam_20240314_220530.mp4", "2024-03-14 22:05:30", "the file's name"),
        ("20240314_1234.mp4", "2020-01-01 02:00:00", "the tag creation_time"),
        ("2024-03-14/2024-04-01/22.05.30.mp4", "2020-01-01 02:00:00", "the tag creation_time"),
    ],
)
def test_a_warning_says_which_was_taken_if_the_tags_disagree(name, taken, origin):
    found, warning = start(name, creation_time="2020-01-01T00:00:00Z")
    assert (found, f"taken from {origin}" in warning) == (taken, True)


@pytest.mark.parametrize(
    "name",
    [
        *("record/20240314/22/05.mp4", "2024-03-14_22-05.mp4", "20240314_2205.mp4"),
        *("2024-03-14_22-05_2024-03-14_22-10.mp4", "20240314_2205-2300.mp4", "20240314_2205_1.mp4"),
        *("2024-03-14_22-05-0001.mp4", "2024-03-14 3.05 PM (UTC-05_00).mp4"),
    ],
)
def test_names_without_seconds(name):
    assert start(name) == ("2024-03-14 22:05:00", "")


@pytest.mark.parametrize(
    "name",
    [
        "GOPR0123.MP4",
        "20240314_0001.mp4",
        "VID-20240314-WA0001.mp4",
        "20241340_220530.mp4",
        "00000001234567890123.mp4",
        "19700101_000005.mp4",
        "2024-03-14_1440p.mp4",
        "20240314_1920x1080.mp4",
        "20240314_1920_1080.mp4",
        "20240314_1500kbps.mp4",
        "trip_2024-03-14_2024-03-15.mp4",
        "trip_20240314_20240315.mp4",
        "14.03.2024-15.03.2024.mp4",
        "22.05.30-22.06.30[M][0@0][0].dav",
        "03.27.11-23.00.00[M].dav",
        "Door-00-220530-220630.mp4",
        "2024-03-14/12-15 lecture.mp4",
        "20240314/000001.mp4",
        "20240314/clip_001234.mp4",
        "20240314/2205.mp4",
        "20240314/226130.mp4",
        "20240314/2205301.mp4",
        "20240314/00000012.mp4",
        "20240314/GX010123.mp4",
        "20240314/140324.mp4",
        "2024-03-14/walk 12.03.24.mp4",
        "2024-03-14/trip_2024-03-15.mp4",
        "clips/220530.mp4",
    ],
)
def test_names_that_hold_no_time(name):
    assert start(name, creation_time="1970-01-01T00:00:00.000000Z") == (None, "")


@pytest.mark.parametrize(
    "name", ["03-04-2024_22-05-30.mp4", "240304_220530.mp4", "04-03-24_22-05-30.mp4"]
)
def test_an_ambiguous_date_is_not_guessed_but_the_tags_may_settle_it(name):
    found, warning = start(name)
    assert found is None
    assert "2024-03-04" in warning
    assert start(name, creation_time="2024-03-04T20:05:31Z") == ("2024-03-04 22:05:30", "")


@pytest.mark.parametrize(
    "tags",
    [
        {"creation_time": "2024-03-14T20:05:30.000000Z"},
        {"creation_time": "2024-03-14 22:05:30"},
        {"creation_time": "2024-03-14T20:06:00.000000Z", "com.android.version": "14"},
        {"creation_time": "2024-03-14T22:05:30.000000Z", "handler_name": "GoPro AVC"},
        {"creation_time": "2024-03-14T22:05:30Z", "encoder": "GoPro", "timecode": "00:00:00:00"},
        *(
            {"creation_time": first, "handler_name": "GoPro H.265", "timecode": "22:05:30:10"}
            for first in ("2024-03-14T21:56:40Z", "2024-03-14T19:56:40Z")  # as local time, and UTC
        ),
        {
            "creation_time": "2024-05-01T09:00:00.000000Z",
            "com.apple.quicktime.creationdate": "2024-03-14T22:05:30-0600",
        },
    ],
)
def test_tags_as_devices_write_them(tags):
    assert start("a.mp4", **tags) == ("2024-03-14 22:05:30", "")


@pytest.mark.parametrize(
    ("name", "microseconds"),
    [
        ("2024-03-14T20-05-30-123456Z.mp4", 123456),
        ("2024-03-14T20-05-30-5Z.mp4", 500000),
        ("2024-03-14_22-05-30_250000.mp4", 250000),
        ("2024-03-14 22.05.30.123456789.mp4", 123456),
        ("20240314_220530_221030.mp4", 0),
        ("20240314_220530_0007.mp4", 0),
        ("2024-03-14T15-05-30-0500.mp4", 0),
    ],
)
def test_a_fraction_is_told_from_an_end_a_count_and_an_offset(name, microseconds):
    assert find_start(Path(name), {}, 30.0, pytest.fail).shown().microsecond == microseconds


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ("20240314/010500.mp4", "2024-03-14 00:05:00"),
        ("20240313/235500.mp4", "2024-03-14 00:05:00"),
        ("20240314/000501.mp4", None),
        ("20240314/000730.mp4", None),
    ],
)
def test_the_files_around_tell_a_time_after_midnight_from_a_count(other, expected, tmp_path):
    for name in ("20240314/000500.mp4", other):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert start(tmp_path / "20240314/000500.mp4") == (expected, "")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["clip_100001", "clip_100002"], None),
        (["cam1_100002", "cam1_100001"], None),
        (["100001", "100002"], None),
        (["IMG_123456", "IMG_123502"], None),
        (["GOPR_010203"], None),
        (["door_100001", "door_134512"], "2024-03-14 10:00:01"),
        (["door_100001-100031"], "2024-03-14 10:00:01"),
    ],
)
def test_a_count_in_a_dates_folder_is_no_time_at_any_hour(names, expected, tmp_path):
    (folder := tmp_path / "20240314").mkdir()
    for name in names:
        (folder / f"{name}.mp4").touch()
    assert start(folder / f"{names[0]}.mp4") == (expected, "")


def test_the_table_the_summary_and_the_report_tell_the_time(scene, tmp_path):
    def tag(output, stream):
        output.metadata["creation_time"] = "2024-03-14T21:59:59Z"

    result = Result(encode(tmp_path / "a.mp4", scene.frames, setup=tag), "--scan", "--report")
    (event,) = rows(result.paths["events"])
    assert (event["start_time"], event["end_time"]) == (
        "2024-03-14T23:59:59.000",
        "2024-03-15T00:00:00.920",
    )
    assert result.summary["start_time_source"] == "the tag creation_time, in UTC"
    assert "2024-03-14 23:59:59 to 00:00:00" in result.paths["report"].read_text()
    result = Result(encode(tmp_path / "03-04-2024 22.00.00.mp4", scene.frames[::4]), "--scan")
    assert {row["start_time"] for row in rows(result.paths["events"])} == {""}
    assert "2024-03-04 or 2024-04-03" in result.warnings


def test_a_gopros_chapters_follow_each_other_past_midnight(tmp_path):
    def chapter(timecode):
        def tag(output, stream):
            output.metadata.update(creation_time="2024-03-14T21:59:57Z", timecode=timecode)
            stream.metadata["handler_name"] = "GoPro AVC"

        return tag

    codes = "23:59:57:00", "23:59:59:00", "00:00:01:00"
    files = [
        str(encode(tmp_path / f"GX0{n}.mp4", numbered(50), setup=chapter(code)))
        for n, code in enumerate(codes)
    ]
    warnings = []
    source = open_input(files, Settings(join=True), warnings.append).source
    assert (str(source.time_of_day(5.0)), warnings) == ("2024-03-15 00:00:02", [])


def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()


@pytest.mark.parametrize(
    ("names", "third"),
    [
        ([str(1792890000 + n) for n in (-4, -2, 0, 2)], "2026-10-25 02:00:00"),
        ([str(1774746000 + n) for n in (-4, -2, 0, 2)], "2026-03-29 03:00:00"),
        (
            [f"2026-10-25/{n}" for n in ("00/a/59.56", "00/a/59.58", "01/a/00.00")],
            "2026-10-25 02:00:00",
        ),
        (
            [f"20261025_{n}" for n in ("025956", "025958", "020000", "020002")],
            "2026-10-25 02:00:00",
        ),
        ([f"20261025_{n}" for n in ("025956", "025958", "030000")], "2026-10-25 03:00:00"),
        ([f"20260329_{n}" for n in ("015956", "015958", "030000")], "2026-03-29 03:00:00"),
        ([f"20260329_{n}" for n in ("025956", "025958", "030000")], "2026-03-29 03:00:00"),
    ],
    ids=["autumn", "spring", "Frigate", "local", "second pass", "local spring", "no summer time"],
)
def test_a_night_in_which_the_clocks_change_is_one_recording(names, third, tmp_path, monkeypatch):
    in_berlin(monkeypatch)
    files = [tmp_path / f"{name}.mp4" for name in names]
    for index, file in enumerate(files):
        file.parent.mkdir(parents=True, exist_ok=True)
        record(file, numbered(20, 20 * index))
    warnings = []
    reader = open_input(sorted(map(str, files)), Settings(join=True), warnings.append)
    frames = list(reader)
    assert numbers(frames) == list(range(20 * len(files)))
    assert times(frames) == pytest.approx(np.arange(len(frames)) / 10)
    assert (str(reader.source.time_of_day(4.0)), warnings) == (third, [])


def test_a_time_of_day_goes_with_the_clocks_and_knows_which_of_two_hours_it_is(monkeypatch):
    in_berlin(monkeypatch)
    spring = find_start(Path("20260329_015958.mp4"), {}, 30.0, pytest.fail)
    assert str(spring.shown(3)) == "2026-03-29 03:00:01"
    for hour in (0, 1):
        tags = {"creation_time": f"2026-10-25T0{hour}:30:00Z"}
        shown = find_start(Path("20261025_023000.mp4"), tags, 30.0, pytest.fail).shown()
        assert (shown.hour, shown.astimezone(UTC).hour) == (2, hour)

"""The time of day at which a recording began."""

import time
from pathlib import Path

import pytest

from rpca_torch.video.sources.dates import find_start
from tests.helpers.footage import Result, encode, rows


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
    return found and found.time.isoformat(" ", "seconds"), " ".join(warnings)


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
    ],
)
def test_names_as_recorders_and_phones_spell_them(name):
    assert start(name, creation_time="2020-01-01T00:00:00Z") == ("2024-03-14 22:05:30", "")


@pytest.mark.parametrize(
    "name", ["record/20240314/22/05.mp4", "2024-03-14_22-05.mp4", "20240314_2205.mp4"]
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
    ],
)
def test_names_that_hold_no_time(name):
    assert start(name, creation_time="1970-01-01T00:00:00.000000Z") == (None, "")


@pytest.mark.parametrize("name", ["03-04-2024_22-05-30.mp4", "240304_220530.mp4"])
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
        {
            "creation_time": "2024-05-01T09:00:00.000000Z",
            "com.apple.quicktime.creationdate": "2024-03-14T22:05:30-0600",
        },
    ],
)
def test_tags_as_devices_write_them(tags):
    assert start("a.mp4", **tags) == ("2024-03-14 22:05:30", "")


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

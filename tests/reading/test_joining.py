"""``--join``: a camera's files as one recording."""

import json
from pathlib import Path

import numpy as np
import pytest

from rpca_torch.errors import UsageError
from rpca_torch.reading.opening import open_input
from rpca_torch.settings import Settings
from scripts.footage.scenes import render
from tests.helpers.footage import decode, outcomes, rows
from tests.helpers.recordings import beeps_in, numbered, numbers, record, record_with_beeps, times


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def joined(names, warn=None, **settings):
    """Files of 2 s that number their frames, in the order of ``names``. They are given reversed."""
    for index, name in enumerate(names):
        record(Path(name), numbered(20, 20 * index), g="5")
    return open_input(names[::-1], Settings(join=True, **settings), warn)


def test_a_crossing_over_a_boundary_is_one_event_and_one_clip():
    def where(t):
        return next(((20, 4 * (t - a)) for a in (54, 114) if a <= t < a + 12), None)

    frames = render(180, (48, 64), side=10, where=where).frames
    Path("night").mkdir()
    files = [Path(f"night/cam_20260304_2200{6 * index:02}.mp4") for index in range(3)]
    for file, part in zip(files, np.split(frames, 3), strict=True):
        record_with_beeps(file, part, [0.5, 5], "aac", g="25")
    Path("night/cam_20260304_220018.mp4").write_bytes(files[0].read_bytes()[:900])
    flags = "night", "--join", "--scan", "--clips", "--report", "--skip-existing", "-o", "out"
    (outcome,) = outcomes(*flags)
    summary = json.loads(Path("out/cam_20260304_220000-joined.json").read_text())
    assert (outcome.error, summary["frames"], len(summary["fits"])) == (None, 180, 1)
    assert [warning[:37] for warning in summary["warnings"]] == [
        "skipped night/cam_20260304_220018.mp4"
    ]
    (table,) = Path("out").glob("*events.csv")
    found = [
        [row[name] for name in ("start_seconds", "file", "file_seconds", "end_time")]
        for row in rows(table)
    ]
    assert found == [
        ["5.400", str(files[0]), "5.400", "2026-03-04T22:00:06.600"],
        ["11.400", str(files[1]), "5.400", "2026-03-04T22:00:12.600"],
    ]
    assert "2026-03-04 22:00:11 to 22:00:12" in next(Path("out").glob("*.html")).read_text()
    whole = np.concatenate([decode(file) for file in files])
    for clip, first in zip(sorted(Path("out").glob("*.mp4")), (39, 99), strict=True):
        assert np.array_equal(decode(clip), whole[first : first + 42])
        assert beeps_in(clip) == pytest.approx([1.1, 2.6], abs=0.04)
    assert outcomes(*flags)[0][1:] == (None, None)


def test_gaps_keep_their_length_and_times_decide_the_order():
    reader = joined(["z_20260304_235958.mp4", "y_20260305_000000.mkv", "x_20260305_010000.ts"])
    frames, source = list(reader), reader.source
    assert numbers(frames) == list(range(60))
    assert times(frames) == pytest.approx(np.arange(60) / 10 + 3598 * (np.arange(60) >= 40))
    assert source.place(3602.5) == ("x_20260305_010000.ts", pytest.approx(0.5))
    assert str(source.time_of_day(3602.5)) == "2026-03-05 01:00:00.500000"
    sample = list(reader.sample(0.95, 1000, 10))
    assert [sum(number // 20 == part for number in numbers(sample)) for part in range(3)] == [
        2,
        4,
        4,
    ]
    assert times(sample) == pytest.approx([frames[number].seconds for number in numbers(sample)])


def test_files_without_times_follow_each_other_in_the_order_of_their_names():
    frames = list(joined(["9.mp4", "10.264", "11.mp4"], start=2.5, end=5))
    assert numbers(frames) == list(range(25, 50))
    assert times(frames) == pytest.approx(np.arange(25, 50) / 10)


def test_files_that_overlap_or_vanish_lose_nothing_else():
    heard = []
    reader = joined([f"{camera}_20260304_220000.mp4" for camera in "abc"], heard.append)
    Path("c_20260304_220000.mp4").unlink()
    assert numbers(reader) == list(range(40))
    warnings = " ".join(heard)
    assert "begins 2 s before a_" in warnings
    assert "skipped" in warnings


def test_a_stream_cannot_be_joined():
    with pytest.raises(UsageError, match="--join takes video files"):
        outcomes("--live", "-", "--join")


def test_a_deep_cameras_dark_and_bright_files_are_all_read():
    files = [f"{index}.mp4" for index in range(3)]
    for index, (file, light) in enumerate(zip(files, (0.2, 1, 0.2), strict=True)):
        frames = (numbered(10, 10 * index + 62) * light).astype(np.uint8)
        record(Path(file), frames, pix_fmt="yuv420p10le")
    warnings = []
    reader = open_input(files, Settings(join=True), warnings.append)
    brightest = [int(frame.image.max()) for frame in reader]
    assert brightest == pytest.approx([40] * 10 + [200] * 10 + [40] * 10, abs=12)
    assert not warnings

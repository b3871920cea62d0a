"""``--max-disk``."""

import pytest

from rpca_torch.cli.arguments import parse
from rpca_torch.errors import UsageError
from tests.helpers.footage import Result, outcomes, rows
from tests.helpers.visitors import record_visitors

FLAGS = "--live", "--scan", "--clips", "--report"


def size_of(paths):
    return sum(path.stat().st_size for path in paths)


def test_a_live_run_removes_its_own_oldest_clips_and_keeps_their_rows(tmp_path):
    video, out = record_visitors(tmp_path / "a.mp4", *["person"] * 4), tmp_path / "out"
    Result(record_visitors(tmp_path / "other.mp4", "animal"), *FLAGS)
    Result(video, *FLAGS)
    clips = sorted(out.glob("a.clip*"))
    assert len(clips) == 4
    (out / "a.clip-0099.mp4").write_text("the user's own")
    limit = 2 * size_of(out.glob("a.*")) - size_of(clips) - size_of(clips[:1]) // 2

    video.write_bytes(video.read_bytes() + bytes(8))  # as a camera, it is new to --skip-existing
    result = Result(video, *FLAGS, "--skip-existing", "--max-disk", limit)
    assert sorted(path.name for path in out.glob("*.mp4")) == [
        *(f"a-2.clip-000{number}.mp4" for number in (2, 3, 4)),
        "a.clip-0099.mp4",
        "other.clip-0001.mp4",
    ]
    assert size_of(out.glob("a[.-]*")) <= limit
    assert len(rows(result.paths["events"])) == len(rows(out / "a.events.csv")) == 4
    assert "clip removed" in (out / "index.html").read_text()


def test_the_clips_of_a_scan_are_not_a_live_runs_own(tmp_path):
    video = record_visitors(tmp_path / "a.mp4", "person")
    clip = Result(video, "--scan", "--clips").paths["clip-0001"]
    (added,) = outcomes(video, *FLAGS, "--skip-existing", "--max-disk", "1K", "-o", clip.parent)
    assert added.summary
    assert clip.exists()


def test_a_limit_that_cannot_be_kept_is_warned_of(tmp_path):
    video = record_visitors(tmp_path / "a.mp4")
    assert "more than --max-disk" in Result(video, *FLAGS, "--max-disk", "10").warnings
    with pytest.raises(UsageError, match="needs --live"):
        parse([str(video), "--clips", "--max-disk", "1G"])

"""``--digest``."""

import av
import numpy as np
import pytest

from rpca_torch.errors import UsageError
from tests.helpers.footage import decode, encode, frame_times, outcomes
from tests.helpers.visitors import COLOURS, record_visitors, visitors


def chapters(path):
    with av.open(f"file:{path}") as video:
        return [
            (
                *(float(each[end] * each["time_base"]) for end in ("start", "end")),
                each["metadata"]["title"],
            )
            for each in video.chapters()
        ]


def test_inputs_of_any_size_and_rate_come_in_order_of_time_with_a_chapter_each(tmp_path):
    record_visitors(tmp_path / "door_20250304_120000.mp4", "person", "vehicle")
    upright = visitors("animal").transpose(0, 2, 1, 3).repeat(5, 0).repeat(2, 1).repeat(2, 2)
    encode(tmp_path / "yard_20250304_120005.mp4", upright, rate=50)
    outcomes(tmp_path, "--scan", "--digest", "-o", tmp_path)
    digest = tmp_path / "digest.mp4"
    parts, frames, times = chapters(digest), decode(digest).astype(int), frame_times(digest)
    assert [title.split()[1:] for _, _, title in parts] == [
        ["12:00:02", "door_20250304_120000.mp4"],
        ["12:00:07", "yard_20250304_120005.mp4"],
        ["12:00:08", "door_20250304_120000.mp4"],
    ]
    for (start, end, _), kind in zip(parts, ["person", "animal", "vehicle"], strict=True):
        assert end - start == pytest.approx(5, abs=0.4)
        middle, later = frames[np.searchsorted(times, [start + 2.5, start + 4.2])]
        assert (np.abs(middle - COLOURS[kind]).max(2) < 40).sum() > 1000
        assert np.abs(middle - later)[-14:, :140].max() > 100  # the caption's clock goes on

    again = outcomes(tmp_path, "--scan", "--digest", "--skip-existing", "-o", tmp_path)
    assert [each.summary for each in again] == [None, None]  # the digest is no input
    assert chapters(digest) == parts


def test_it_is_added_to_an_earlier_scan_and_replaces_no_file_of_the_users(tmp_path):
    video, out = record_visitors(tmp_path / "a.mp4", "person"), tmp_path / "out"
    outcomes(video, "--scan", "-o", out)
    (out / "digest.mp4").write_text("mine")
    with pytest.raises(UsageError, match="not ours"):
        outcomes(video, "--scan", "--digest", "--skip-existing", "-o", out)
    outcomes(record_visitors(tmp_path / "b.mp4"), "--scan", "--digest", "--overwrite", "-o", out)
    assert (out / "digest.mp4").read_text() == "mine"  # there was no clip to replace it with
    (out / "digest.mp4").unlink()
    outcomes(video, "--scan", "--digest", "--skip-existing", "-o", out)
    assert [title for _, _, title in chapters(out / "digest.mp4")] == ["0:00:02  a.mp4"]

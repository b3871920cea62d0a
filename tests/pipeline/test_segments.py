"""A long recording is scanned in segments, and its seams do not show."""

import multiprocessing
import subprocess

import numpy as np
import pytest

from rpca_torch import scan_video
from rpca_torch.pipeline import segments
from rpca_torch.pipeline.progress import ProgressListener
from rpca_torch.pipeline.setup import Setup
from rpca_torch.settings import Settings
from scripts.footage.scenes import render, texture
from tests.helpers.footage import SHORT_SEGMENTS, Result, decode, encode, long_recording, rows

VISITS = [(100, 140), (1150, 1190), (1270, 1330), (2500, 2540)]
"""In frames. The seam is at 1300, and the second segment sees the second visit too."""


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return long_recording(tmp_path_factory.mktemp("long") / "a.mp4", VISITS)


def found(given, **settings):
    return segments.find_segments(Setup(Settings(**settings)).open(given, ProgressListener()))


def in_short_segments(video, *flags):
    parts = found(str(video), scan=True, refit_every=640, limits=SHORT_SEGMENTS)
    assert [segment.start for segment in parts] == [0, 16]
    return Result(video, "--scan", "--refit-every", 640, *flags, limits=SHORT_SEGMENTS)


def frames_of(events):
    return [(event.start_frame, event.end_frame + 1) for event in events]


def test_each_visit_is_one_event_with_one_clip_and_one_object(video, tmp_path):
    assert [segment.start for segment in found(str(video), scan=True)] == [0, 65]
    result = Result(video, "--scan", "--boxes", "--clips", out=tmp_path)
    events, boxes = rows(result.paths["events"]), rows(result.paths["boxes"])
    assert [(int(row["start_frame"]), int(row["end_frame"]) + 1) for row in events] == VISITS
    assert [(int(row["frame"]), int(row["object"])) for row in boxes] == [
        (frame, number) for number, visit in enumerate(VISITS, 1) for frame in range(*visit)
    ]
    assert (result.summary["frames"], result.summary["events"]) == (2600, 4)
    assert len(decode(tmp_path / "a.clip-0003.mp4")) == pytest.approx(60 + 2 * 30, abs=1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"min_duration": 2.5}, [VISITS[2]]),  # of which the first segment sees only 1.5 s
        ({"max_gap": 5}, [VISITS[0], (1150, 1330), VISITS[3]]),
    ],
)
def test_python_joins_and_filters_events_across_a_seam(video, options, expected, monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", None)
    monkeypatch.setattr(multiprocessing.process.BaseProcess, "start", None)
    assert frames_of(scan_video(video, **options)) == expected


def test_a_cut_at_a_seam_is_found_and_a_brief_cover_there_is_none(tmp_path):
    other = texture(48, 64, seed=9)
    for frames, cuts in (range(317, 640), [15.85]), (range(314, 322), []):
        scene = np.repeat(texture(48, 64)[None].astype(np.uint8), 640, 0)
        scene[frames] = other
        result = in_short_segments(encode(tmp_path / "a.mp4", scene, rate=20), "--overwrite")
        assert result.summary["cuts_seconds"] == pytest.approx(cuts)


def test_segments_share_the_frames_of_joined_files_and_not_their_gaps(video, tmp_path):
    paths = [tmp_path / f"20240501_{hour}0000.mp4" for hour in (10, 11, 12)]
    for path in paths:
        path.write_bytes(video.read_bytes())
    first, second = found([*map(str, paths)], scan=True, join=True)
    assert (first.end, second.lead, second.start) == pytest.approx((3665, 3655, 3665))


def test_what_needs_every_frame_or_every_view_is_done_in_one_piece(video, tmp_path):
    for settings in {"events": True}, {"scan": True, "save_model": tmp_path / "m"}:
        assert not found(str(video), **settings)
    assert not found(str(video), scan=True, start=20)


def test_whoever_stands_through_a_whole_segment_is_still_found(tmp_path):
    scene = render(640, (48, 64), where=lambda t: (20, 20) if t >= 100 else None, noise=0)
    result = in_short_segments(encode(tmp_path / "a.mp4", scene.frames, rate=20), "--boxes")
    assert [int(row["frame"]) for row in rows(result.paths["boxes"])] == [*range(100, 640)]

"""From footage to events, boxes, clips and the table of a batch."""

import json
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import cv2
import numpy as np
import pytest

from rpca_torch.cli.arguments import parse
from rpca_torch.errors import UsageError, VideoError
from rpca_torch.pipeline import scan
from scripts.footage.scenes import render, texture
from tests.helpers.footage import (
    Result,
    decode,
    encode,
    frame_times,
    leave_outputs,
    levels_apart,
    lossless,
    outcomes,
    rows,
)

STORED = Path(__file__).parents[1] / "stored"


def spans(path):
    return [(float(row["start_seconds"]), float(row["end_seconds"])) for row in rows(path)]


@pytest.fixture(scope="module")
def car_park(tmp_path_factory):
    """A car arrives from 5 to 8 s and leaves from 40 to 43. A figure passes from 22 to 25."""
    ground, random, frames = texture(72, 128), np.random.default_rng(0), []
    for seconds in np.arange(450) / 5:
        frame = ground + random.normal(0, 2, ground.shape)
        left = round(np.interp(seconds, [5, 8, 40, 43], [-36, 46, 46, 128]))
        frame[44:60, max(0, left) : left + 36] = (200, 40, 40)
        left = round(np.interp(seconds, [22, 25], [128, -7]))
        frame[36:54, max(0, left) : left + 7] = (20, 20, 70)
        frames.append(frame.clip(0, 255).astype(np.uint8))
    return encode(tmp_path_factory.mktemp("car") / "park.mp4", frames, rate=5)


@pytest.mark.parametrize("flags", [[], ["--live"]])
def test_a_parked_car_holds_no_event_open(flags, car_park, tmp_path):
    result = Result(car_park, "--scan", "--boxes", *flags, out=tmp_path)
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names == [
        ".rpca-video",
        "park.boxes.csv",
        "park.events.csv",
        "park.json",
        "park.objects.csv",
    ]
    expected = [pytest.approx(span, abs=1) for span in [(5, 8), (22, 25), (40, 43)]]
    assert spans(result.paths["events"]) == expected
    if not flags:
        boxes = [row for row in rows(result.paths["boxes"]) if int(row["area"]) > 400]
        assert len({row["object"] for row in boxes}) == 1
        (parked,) = [row for row in boxes if row["frame"] == "150"]
        assert [*parked] == ["frame", "seconds", "object", "x", "y", "width", "height", "area"]
        assert [*map(float, parked.values())][1:7] == pytest.approx([30, 1, 46, 44, 36, 16], abs=3)


def test_the_least_area_is_of_one_object(car_park, tmp_path):
    result = Result(car_park, "--scan", "--min-area", 300, out=tmp_path)
    assert spans(result.paths["events"]) == [pytest.approx(s, abs=1) for s in [(5, 8), (40, 43)]]


@pytest.fixture(scope="module")
def visits():
    """At 10 frames a second: from 3 to 5 s, from 7 to 7.5 s, and from 13 to 15 s."""

    def where(t):
        return next(
            ((20, 4 * (t - a)) for a, b in [(30, 50), (70, 75), (130, 150)] if a <= t < b), None
        )

    return render(180, where=where)


@pytest.mark.parametrize(
    ("flags", "shown"),
    [
        ([], [(15, 65), (55, 90), (115, 165)]),
        (["--max-gap", 3], [(15, 90), (115, 165)]),
        (["--min-duration", "1s"], [(15, 65), (115, 165)]),
        (["--live", "--min-duration", 1], [(15, 65), (115, 165)]),
    ],
)
def test_clips_show_each_event_and_the_report_links_to_them(flags, shown, visits, tmp_path):
    video, out = encode(tmp_path / "a #1: 5%.mp4", visits.frames, rate=10), tmp_path / "out"
    out.mkdir()
    leave_outputs(out, video.stem, "clip-0009.mp4")
    with pytest.raises(VideoError, match=r"clip-0009\.mp4 exists"):
        Result(video, "--scan", "--clips")
    result = Result(video, "--scan", "--clips", "--report", "--still", "--overwrite", *flags)
    links = re.findall(r'<figure><a href="([^"#:]*)"', result.paths["report"].read_text())
    clips = [out / unquote(link) for link in links]
    assert clips == sorted(out.glob("*.mp4"))
    index = [str(out / "index.html")] * ("--live" in flags)
    assert sorted(map(str, out.glob("[!.]*"))) == sorted(result.summary["outputs"] + index)
    for clip, (first, last) in zip(clips, shown, strict=True):
        assert frame_times(clip) == pytest.approx(np.arange(last - first) / 10)
        assert max(map(levels_apart, decode(clip), decode(video)[first:last])) < 3
    still = cv2.imread(str(result.paths["background"]))[..., ::-1]
    assert levels_apart(still, visits.backgrounds[0]) < 2.5


def test_a_scan_keeps_visits_of_one_frame_and_scores_them(tmp_path):
    visits = [(9, 9), (42, 43), (77, 79)]
    scene = render(90, where=lambda t: (20, 30) if any(a <= t <= b for a, b in visits) else None)
    video = lossless(tmp_path / "a.mkv", scene.frames)
    result = Result(video, "--scan", "--report", "--min-duration", 0)
    events = rows(result.paths["events"])
    assert [(int(row["start_frame"]), int(row["end_frame"])) for row in events] == visits
    assert [*events[0]][9:] == ["start_time", "end_time", "score", "label", "clip", "crop"]
    shown = re.findall(r"score (\d\.\d\d)", result.paths["report"].read_text())
    assert [*map(float, shown)] == pytest.approx([float(row["score"]) for row in events], abs=0.01)
    assert all(0.5 <= float(score) <= 1 for score in shown)


def test_a_quiet_file_is_not_scanned_again_for_its_clips(tmp_path):
    video = lossless(tmp_path / "a.mkv", render(8, where=lambda t: None).frames)
    flags = "-o", tmp_path, "--scan", "--clips", "--skip-existing"
    assert [outcomes(video, *flags)[0].summary is None for _ in range(2)] == [False, True]


@pytest.mark.parametrize(
    "flags",
    [
        ["--roi", "0,0 48,0 48,71 0,71"],
        ["--roi", "0,0", "48,0", "48,71", "0,71"],
        ["--roi", "0,0,48,0,48,71", "--roi", "(0, 0); (48, 71); (0, 71)"],
        ["--ignore", "49,-5 200,-5 200,99; 49,-5 200,99 49,99"],
        ["--roi", "0,0 70,0 70,71 0,71", "--ignore", "right.png", "--scale", "1.5"],
    ],
)
def test_polygons_and_images_mark_the_region(flags, clip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("right.png", np.tile(np.arange(96) > 48, (72, 1)).astype(np.uint8))
    result = Result(clip, "--mask", "--lossless", *flags)
    for seen in (result["mask"].any((0, 1)), result["foreground"].any((0, 1, 3))):
        assert (seen.nonzero()[0].max() + 1) / len(seen) == pytest.approx(49 / 96, abs=0.006)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--roi", "0,0 9,9"], "three or more corners"),
        (["--roi", "0,0 1,0 0.5,1"], "in pixels"),
        (["--ignore", "nothing.png"], "--ignore: nothing.png: No such file"),
        (["--roi", "200,0 300,0 300,50"], "outside the 96×72"),
        (["--ignore", "0,0 300,0 0,300"], "leave nothing"),
    ],
)
def test_a_bad_region_is_named(flags, cause, clip):
    with pytest.raises(UsageError, match=cause):
        Result(clip, *flags)


def test_a_folder_is_a_batch_with_one_table(scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("=night/door").mkdir(parents=True)
    video = lossless('=night/a, "b".MKV', scene.frames[::3])
    shutil.copy(video, "=night/door/cam.mkv")
    for stray in ("a.jpg", "._a.mkv", "notes.txt"):
        Path("=night", stray).write_text("stray")
    names = ['\'=night/a, "b".MKV', "'=night/door/cam.mkv"]
    for flags in ([], ["--skip-existing"], ["--overwrite"]):  # the outputs are no inputs
        done = outcomes("=night", "-o", "=night", "--events", *flags)
        assert [outcome.error for outcome in done] == [None, None]
        assert [row["file"] for row in rows("=night/events.csv")] == names
    (own,) = rows("=night/cam.events.csv")
    cells = [*own.items()]  # "file" keeps the place that it had in the first release
    assert [*rows("=night/events.csv")[1].items()] == [*cells[:9], ("file", names[1]), *cells[9:]]

    shutil.copy(video, "later.mkv")
    outcomes("l*.mkv", "-o", "=night", "--scan")
    assert [row["file"] for row in rows("=night/events.csv")] == [*names, "later.mkv"]
    Path("=night/events.csv").write_text("my own notes")
    _, table = outcomes("l*.mkv", "-o", "=night", "--scan", "--skip-existing")
    assert "not an events table" in str(table.error)
    assert Path("=night/events.csv").read_text() == "my own notes"


def test_wildcards_expand_unless_they_are_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    photos = [f"photos/{name}" for name in ("1.png", "2.png", "3.png", "preview.mp4")]
    for name in ["b.mp4", "a.mp4", "[ab].mp4", *photos]:
        Path(name).touch()
    leave_outputs(".", "a", "background.mp4")
    assert parse(["?.mp4", "[ab].mp4", "a*"]).inputs == ["a.mp4", "b.mp4", "[ab].mp4", "a.mp4"]
    assert parse(["*.avi", "photos"]).inputs == ["*.avi", "photos"]


@pytest.mark.parametrize("size", [(72, 96), (480, 640)])
def test_a_burst_of_three_photos(size, tmp_path):
    corners = np.array([(0.2, 0.1), (0.6, 0.45), (0.3, 0.8)]) * size
    scene = render(3, size, where=lambda t: corners[t].astype(int), side=size[0] // 6)
    (folder := tmp_path / "trap").mkdir()
    for index, frame in enumerate(scene.frames):
        cv2.imwrite(str(folder / f"IMG_{index}.JPG"), frame[..., ::-1])
    result = Result(folder, "--events", "--lossless")
    (event,) = rows(result.paths["events"])
    assert (event["start_frame"], event["end_frame"], result.warnings) == ("0", "2", "")
    anywhere = scene.masks.any(0)
    assert levels_apart(result["background"][:, anywhere], scene.backgrounds[:, anywhere]) < 6


def test_what_version_1_stored_is_still_what_we_write_and_read(clip, tmp_path):
    def shape(value):
        if isinstance(value, dict):
            return {(key, *rest) for key, item in value.items() for rest in shape(item)}
        return shape(value[0]) if isinstance(value, list) and value else {(type(value),)}

    cv2.imwrite(str(tmp_path / "roi.png"), np.ones((72, 96), np.uint8))
    result = Result(clip, "--events", "--roi", tmp_path / "roi.png")
    assert shape(json.loads((STORED / "summary-1.json").read_text())) <= shape(result.summary)
    (stored,), (written,) = rows(STORED / "events-1.csv"), rows(result.paths["events"])
    assert [*written][: len(stored)] == [*stored]
    for column, value in stored.items():
        assert float(written[column]) == pytest.approx(
            float(value), rel=0.25, abs=2 * ("." not in value)
        )

    shutil.copy(STORED / "events-1.csv", result.paths["events"])
    shutil.rmtree(tmp_path / "out" / ".rpca-video")
    outcomes(clip.with_name("*.mkv"), "-o", tmp_path / "out", "--events", "--skip-existing")
    (row,) = rows(tmp_path / "out/events.csv")
    assert {column: cell for column, cell in row.items() if cell} == {**stored, "file": str(clip)}


@pytest.mark.parametrize("first", range(44, 48))
def test_a_scan_skips_quiet_frames_and_misses_not_the_shortest_event(first, tmp_path, monkeypatch):
    def counting(job, batch, separate=scan.separate_batch):
        worked.extend(batch)
        return separate(job, batch)

    scene = render(100, where=lambda t: (20, 4 * t - 170) if 0 <= t - first < 4 else None)
    video, worked = lossless(tmp_path / "a.mkv", scene.frames), []
    thorough = Result(video, "--events", "--boxes", out=tmp_path)
    monkeypatch.setattr(scan, "separate_batch", counting)
    scanned = Result(video, "--scan")
    assert len(worked) < 60
    assert (
        spans(scanned.paths["events"])
        == spans(thorough.paths["events"])
        == [(first / 25, (first + 4) / 25)]
    )
    boxes = rows(Result(video, "--scan", "--boxes", out=tmp_path / "boxed").paths["boxes"])
    assert [row["frame"] for row in boxes] == [*map(str, range(first, first + 4))]

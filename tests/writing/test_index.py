"""``index.html``, the crops, and what else tells who came."""

import base64
import re
import shutil
import threading
import time
from datetime import datetime, timedelta
from html import unescape
from pathlib import Path

import cv2
import numpy as np
import pytest

from rpca_torch import scan_video, values
from rpca_torch.cli.arguments import parse
from rpca_torch.cli.batch import BatchRun
from rpca_torch.cli.console import Console
from rpca_torch.errors import UsageError
from rpca_torch.pipeline.labels import labeller
from rpca_torch.writing.pages.ticks import EPOCH, time_ticks
from scripts.footage.scenes import to_tensor
from tests.helpers.camera import serve
from tests.helpers.footage import Result, command, decode, encode, outcomes, rows
from tests.helpers.recordings import photograph
from tests.helpers.visitors import COLOURS, MARKUP, RATE, by_colour, record_visitors, visitors

FLAGS = "--scan", "--clips", "--report"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    top = tmp_path_factory.mktemp("week")
    record_visitors(top / "door" / "a.mp4", "person", "vehicle", began="2025-03-04T12:00:00Z")
    record_visitors(top / "yard" / MARKUP, "animal", began="2025-03-02T12:00:00Z")
    record_visitors(top / "yard" / "quiet.mp4")
    (top / "yard" / "<b>broken.mp4").write_bytes(b"no video")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(labeller, "PretrainedDetector", lambda name, may_download: by_colour)
        outcomes(top, *FLAGS, "--labels", "-o", top / "out")
    return top / "out"


def cards(page):
    return [unescape(name) for name in re.findall(r'data-camera="([^"]*)"', page.read_text())]


def test_it_lists_events_by_time_and_quiet_and_failed_files_and_later_batches(folder, tmp_path):
    assert cards(folder / "index.html") == [f"yard/{MARKUP}", "door/a.mp4", "door/a.mp4"]
    assert [row["label"] for row in rows(folder / "events.csv")] == ["animal", "person", "vehicle"]
    out = shutil.copytree(folder, tmp_path / "out")
    record_visitors(tmp_path / "new" / "c.mp4", "person", began="2025-03-03T12:00:00Z")
    outcomes(tmp_path / "new", "--report", "-o", out)
    names = [name.rpartition("/")[2] for name in cards(out / "index.html")]
    assert names == [MARKUP, "c.mp4", "a.mp4", "a.mp4"]
    failed, quiet, _ = re.split("With no event|With events", (out / "index.html").read_text())
    assert "&lt;b&gt;broken.mp4" in failed.partition('id="failed"')[2]
    assert "quiet.mp4" in quiet


def test_a_stored_index_and_a_stored_table_are_read_back(tmp_path, monkeypatch):
    stored = Path(__file__).parents[1] / "stored"
    monkeypatch.chdir(tmp_path)
    shutil.copy(stored / "index-1.html", "index.html")
    shutil.copy(stored / "events-1.csv", "old.events.csv")
    Path("broken.mp4").touch()
    outcomes(record_visitors(tmp_path / "quiet.mp4"), "--scan", "--end", 1)
    assert "broken.mp4</b>: no frame could be decoded" in Path("index.html").read_text()
    assert cards(Path("index.html")) == ["old"] * len(rows("old.events.csv")) != []


def test_it_follows_a_later_run_on_one_file_and_plays_no_stale_clip(tmp_path):
    video = record_visitors(tmp_path / "in" / "'-a.mp4", "person", "animal")
    out = "-o", tmp_path / "out"

    def clips():
        return re.findall(r'play" href="%27-a.clip-(\d+)', (out[1] / "index.html").read_text())

    outcomes(video.parent, "--scan", "--report", *out)
    outcomes(video.parent, *FLAGS, "--skip-existing", *out)
    assert clips() == ["0001", "0002"]
    outcomes(video, "--scan", "--overwrite", "--start", 6, *out)
    assert (len(cards(out[1] / "index.html")), clips()) == (1, [])


def test_someone_elses_index_is_kept(tmp_path):
    record_visitors(tmp_path / "in" / "a.mp4", "person")
    (tmp_path / "index.html").write_text("my site")
    outcomes(tmp_path / "in", "--scan", "--report", "--overwrite", "-o", tmp_path)
    assert (tmp_path / "index.html").read_text() == "my site"
    assert cards(tmp_path / "rpca-index.html") == ["a.mp4"]


def test_a_live_run_keeps_it_current(tmp_path):
    stream, page = (
        record_visitors(tmp_path / "a.ts", "person", "x", "x").read_bytes(),
        tmp_path / "index.html",
    )
    with serve([stream, 120]) as url:
        request = parse(["--live", url, *FLAGS, "-o", str(tmp_path)])
        batch = BatchRun(request.inputs, request.settings, Console(quiet=True))
        (thread := threading.Thread(target=lambda: [*batch.run()])).start()
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and not (page.exists() and cards(page)):
            time.sleep(0.1)
        during = page.read_text()
        batch.stop.set()
        thread.join()
    assert "<article" in during
    assert "<body data-live>" in during
    assert "<body>" in page.read_text()


def test_a_crop_shows_the_visitor_close_whole_and_sharp(tmp_path):
    frames = visitors("person").repeat(4, 1).repeat(4, 2)
    frames[:, :, :, 2] //= 2
    sharp = frames[29].copy()
    frames[20:40] = [cv2.blur(frame, (15, 1)) for frame in frames[20:40]]
    frames[27:33] = visitors("person").repeat(4, 1).repeat(4, 2)[27:33] // (1, 1, 2)
    result = Result(encode(tmp_path / "a.mp4", frames, rate=RATE), "--scan", "--report")
    crop = cv2.imread(str(result.paths["crop-0001"]))[..., ::-1]
    is_red = np.linalg.norm(crop - sharp[190, 230].astype(float), axis=2) < 50
    left, top, width, height = cv2.boundingRect(is_red.view(np.uint8))
    assert (width, height) == pytest.approx((64, 64), abs=4)  # a blurred one has 54
    assert min(left, top) > 16
    assert len(crop) < 3 * 64


def test_photos_are_named(tmp_path):
    (tmp_path / "card").mkdir()
    for index, frame in enumerate(visitors("animal")[::4]):
        photograph(tmp_path / "card" / f"={index}.jpg", frame, f"2025:01:01 10:00:{2 * index:02}")
    Result(tmp_path / "card", "--scan", "--report", out=tmp_path / "card")  # its crop is no photo
    (row,) = rows(Result(tmp_path / "card", "--scan").paths["events"])
    assert [row["first_photo"], row["last_photo"]] == [
        f"'={row[f'{e}_frame']}.jpg" for e in ("start", "end")
    ]
    assert row["last_photo"] == "'=9.jpg"


def test_a_rectangle_is_its_polygon_and_the_report_draws_it(tmp_path):
    assert values.areas("10,20,30,40") == values.areas("10,20 39,20 39,59 10,59")
    with pytest.raises(UsageError, match="X,Y,WIDTH,HEIGHT"):
        parse(["a.mp4", "--roi", "10,20,0,40"])
    assert not [*scan_video(to_tensor(visitors("person")), ignore=(0, 30, 128, 40))]

    video = record_visitors(tmp_path / "a.mp4", "person")
    areas = "--roi", "0,0,64,96", "--ignore", "0,0,30,30"
    page = Result(video, "--scan", "--report", "--scale", 0.5, *areas).paths["report"].read_text()
    data = base64.b64decode(re.search(r'alt="The background" src="[^,]*,([^"]*)', page)[1])
    shown = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR).astype(int)
    assert (shown[4:10, 4:10, 2] - shown[4:10, 4:10, 1]).mean() > 60
    assert shown[:, 40:].mean() < 0.6 * shown[22:44, 5:28].mean()
    assert 'x="93.75%" dx="3" y="13">120<' in page
    assert page.index("<h2>Events") < page.index("Singular values")


def test_the_image_of_an_area_may_be_removed_during_the_run(tmp_path, monkeypatch):
    cv2.imwrite(area := tmp_path / "area.png", np.full((96, 128), 255, np.uint8))
    monkeypatch.setattr(Console, "tell", lambda *_: area.unlink(missing_ok=True))
    video = record_visitors(tmp_path / "a.mp4", "person")
    page = Result(video, "--live", "--scan", "--report", "--roi", area).paths["report"]
    assert not area.exists()
    assert "outlined in green" in page.read_text()


@pytest.mark.parametrize("hours", [0, 0.01, 5, 170, 20_000])
def test_ticks_are_few_and_round_and_cover_the_events(hours):
    first = (datetime(2025, 3, 2, 11, 17, 41) - EPOCH).total_seconds()
    places, names = zip(*time_ticks(first, first + 3600 * hours, is_dated=True), strict=True)
    assert places[0] <= first <= first + 3600 * hours < places[-1]
    assert 2 <= len(set(names)) == len(names) <= 9
    if hours == 5:
        assert names == tuple(f"{hour}:00" for hour in range(11, 18))
        assert EPOCH + timedelta(seconds=places[0]) == datetime(2025, 3, 2, 11)


@pytest.mark.parametrize("live", [[], ["--live"]])
def test_clips_are_padded_and_annotated_as_asked(tmp_path, live):
    video = record_visitors(tmp_path / "a.mp4", "vehicle")
    result = Result(video, "--scan", "--clips", "--pad", 0.5, "--annotate", *live)
    (row,), clip = rows(result.paths["events"]), decode(result.paths["clip-0001"]).astype(int)
    assert len(clip) == pytest.approx(int(row["end_frame"]) - int(row["start_frame"]) + 11, abs=1)
    for frame in clip[10:20]:
        square, outline = (
            cv2.boundingRect(marks.view(np.uint8))
            for marks in (
                np.abs(frame - COLOURS["vehicle"]).max(2) < 50,
                (frame[..., 0] - frame[..., 2] > 60),
            )
        )
        assert outline == pytest.approx(np.add(square, (-1, -1, 2, 2)), abs=5)
    assert np.abs(clip[0, -12:, :50] - clip[1, -12:, :50]).max() > 100  # the time goes on
    longer = Result(video, "--scan", "--clips", "--pad", 10, "--gray", "--overwrite", *live)
    assert len(decode(longer.paths["clip-0001"])) == 60


def test_the_help_leads_with_the_tasks_and_ends_with_the_solver():
    text = command("--help").stdout
    flags = re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE)
    assert all(flag in text.partition("positional")[0] for flag in ("--clean", "--scan", "--live"))
    assert flags[-7:] == [
        "--exact",
        "--stable",
        "--delta",
        "--noise-norm",
        "--sparse-weight",
        "--max-rank",
        "--svd",
    ]
    assert "--exact is the paper's problem" in text

"""What the pipeline writes, and what it refuses to."""

import csv
from html.parser import HTMLParser

import av
import cv2
import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor, read_video, stable_pcp
from rpca_torch.cli.failures import explain
from rpca_torch.errors import UsageError, VideoError
from rpca_torch.pipeline.models import load_model
from rpca_torch.settings import Settings
from rpca_torch.writing.stems import propose_stems
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.footage import Result, levels_apart, lossless, outcomes


def test_the_default_outputs(clip, scene):
    result = Result(clip, "--delta", "1e-4")
    with av.open(result.paths["background"]) as video:
        codec = video.streams.video[0].codec_context
        assert (codec.name, codec.pix_fmt, video.duration) == ("h264", "yuv420p", 1_920_000)
    assert levels_apart(result["background"], scene.backgrounds) < 2.5
    assert levels_apart(result["foreground"], cv2.absdiff(scene.frames, scene.backgrounds)) < 2.5
    summary = result.summary
    assert (summary["format_version"], summary["matrix"]) == (1, "key frames")
    assert (summary["settings"]["stable"], summary["settings"]["delta"]) == (True, 1e-4)


def test_the_foreground_forms_are_exact_when_lossless(clip, scene):
    def run(kind):
        flags = ["--lossless", "--mask", "--compare", "--overwrite", "--delta", 3 / 255]
        return Result(clip, "--foreground", kind, *flags)

    result = run("magnitude")
    difference = scene.frames.astype(int) - result["background"]
    sparse = difference - difference.clip(-3, 3)
    np.testing.assert_array_equal(result["foreground"], np.abs(sparse))
    panels = [scene.frames, result["background"], result["foreground"]]
    np.testing.assert_array_equal(result["compare"], np.concatenate(panels, 2))
    assert np.abs(run("signed")["foreground"] - (128 + sparse / 2)).max() <= 0.5
    result = run("cutout")
    assert (
        np.unique(result["mask"]).tolist()
        == read_video(result.paths["mask"]).unique().tolist()
        == [0, 255]
    )
    np.testing.assert_array_equal(
        result["foreground"], scene.frames * (result["mask"] > 0)[..., None]
    )


def test_stable_alone_estimates_the_noise(tmp_path):
    result = Result(lossless(tmp_path / "a.mkv", render(12, noise=4).frames), "--stable")
    assert result.summary["settings"]["delta"] == pytest.approx(3 * 4 / 255, rel=0.15)


@pytest.mark.parametrize("norm", ["inf", "fro"])
def test_exact_solves_the_textbook_problem(norm, clip):
    flags = ["--gray", "--scale", 0.5, "--start", 0.4, "--end", "0:01.2", "--noise-norm", norm]
    result = Result(clip, "--exact", "--lossless", "--mask", "--delta", 0.004, *flags)
    data = read_video(clip, gray=True, scale=0.5)[10:30].flatten(1) / 255
    expected = stable_pcp(data, 0.004 * (data.numel() ** 0.5 if norm == "fro" else 1), norm)
    assert result.summary["matrix"] == "all frames"
    assert result.summary["fits"][0]["objective"] == pytest.approx(expected.objective, rel=1e-3)
    assert levels_apart(result["background"][..., 0].reshape(20, -1), expected.low_rank * 255) < 0.5


def test_a_job_beyond_its_memory_is_refused_with_advice(clip):
    with pytest.raises(VideoError, match=r"--exact need .* --scale"):
        Result(clip, "--exact", "--max-memory", "780M")
    with pytest.raises(VideoError, match=r"--max-memory: use --scale"):
        Result(clip, "--max-memory", "100M")
    assert "--device cpu" in explain(torch.OutOfMemoryError("CUDA out of memory"))
    with pytest.raises(RuntimeError) as failure:
        torch.empty(2**60, dtype=torch.uint8)
    assert "--scale" in explain(failure.value)


def test_events_ignore_flicker_and_what_is_outside_the_region(tmp_path):
    def where(t):
        if 10 <= t < 25 or 100 <= t < 110:
            return 10, t % 50
        return (50, t - 50) if 55 <= t < 70 else (10, 70) if t in (45, 80, 82) else None

    path = lossless(tmp_path / "a.mkv", render(110, where=where).frames)
    region = np.zeros((72, 96), np.uint8)
    region[:40] = 1
    cv2.imwrite(str(tmp_path / "roi.png"), region)
    result = Result(path, "--events", "--mask", "--roi", tmp_path / "roi.png")
    assert not result["mask"][:, 40:].any()
    _, first, second = csv.reader(result.paths["events"].read_text().splitlines())
    assert first[:4] == ["0.400", "1.000", "10", "24"]
    assert second[:4] == ["4.000", "4.400", "100", "109"]
    assert int(first[4]) == pytest.approx(14 * 14, rel=0.15)
    assert list(map(int, first[5:9])) == pytest.approx([10, 10, 28, 14], abs=2)
    cv2.imwrite(str(tmp_path / "roi.png"), region[:50])
    with pytest.raises(UsageError, match=r"96×50.*96×72"):
        Result(path, "--roi", tmp_path / "roi.png")


def test_the_report_is_self_contained_and_keeps_names_as_text(clip):
    class Page(HTMLParser):
        def __init__(self):
            super().__init__()
            self.tags, self.sources, self.text = [], [], ""

        def handle_starttag(self, tag, attributes):
            self.tags.append(tag)
            self.sources += [value for name, value in attributes if name in ("src", "href")]

        def handle_data(self, data):
            self.text += data

    name, page = '<script>"a" & b.mkv', Page()
    page.feed(Result(clip.rename(clip.with_name(name)), "--report").paths["report"].read_text())
    assert name in page.text
    assert [page.tags.count(tag) for tag in ("script", "img", "polyline")] == [0, 2, 3]
    assert all(source.startswith("data:") for source in page.sources)


def test_a_saved_model_serves_later_recordings_and_the_module(clip, tmp_path):
    model, later = tmp_path / "door.pt", render(12, where=lambda t: (40, 30))
    Result(clip, "--save-model", model)
    result = Result(path := lossless(tmp_path / "b.mkv", later.frames), "--model", model, "--mask")
    assert f_measure(result["mask"], later.masks) > 0.9
    subtractor = BackgroundSubtractor()
    subtractor.load_state_dict(torch.load(model, weights_only=True))
    assert f_measure(subtractor(to_tensor(later.frames)).mask, result["mask"]) > 0.98
    assert subtractor.update(to_tensor(render(12).frames))(to_tensor(later.frames)).mask.any()

    other = lossless(tmp_path / "c.mkv", render(12, seed=3).frames)
    for video, flags, cause in [
        (path, ["--model", model, "--gray"], "96×72 colour"),
        (other, ["--model", model], "another scene"),
        (path, ["--model", clip], "not a model"),
    ]:
        with pytest.raises(UsageError, match=cause):
            Result(video, *flags)


def test_existing_outputs_and_inputs_are_kept(clip):
    background = Result(clip).paths["background"]
    background.write_text("mine")
    with pytest.raises(VideoError, match="--overwrite"):
        Result(clip)
    assert outcomes(clip, "-o", background.parent, "--skip-existing")[0].summary is None
    (resumed,) = outcomes(clip, "-o", background.parent, "--skip-existing", "--mask")
    assert resumed.summary["outputs"] == [str(background.with_name("clip.mask.mkv"))]
    first, _ = outcomes(clip, background, "-o", background.parent, "--overwrite")
    assert "is an input" in str(first.error)
    assert background.read_text() == "mine"
    assert len(Result(clip, "--overwrite")["background"]) == 48


def test_an_unwritable_folder_is_named(clip):
    (outcome,) = outcomes(clip, "-o", clip / "out")
    assert explain(outcome.error) == f"Not a directory: {clip / 'out'}"


def test_equal_stems_do_not_collide():
    inputs = ["a/cam.mp4", "b/Cam.mp4", "b/cam.avi", "door.mp4", "door.mp4", "a-cam.mp4"]
    stems = propose_stems(inputs, Settings(), {}.get)
    assert stems[:3] == ["a-cam", "b-Cam-mp4", "b-cam-avi"]
    assert len({stem.casefold() for stem in stems}) == len(inputs)


def test_a_live_run_too_short_for_a_refit_still_saves_a_model(clip, tmp_path):
    Result(clip, "--live", "--end", 0.1, "--save-model", tmp_path / "door.pt")
    assert load_model(tmp_path / "door.pt").frame_shape == (72, 96, 3)

"""``--clean`` and ``--alpha`` as files and as tensors."""

from fractions import Fraction

import av
import numpy as np
import pytest
import torch
from torch.utils.data import default_collate

from rpca_torch import separate_video
from rpca_torch.reading.inputs import find_inputs
from rpca_torch.writing.encoding.codecs import PRORES, compact_h264
from rpca_torch.writing.encoding.encoder import VideoWriter
from scripts.footage.scenes import render, to_tensor
from tests.helpers.footage import Result, decode, encode, frame_times, levels_apart, lossless
from tests.helpers.recordings import beeps_in, record_with_beeps

SCENE = render(40, (72, 96), where=lambda t: (10, 2 * t) if t < 36 else None)


def test_the_clean_video_keeps_the_sound_and_the_times(tmp_path):
    video = record_with_beeps(tmp_path / "in.mov", SCENE.frames, [0.5, 2.0, 3.5])
    path = Result(video, "--clean").paths["clean"]
    assert beeps_in(path) == pytest.approx([0.5, 2.0, 3.5], abs=0.02)
    assert frame_times(path) == pytest.approx(frame_times(video))
    assert levels_apart(decode(path)[SCENE.masks], SCENE.backgrounds[SCENE.masks]) < 5

    later = Result(video, "--clean", "--scan", "--start", 1, out=tmp_path / "later").paths
    assert beeps_in(later["clean"]) == pytest.approx([1.0, 2.5], abs=0.02)
    assert "background" not in later
    with av.open(Result(video, "--clean", "--mute", "--overwrite").paths["clean"]) as muted:
        assert not muted.streams.audio


@pytest.mark.parametrize("flags", [[], ["--exact"], ["--live"], ["--gray"]])
def test_both_files_hold_what_was_planted(tmp_path, flags):
    video = lossless(tmp_path / "in.mkv", SCENE.frames)
    result = Result(video, "--clean", "--alpha", "--lossless", *flags)
    with av.open(result.paths["alpha"]) as file:
        codec = file.streams.video[0].codec_context
        assert (codec.name, codec.profile) == ("prores", "4444")
    cutout, cleaned = decode(result.paths["alpha"], "rgba"), result["clean"]
    assert frame_times(result.paths["alpha"]) == pytest.approx(frame_times(video))
    assert levels_apart(cutout[20:, ..., 3], 255 * SCENE.masks[20:]) < 2.5
    assert not cutout[38:, ..., 3].any()
    if flags != ["--gray"]:
        assert np.array_equal(cleaned[20:, 45:], SCENE.frames[20:, 45:])
        assert levels_apart(cleaned[30], SCENE.backgrounds[30]) < 2
        assert levels_apart(cutout[30, 13:21, 63:71, :3], (210, 50, 40)) < 3
    assert find_inputs([str(tmp_path)]) == [str(video)]


@pytest.mark.parametrize("size", [(48, 64), (720, 32), (47, 63)])
@pytest.mark.parametrize("channels", [3, 4])
def test_a_decoder_that_heeds_the_tags_gets_the_colours_back(tmp_path, size, channels):
    image = np.full((*size, channels), (30, 200, 90, 128)[:channels], np.uint8)
    encoding = PRORES if channels == 4 else compact_h264(None, is_live=False)
    writer = VideoWriter(path := tmp_path / "out", size, Fraction(25), encoding)
    writer.write(image, 0)
    writer.close()
    with av.open(path) as file:
        frame = next(file.decode(video=0))
    assert frame.colorspace == (1 if size[0] > 576 else 6)
    matrix = {"src_colorspace": frame.colorspace % 6 or "ITU601", "dst_colorspace": "FCC"}
    decoded = frame.reformat(format="rgba", **matrix).to_ndarray()[: size[0], : size[1], :channels]
    assert np.abs(decoded - image.astype(int)).max() <= 3


def test_the_clean_video_is_as_bright_as_the_input(tmp_path):
    video = encode(tmp_path / "in.mp4", SCENE.frames)
    before, after = (
        decode(p, "yuv420p")[:, 45:72] for p in (video, Result(video, "--clean").paths["clean"])
    )
    assert after.mean() == pytest.approx(before.mean(), abs=0.4)


def test_the_cutout_is_as_bright_as_the_input(tmp_path):
    video = encode(tmp_path / "in.mp4", SCENE.frames)
    cutout = decode(Result(video, "--alpha").paths["alpha"], "yuv444p")[20:34, 0]
    before, inside = decode(video, "yuv444p")[20:34, 0], SCENE.masks[20:34].copy()
    inside &= np.roll(inside, (3, 3), (1, 2)) & np.roll(inside, (-3, -3), (1, 2))
    assert cutout[inside].mean() == pytest.approx(before[inside].mean(), abs=0.4)


def test_a_picture_that_is_mostly_object_for_long_gives_a_warning():
    scene = render(40, (72, 96), side=60, where=lambda t: (1, 2 * t - 40) if 20 <= t < 32 else None)
    with pytest.warns(UserWarning, match="from 0:00:03.80 much of the picture"):
        assert [*separate_video(to_tensor(scene.frames), fps=5, clean=True)]


def test_a_video_of_one_column():
    frames = to_tensor(render(40, (200, 14), where=lambda t: (4 * t, 0)).frames)[..., :1]
    assert [*separate_video(frames, clean=True, alpha=True)][20].clean[0].max() < 195


def test_a_region_chooses_who_goes():
    frames = SCENE.frames.copy()
    frames[:, 44:] = np.where(SCENE.masks[:, :28, :, None], 20, frames[:, 44:])
    below = [(0, 40), (96, 40), (96, 72), (0, 72)]
    results = [*separate_video(to_tensor(frames), clean=True, alpha=True, ignore=below)]
    for result in results[5:30]:
        assert torch.equal(result.clean[:, 40:], result.frame[:, 40:])
        assert not result.alpha[:, 40:].any()
        assert result.alpha[:, :40].sum() / 255 == pytest.approx(14 * 14, rel=0.1)
        assert result.clean[0, :40].max() < 195
    assert default_collate(results[:2]).cutout.shape == (2, 3, 72, 96)


def test_they_are_not_made_unasked():
    results = [*separate_video(to_tensor(SCENE.frames[:8]))]
    assert (results[0].clean, results[0].alpha, default_collate(results).cutout) == (None,) * 3

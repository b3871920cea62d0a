"""Footage as people bring it."""

import csv
import time
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from rpca_torch import read_video
from rpca_torch.errors import VideoError
from scripts.footage.scenes import f_measure, render
from tests.helpers.footage import (
    Result,
    add_silence,
    decode,
    encode,
    frame_times,
    levels_apart,
    lossless,
    outcomes,
)
from tests.helpers.recordings import read


@pytest.fixture
def frames(scene):
    return scene.frames[:40:2]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("live.webm", {"codec": "libvpx", "options": {"live": "1"}}),
        ("raw.h264", {}),
        ("reordered.avi", {}),
        ("long-audio.mkv", {"setup": lambda output, stream: add_silence(output, 3)}),
        ("av1.mp4", {"codec": "libsvtav1"}),
        ("2024-01-01T10:00:00.mp4", {}),
        ("50% of %d [a] видео 監視.mp4", {}),
    ],
)
def test_every_frame_and_no_complaint(name, options, frames, tmp_path, monkeypatch):
    encode(tmp_path / name, frames, **options)
    monkeypatch.chdir(tmp_path)
    result = Result(name, out=".")
    assert frame_times(result.paths["background"]) == pytest.approx(np.arange(20) / 25)
    assert not result.warnings


def test_a_name_that_is_not_utf8_is_read(frames, tmp_path):
    path = encode(tmp_path / "a.mp4", frames).rename(tmp_path / "caf\udce9.mp4")
    assert len(Result(path).summary["outputs"]) == 3


def test_variable_rate_keeps_its_timestamps(tmp_path):
    scene = render(30, where=lambda t: (20, 4 * t - 60) if 15 <= t < 25 else None)
    times = np.cumsum([0] + [0.04] * 9 + [0.25] * 10 + [0.1] * 10)
    result = Result(encode(tmp_path / "a.mp4", scene.frames, times=times), "--mask", "--events")
    for kind in ("background", "foreground", "mask"):
        assert frame_times(result.paths[kind]) == pytest.approx(times, abs=0.002)
    (event,) = csv.DictReader(result.paths["events"].read_text().splitlines())
    assert float(event["start_seconds"]) == pytest.approx(times[15], abs=0.002)


@pytest.mark.parametrize("rate", [Fraction(30000, 1001), Fraction(1, 2), 90000])
def test_rates(rate, frames, tmp_path):
    result = Result(encode(tmp_path / "a.avi", frames, "ffv1", rate=rate))
    with av.open(result.paths["background"]) as video:
        assert video.streams.video[0].average_rate == (25 if rate == 90000 else rate)


def test_a_damaged_packet_is_skipped_with_its_time(frames, tmp_path):
    path = encode(tmp_path / "a.avi", frames, "mjpeg", "yuvj420p")
    with av.open(path) as video:
        position, size = [(packet.pos, packet.size) for packet in video.demux()][10]
    data = bytearray(path.read_bytes())
    data[position : position + size] = bytes(size)
    path.write_bytes(data)
    result = Result(path)
    assert result.summary["frames"] == 19
    assert "damaged data was skipped before 0:00:00.44" in result.warnings


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi"])
def test_a_file_cut_short_gives_its_readable_frames(name, frames, tmp_path):
    options = {"movflags": "faststart"} if name == "a.mp4" else {}
    path = encode(tmp_path / name, frames, "mjpeg", "yuvj420p", options=options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    result = Result(path)
    assert 5 < len(result["background"]) < 20
    assert "cut short" in result.warnings


def test_unreadable_files_name_their_cause(frames, tmp_path):
    whole = encode(tmp_path / "whole.mp4", frames).read_bytes()
    with av.open(tmp_path / "audio.mp4", "w") as output:
        add_silence(output, 1)
    cases = {
        "no index": whole[: whole.rindex(b"moov") - 4],
        "is empty": b"",
        "not a video": b"some notes\n" * 50,
        "audio only": (tmp_path / "audio.mp4").read_bytes(),
    }
    for cause, data in cases.items():
        (tmp_path / "bad.mp4").write_bytes(data)
        with pytest.raises(VideoError, match=rf"bad\.mp4: .*{cause}"):
            Result(tmp_path / "bad.mp4")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("space", "tag"), [("ITU601", 6), ("ITU709", 1)])
@pytest.mark.parametrize("size", [(48, 64), (49, 65)])
def test_colours_survive(space, tag, size, tmp_path):
    with av.open(tmp_path / "a.mkv", "w") as output:
        stream = output.add_stream("ffv1", 25, height=size[0], width=size[1], pix_fmt="yuv444p")
        stream.codec_context.colorspace = tag
        for _ in range(5):
            frame = av.VideoFrame.from_ndarray(np.full((*size, 3), (30, 200, 90), np.uint8))
            output.mux(stream.encode(frame.reformat(format="yuv444p", dst_colorspace=space)))
        output.mux(stream.encode())
    assert (
        np.abs(Result(tmp_path / "a.mkv")["background"].mean((0, 1, 2)) - (30, 200, 90)).max() < 3
    )


@pytest.mark.parametrize("folder", [False, True])
def test_sixteen_bits_in_a_narrow_range(folder, tmp_path):
    scene = render(24, colour=(250, 250, 250))
    thermal, path = scene.frames[..., 0].astype(np.uint16) + 7000, tmp_path / "a.mkv"
    if folder:
        path.mkdir()
        for index, image in enumerate(thermal):
            cv2.imwrite(str(path / f"{index}.tif"), image)
    else:
        encode(path, thermal, "ffv1", "gray16le")
    assert len(read_video(path).unique()) > 100
    result = Result(path, "--mask")
    assert result["background"].std() > 15
    assert f_measure(result["mask"], scene.masks) > 0.85


def test_a_change_of_size_keeps_the_first(frames, tmp_path):
    larger = frames.repeat(2, 1).repeat(2, 2)
    parts = [encode(tmp_path / "part.h264", part).read_bytes() for part in (frames, larger)]
    (tmp_path / "a.h264").write_bytes(b"".join(parts))
    shown = Result(tmp_path / "a.h264", "--compare")["compare"][:, :, :96]
    assert levels_apart(shown, np.concatenate([frames, frames])) < 4


def test_a_folder_of_images(frames, tmp_path):
    (folder := tmp_path / "night.1").mkdir()
    for index, frame in enumerate(frames):
        cv2.imwrite(str(folder / f"f{index}.{['png', 'JPG', 'tiff'][index % 3]}"), frame[..., ::-1])
    for stray in ("Thumbs.db", "._f1.png", "notes.txt"):
        (folder / stray).write_text("stray")
    read = read_video(folder).permute(0, 2, 3, 1)
    assert max(map(levels_apart, read, frames)) < 2.5
    assert Result(folder).paths["background"].name == "night.1.background.mp4"
    cv2.imwrite(str(folder / "f99.png"), frames[0, :10])
    with pytest.raises(VideoError, match=r"f99\.png.*96×10"):
        Result(folder, "--overwrite")


def test_frames_beyond_the_size_limit_are_refused(tmp_path):
    with pytest.raises(VideoError, match="8200×16 exceed the limit"):
        Result(lossless(tmp_path / "a.mkv", np.zeros((1, 16, 8200, 3), np.uint8)))


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi", "a.ts", "a.h264"])
def test_random_damage_ends_in_a_result_or_one_line(name, tmp_path):
    whole = encode(tmp_path / name, render(8, (24, 32), side=6).frames).read_bytes()
    random, results = np.random.default_rng(0), 0
    for trial in range(60):
        data, at, size = bytearray(whole), random.integers(len(whole)), 2 ** random.integers(8)
        damage = [random.bytes(size), bytes(size), b"\xff" * size, b""][trial % 4]
        data[at : len(data) if trial % 10 == 3 else at + size] = damage
        (tmp_path / name).write_bytes(data)
        started = time.monotonic()
        try:
            count, error = len(read(tmp_path / name)[0]), ""
            read(tmp_path / name, start=0.1 * (count == 8))
        except VideoError as caught:
            error = str(caught)
        assert time.monotonic() - started < 60, "it hangs"
        assert "\n" not in error
        results += not error
        if trial % 12 != 3:
            continue
        (outcome,) = outcomes(tmp_path / name, "-o", tmp_path / str(trial))
        if outcome.error:
            assert isinstance(outcome.error, VideoError), outcome.error
            assert not list(tmp_path.glob(f"{trial}/*"))
        else:
            assert len(decode(outcome.summary["outputs"][0])) == outcome.summary["frames"]
    assert 0 < results < 60

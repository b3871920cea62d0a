"""The videos that stand in for their input: their sound, their date and their size."""

import tracemalloc
from datetime import datetime

import av
import cv2
import numpy as np
import pytest
from av.stream import Disposition

from scripts.footage.scenes import render, texture
from tests.helpers.camera import serve
from tests.helpers.footage import Result, all_bytes, decode, encode, frame_times
from tests.helpers.recordings import add_track, beeps_in, record, record_with_beeps

SCENE = render(50, (48, 64), side=10, where=lambda t: (20, 4 * (t - 30)) if 30 <= t < 42 else None)


def with_sounds(path, frames, *tracks):
    """At 10 frames a second. Each track is a language, whether it is the default, and a beep."""
    seconds = np.arange(800 * len(frames)) / 8000
    with av.open(str(path), "w", options={"max_interleave_delta": "0"}) as output:
        write, packets = add_track(output, frames, g="10"), []
        for language, is_default, beep in tracks:
            stream = output.add_stream("aac", 8000, layout="mono")
            stream.metadata["language"] = language
            stream.disposition = Disposition.default if is_default else Disposition(0)
            wave = 0.5 * np.sin(5000 * seconds) * (abs(seconds - beep - 0.1) < 0.1)
            frame = av.AudioFrame.from_ndarray(wave[None].astype(np.float32), "fltp", "mono")
            frame.sample_rate, frame.pts = 8000, 0
            packets += [*stream.encode(frame), *stream.encode()]
        output.mux(packets)
        write()
    return path


def sounds_in(path):
    with av.open(str(path)) as video:
        tracks = [(s.language, Disposition.default in s.disposition) for s in video.streams.audio]
    beeps = (np.round(beeps_in(path, number), 1).tolist() for number in range(len(tracks)))
    return [(*track, *times) for track, times in zip(tracks, beeps, strict=True)]


@pytest.mark.parametrize("flags", [[], ["--gray", "--lossless"], ["--live"], ["stream"]])
def test_every_track_is_kept_and_the_default_stays(flags, tmp_path):
    tracks = [("eng", False, 1), ("deu", True, 2), ("fra", False, 4)]
    video = with_sounds(tmp_path / "a.mkv", SCENE.frames, *tracks)
    wanted = "--scan", "--clean", "--clips", "--pad", 9
    if flags == ["stream"]:
        with serve([data := video.read_bytes()], headers={"Content-Length": len(data)}) as url:
            result = Result(url, "--live", *wanted, out=tmp_path / "out")
    else:
        result = Result(video, *wanted, *flags)
    assert sounds_in(result.paths["clean"]) == sounds_in(result.paths["clip-0001"]) == tracks


def test_a_default_track_without_a_decoder_leaves_the_next_one_the_default(tmp_path):
    video = with_sounds(tmp_path / "a.mkv", SCENE.frames, ("eng", True, 1), ("deu", False, 2))
    video.write_bytes(video.read_bytes().replace(b"A_AAC", b"A_XYZ", 1))
    assert sounds_in(Result(video, "--scan", "--clean").paths["clean"]) == [("deu", True, 2)]


def test_joined_files_are_heard_by_their_default_tracks(tmp_path):
    (folder := tmp_path / "in").mkdir()
    with_sounds(folder / "1.mp4", SCENE.frames[:30], ("eng", True, 1))
    with_sounds(folder / "2.mp4", SCENE.frames[30:], ("deu", False, 0.5), ("eng", True, 1))
    clean = Result(folder, "--join", "--scan", "--clean").paths["clean"]
    assert sounds_in(clean) == [("deu", False, 3.5), ("eng", True, 1, 4)]


@pytest.mark.parametrize("later", ["0304_100100", "0304_150000", "0307_100000", "0601_100000"])
def test_a_gap_between_joined_files_takes_no_memory_and_the_sound_keeps_in_step(later, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for time in ("0304_100000", later):
        record_with_beeps(folder / f"2026{time}Z.mov", SCENE.frames[:20], [1])
    tracemalloc.start()
    try:
        clean = Result(folder, "--join", "--scan", "--clean").paths["clean"]
        assert tracemalloc.get_traced_memory()[1] < 2**27  # five hours of samples are 2**29
    finally:
        tracemalloc.stop()
    shown = frame_times(clean)
    assert shown[20] >= 60
    assert beeps_in(clean) == pytest.approx([shown[10], shown[30]], abs=0.03)


def creation_time(path):
    with av.open(str(path)) as video:
        text = video.metadata.get("creation_time")
    return text and datetime.fromisoformat(text)


@pytest.mark.parametrize("flags", [[], ["--live"], ["--gray", "--lossless"]])
def test_outputs_say_when_they_were_filmed_but_not_where(flags, tmp_path):
    def tag(output, stream):
        output.metadata["com.apple.quicktime.creationdate"] = "2026-03-04T22:00:00+0100"
        for name in ("location", "com.apple.quicktime.location.ISO6709"):
            output.metadata[name] = "+51.5334-000.1255/"

    options = {"movflags": "use_metadata_tags"}
    video = encode(tmp_path / "a.mov", SCENE.frames, rate=10, setup=tag, options=options)
    assert b"51.5334" in video.read_bytes()
    wanted = "--clean", "--alpha", "--clips", "--report", "--start", 1, "--pad", 1
    paths = Result(video, *wanted, *flags).paths
    for kind, second in ("clean", 1), ("alpha", 1), ("clip-0001", 2):
        assert creation_time(paths[kind]).isoformat() == f"2026-03-04T21:00:0{second}+00:00"
    assert b"51.5334" not in all_bytes(tmp_path / "out")


def test_an_input_without_a_date_gives_outputs_without_one(tmp_path):
    clean = Result(encode(tmp_path / "a.mp4", SCENE.frames[:8]), "--clean", "--scan").paths["clean"]
    assert creation_time(clean) is None


def test_pictures_that_hold_a_camcorders_position_are_not_copied(tmp_path):
    video = record(tmp_path / "a.264", SCENE.frames, bf="0", g="10")
    notes = b"\0\0\0\1\x06\x05\x1b" + b"\x17" * 16 + b"MDPM51.5334\x80"
    video.write_bytes(video.read_bytes().replace(b"\0\0\1\x65", notes + b"\0\0\1\x65"))
    clip = Result(video, "--scan", "--clips").paths["clip-0001"]
    assert len(decode(clip)) > 30
    assert b"51.5334" not in clip.read_bytes()


def test_the_clean_video_of_an_efficient_input_is_not_much_larger(tmp_path):
    scene = cv2.resize(texture(90, 200, 0).astype(np.uint8), None, fx=2, fy=2)
    grain = np.random.default_rng(0).normal(0, 3, (50, 180, 240, 1))
    frames = (np.stack([scene[:, 2 * t : 2 * t + 240] for t in range(50)]) + grain).clip(0, 255)
    video = record(tmp_path / "a.mp4", frames.astype(np.uint8), "libx265", rate=25, crf="20")
    clean = Result(video, "--clean", "--scan").paths["clean"]
    assert clean.stat().st_size < 2.5 * video.stat().st_size
    before, after = (decode(path, "yuv420p").reshape(50, -1) for path in (video, clean))
    assert cv2.PSNR(before, after) > 42

"""Rates and times: those that the recording states, and that a player shows."""

import csv
from fractions import Fraction

import av
import numpy as np
import pytest

from rpca_torch import read_video
from rpca_torch.reading.ffmpeg.timing import Clock
from rpca_torch.reading.opening import open_path
from scripts.footage.scenes import render
from tests.helpers.footage import Result
from tests.helpers.recordings import add_track, numbered, numbers, read, record, times


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [
        ("a.264", "libx264", 10),
        ("a.264", "libx264", Fraction(30000, 1001)),
        ("a.hevc", "libx265", 12),
        ("a.m2v", "mpeg2video", 15),
        *(
            (f"a.{kind}", "libx264", rate)
            for kind in ("mp4", "mkv", "avi", "ts", "h264")
            for rate in (240, 1000)
        ),
        ("a.mov", "mpeg4", 5000),
        ("a.mkv", "libx264", 600),
    ],
)
def test_the_stated_rate(name, codec, rate, tmp_path):
    path = record(tmp_path / name, numbered(40), codec, rate=rate)
    frames, warnings = read(path)
    assert (open_path(path).rate, numbers(frames), warnings) == (rate, list(range(40)), "")
    rounding = 0.00051 if name.endswith("mkv") else 1e-5
    assert times(frames) == pytest.approx(np.arange(40) / float(rate), abs=rounding)


def test_without_a_rate_one_is_assumed_or_given(tmp_path, recwarn):
    path = record(tmp_path / "a.mjpeg", numbered(20), "mjpeg", "yuvj420p")
    frames, warnings = read(path)
    assert times(frames) == pytest.approx(np.arange(20) / 25)
    assert "25 frames a second are assumed" in warnings
    assert len(read_video(path)) == 20
    assert len(read_video(path, fps=4, start=1, end=3)) == 8
    assert not recwarn
    with pytest.warns(UserWarning, match="are assumed"):
        read_video(path, end=0.5)
    with pytest.raises(ValueError, match="fps must be finite and above 0"):
        read_video(path, fps=0)


@pytest.mark.parametrize("name", ["a.264", "a.mp4"])
def test_a_given_rate_overrides_the_stated_one(name, tmp_path):
    frames, _ = read(record(tmp_path / name, numbered(30)), Fraction(3))
    assert numbers(frames) == list(range(30))
    assert times(frames) == pytest.approx(np.arange(30) / 3)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.flv"])
@pytest.mark.parametrize(("before", "pause"), [(3, 7200), (40, 7200), (40, 3)])
def test_a_pause_is_kept(name, before, pause, tmp_path):
    ticks = np.arange(60) + 10 * pause * (np.arange(60) >= before)
    path = record(tmp_path / name, numbered(60), ticks=ticks)
    frames, warnings = read(path)
    assert times(frames) == pytest.approx(ticks / 10)
    assert (open_path(path).rate, warnings) == (10, "")


@pytest.mark.parametrize("reordered", ["0", "3"])
@pytest.mark.parametrize("grain", [3, 12])
def test_a_program_stream_that_stamps_few_of_its_frames(reordered, grain, tmp_path):
    images = numbered(120) + np.random.default_rng(0).integers(0, grain, (120, 32, 96, 1), np.uint8)
    path = record(tmp_path / "a.mpg", images, rate=25, bf=reordered, g="20", crf="20")
    with av.open(str(path)) as video:
        assert sum(packet.pts is None for packet in video.demux()) > 60
    assert open_path(path).rate == 25
    whole, warnings = read(path)
    assert (numbers(whole), warnings) == (list(range(120)), "")
    # FFmpeg may give a pack's stamp to the picture before the one that it is meant for.
    assert times(whole) == pytest.approx(np.arange(120) / 25, abs=0.041)
    for first in (15, 55, 85, 110):
        frames, _ = read(path, start=whole[first].seconds)
        assert numbers(frames) == list(range(first, 120))
        assert times(frames) == pytest.approx(times(whole[first:]))


def test_an_event_after_a_pause_has_the_inputs_time(tmp_path):
    scene = render(50, where=lambda t: (20, 6 * (t - 34)) if 35 <= t < 45 else None)
    ticks = np.arange(50) + 72_000 * (np.arange(50) >= 20)
    result = Result(record(tmp_path / "a.mkv", scene.frames, ticks=ticks), "--events")
    (event,) = csv.DictReader(result.paths["events"].read_text().splitlines())
    assert float(event["start_seconds"]) == pytest.approx(7203.5, abs=0.25)


@pytest.mark.parametrize(
    ("name", "sound"), [("a.mp4", "aac"), ("a.mkv", "pcm_s16le"), ("a.ts", "mp2")]
)
@pytest.mark.parametrize("delay", [0, 3, 20])
def test_the_picture_starts_after_the_sound(name, sound, delay, tmp_path):
    with av.open(str(tmp_path / name), "w") as output:
        write = add_track(output, numbered(20))
        audio = output.add_stream(sound, 32000, layout="mono")
        silence = np.zeros((1, 32000 * (delay + 2)), np.int16)
        frame = av.AudioFrame.from_ndarray(silence, "s16", "mono")
        frame.sample_rate, frame.pts, frame.time_base = 32000, 0, Fraction(1, 32000)
        output.mux([*audio.encode(frame), *audio.encode()])
        write(np.arange(20) + 10 * delay)
    frames, warnings = read(tmp_path / name)
    assert times(frames) == pytest.approx(delay + np.arange(20) / 10, abs=0.02 if delay else 1e-6)
    assert not warnings
    assert numbers(read(tmp_path / name, start=delay + 0.95)[0]) == list(range(10, 20))


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([5, 6, 900, 901], [0, 1, 895, 896]),  # a pause
        ([5, 6, 0, 1], [0, 1, 2, 3]),  # a reset
        ([5, 6, 900, 8], [0, 1, 2, 3]),  # a stray stamp
        ([5, 6, 0, 8], [0, 1, 2, 3]),
        ([5, 5, None, 8], [0, 1, 2, 3]),
        ([5, None, 900, None, 902], [0, 1, 895, 896, 897]),
        ([5, None, 900, None, None, None, 11], [0, 1, 2, 3, 4, 5, 6]),
        ([5, 7, 6, 8], [0, 2, 2.01, 3]),
    ],
)
def test_the_clock(stamps, expected):
    followed = Clock(period=1, origin=5).follow((stamp, None) for stamp in stamps)
    assert [seconds for seconds, _ in followed] == pytest.approx(expected)

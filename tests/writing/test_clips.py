"""Clips: copied or encoded, with their sound in step."""

import math
from fractions import Fraction

import av
import numpy as np
import pytest

from rpca_torch import read_video
from rpca_torch.limits import Limits
from scripts.footage.scenes import render
from tests.helpers.camera import serve
from tests.helpers.footage import Result, decode, frame_times, levels_apart, rows
from tests.helpers.recordings import add_track, beeps_in, orient, record, record_with_beeps

SHOWN = slice(27, 69)


@pytest.fixture(scope="module")
def frames():
    """At 10 a second. Something passes from 4.2 to 5.4 s."""
    return render(
        80, (48, 64), side=10, where=lambda t: (20, 4 * (t - 42)) if 42 <= t < 54 else None
    ).frames


def only_clip(video, *flags, out=None):
    return Result(video, "--scan", "--clips", *flags, out=out).paths["clip-0001"]


def tracks(path):
    with av.open(str(path)) as video:
        return [stream.codec_context.codec.canonical_name for stream in video.streams]


@pytest.mark.parametrize(
    ("name", "sound", "options", "flags", "is_copied"),
    [
        ("a.mp4", "aac", {"g": "20"}, [], True),
        ("a.mkv", "pcm_s16le", {"g": "25", "x264-params": "open-gop=1:b-adapt=0"}, [], True),
        ("a.avi", "pcm_alaw", {"g": "10", "bf": "0"}, ["--live"], True),
        ("a.ts", "aac", {"g": "20"}, ["stream"], True),
        ("a.webm", "libopus", {"codec": "libvpx-vp9", "deadline": "realtime"}, [], True),
        ("a.mov", "pcm_alaw", {}, ["--gray"], False),
        ("a.flv", "pcm_mulaw", {"codec": "flv", "b": "500k"}, ["stream"], False),
    ],
)
def test_a_clip_has_its_pictures_and_their_sound(
    name, sound, options, flags, is_copied, frames, tmp_path
):
    video = record_with_beeps(tmp_path / name, frames, [1, 3.5, 6, 7.5], sound, **options)
    if flags == ["stream"]:
        data = video.read_bytes()
        with serve([data], headers={"Content-Length": len(data)}) as url:
            clip = only_clip(url, "--live", out=tmp_path / "out")
    else:
        clip = only_clip(video, *flags)
    assert frame_times(clip) == pytest.approx(np.arange(42) / 10, abs=0.002)
    form = "gray" if "--gray" in flags else "rgb24"
    loss = max(map(levels_apart, decode(clip, form), decode(video, form)[SHOWN]))
    assert loss == 0 if is_copied else 0 < loss < 3
    assert tracks(clip)[1:] == ["aac"]
    assert beeps_in(clip) == pytest.approx([0.8, 3.3], abs=0.03)


@pytest.mark.parametrize("flags", [[], ["--live"]])
def test_a_player_that_begins_at_the_first_packet_skips_the_hidden_start(flags, frames, tmp_path):
    video = record(tmp_path / "a.mp4", frames, g="200", sc_threshold="0")
    with av.open(str(clip := only_clip(video, *flags))) as copy:
        times = [packet.pts * packet.time_base for packet in copy.demux(video=0) if packet.size]
    assert min(times) < -2
    assert times[0] == pytest.approx(0, abs=0.001)
    assert np.array_equal(read_video(clip), read_video(video)[SHOWN])
    assert np.array_equal(read_video(clip, start=0.1), read_video(video)[SHOWN][1:])


def test_mute_leaves_the_sound_out(frames, tmp_path):
    video = record_with_beeps(tmp_path / "a.mov", frames[30:60], [1])
    assert tracks(only_clip(video, "--mute")) == ["h264"]


def test_a_copied_clip_is_smaller_than_its_input_and_as_upright(frames, tmp_path):
    video = orient(record(tmp_path / "a.mp4", frames, g="10", b="20k"))
    clip = only_clip(video, "--start", 3.05)
    assert clip.stat().st_size < 0.75 * video.stat().st_size
    assert np.array_equal(decode(clip), decode(video)[31 : SHOWN.stop])
    with av.open(str(clip)) as copy:
        assert next(copy.decode(video=0)).rotation == 90


@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", {"pix_fmt": "yuv444p"}), ("a.avi", {}), ("a.mp4", {"qp": "0"})]
)
def test_what_a_browser_would_not_play_is_encoded(name, options, frames, tmp_path):
    with av.open(str(only_clip(record(tmp_path / name, frames[30:60], **options)))) as clip:
        codec = clip.streams.video[0].codec_context
        assert (codec.profile, codec.pix_fmt) == ("Constrained Baseline", "yuv420p")


@pytest.mark.parametrize("flags", [[], ["--live"]])
def test_a_slow_events_encoded_clip_begins_before_it(flags, tmp_path):
    limits = Limits(pre_roll_bytes=0)  # as for very large frames
    scene = render(70, (48, 64), side=10, where=lambda t: (20, 5 + t // 6) if t >= 20 else None)
    result = Result(
        record(tmp_path / "a.mp4", scene.frames, rate=5),
        "--scan",
        "--clips",
        "--gray",
        *flags,
        limits=limits,
    )
    (event,) = rows(result.paths["events"])
    first, shown = int(event["start_frame"]) - 7, decode(result.paths["clip-0001"], "gray")
    assert len(shown) >= min(70, int(event["end_frame"]) + 8) - first
    assert max(map(levels_apart, shown, decode(tmp_path / "a.mp4", "gray")[first:])) < 3


def with_sound(path, frames, stamp, beeps, rate=10):
    """``stamp`` gives the time that the sound of a time is stamped with, or None to lose it."""
    seconds = np.arange(8000 * len(frames) // rate) / 8000
    wave = sum(np.sin(5000 * seconds) * (abs(seconds - at - 0.1) < 0.1) for at in beeps)
    with av.open(str(path), "w", options={"max_interleave_delta": "0"}) as output:
        write = add_track(output, frames, rate=rate, g="20")
        track = output.add_stream("pcm_s16le", 8000, layout="mono")
        for index, part in enumerate((16_000 * wave).astype(np.int16).reshape(-1, 400)):
            if (time := stamp(index / 20)) is not None:
                packet = av.Packet(part.tobytes())
                packet.stream, packet.time_base = track, Fraction(1, 1000)
                packet.pts = packet.dts = round(1000 * time)
                output.mux(packet)
        write()
    return path


@pytest.mark.parametrize(
    ("stamp", "heard"),
    [(lambda t: None if 1 < t < 6.3 else t, [3.8]), (math.floor, [0.8, 1.7, 3.8])],
    ids=["none near its start", "snapped to seconds"],
)
def test_the_sound_is_whole(stamp, heard, frames, tmp_path):
    video = with_sound(tmp_path / "a.mkv", frames, stamp, [3.5, 4.4, 6.5])
    assert beeps_in(only_clip(video)) == pytest.approx(heard, abs=0.03)


def test_the_sound_is_whole_at_one_frame_a_second(tmp_path):
    scene = render(
        20, (48, 64), side=10, where=lambda t: (20, 9 * (t - 8)) if 8 <= t < 12 else None
    )
    video = with_sound(tmp_path / "a.mkv", scene.frames, float, [7.5, 10, 12.5], rate=1)
    assert beeps_in(only_clip(video)) == pytest.approx([0.5, 3, 5.5], abs=0.03)

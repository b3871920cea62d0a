"""Clips: copied or encoded, with their sound in step."""

import av
import numpy as np
import pytest

from scripts.footage.scenes import render
from tests.helpers.camera import serve
from tests.helpers.footage import Result, decode, frame_times, levels_apart
from tests.helpers.recordings import beeps_in, record, record_with_beeps, turn_upright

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


def test_mute_leaves_the_sound_out(frames, tmp_path):
    video = record_with_beeps(tmp_path / "a.mov", frames[30:60], [1])
    assert tracks(only_clip(video, "--mute")) == ["h264"]


def test_a_copied_clip_is_smaller_than_its_input_and_as_upright(frames, tmp_path):
    video = turn_upright(record(tmp_path / "a.mp4", frames, g="10", b="20k"))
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

"""The outputs keep the input's own times, and its pixels."""

from fractions import Fraction

import numpy as np
import pytest

from rpca_torch.writing.encoding.codecs import quick_h264
from rpca_torch.writing.encoding.encoder import VideoWriter
from scripts.footage.scenes import render
from tests.helpers.footage import Result, decode, encode, frame_times, levels_apart, rows


@pytest.mark.parametrize("flags", [[], ["--lossless"], ["--live"]])
@pytest.mark.parametrize(
    ("rate", "pause"), [(25, 2 * 3600), (25, 70 * 3600), (1000, 0)], ids=["2 h", "70 h", "1000 fps"]
)
def test_pauses_and_high_rates(rate, pause, flags, tmp_path):
    scene = render(40, where=lambda t: (20, 4 * t - 90) if 25 <= t < 37 else None)
    times = np.arange(40) / rate + pause * (np.arange(40) >= 20)
    result = Result(
        encode(tmp_path / "a.mkv", scene.frames, rate=rate, times=times), "--events", *flags
    )
    assert frame_times(result.paths["foreground"]) == pytest.approx(times, abs=2e-4)
    (event,) = rows(result.paths["events"])
    span = float(event["start_seconds"]), float(event["end_seconds"])
    assert span == pytest.approx((times[25], times[37]), abs=2e-4)


def test_a_pause_too_long_for_the_container_is_shortened(tmp_path):
    writer = VideoWriter(tmp_path / "a.mp4", (16, 16), Fraction(25), quick_h264())
    for seconds in (0, 1e8, 1e8 + 1):
        writer.write(np.zeros((16, 16, 1), np.uint8), seconds)
    writer.close()
    assert np.diff(frame_times(tmp_path / "a.mp4")) == pytest.approx([2**31 / 1000, 1], rel=1e-3)


@pytest.mark.parametrize("size", [(70, 96), (270, 480), (72, 94)])
def test_every_even_size_keeps_its_colours(size, tmp_path):
    picture = render(1, size, side=30).frames[0]
    writer = VideoWriter(tmp_path / "a.mp4", size, Fraction(25), quick_h264())
    writer.write(picture, 0)
    writer.close()
    assert levels_apart(decode(tmp_path / "a.mp4")[0], picture) < 3

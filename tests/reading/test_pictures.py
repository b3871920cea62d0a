"""Which pictures are read, at what depth, and what is said of those that are lost."""

import csv
import re

import av
import cv2
import numpy as np
import pytest

from rpca_torch import read_video
from scripts.footage.scenes import render
from tests.helpers.footage import Result, add_silence, levels_apart
from tests.helpers.recordings import add_track, numbered, numbers, read, record, times


@pytest.fixture(scope="module")
def dim():
    """Grey values from 200 to 370, in which something passes from 1.2 s to 2.2 s."""
    scene = render(
        32, colour=(250, 250, 250), where=lambda t: (20, 6 * (t - 11)) if 12 <= t < 22 else None
    )
    return 200 + scene.frames[..., 0].astype(np.uint16) * 2 // 3


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "options"),
    [
        *(("a.mkv", "ffv1", f"gray{bits}le", {}) for bits in (9, 10, 12, 16)),
        ("a.nut", "rawvideo", "gray14le", {}),
        ("a.mov", "png", "gray16be", {}),
        ("a.avi", "ffv1", "gbrp12le", {}),
        ("a.mkv", "ffv1", "yuv420p12le", {}),
        ("a.mkv", "ffv1", "yuv444p16le", {}),
        ("a.mp4", "libx264", "yuv420p10le", {"qp": "0"}),
    ],
)
def test_every_depth_keeps_its_range(name, codec, pix_fmt, options, dim, tmp_path):
    path = record(tmp_path / name, dim[10:14], codec, pix_fmt, **options)
    for values in (
        read_video(path, gray=True).numpy(),
        [frame.image for frame in read(path, gray=True)[0]],
    ):
        assert np.corrcoef(np.ravel(values), dim[10:14].ravel())[0, 1] > 0.999
        assert np.ptp(values) == 1


def test_an_event_in_a_sliver_of_twelve_bits(dim, tmp_path):
    result = Result(record(tmp_path / "a.mkv", dim, "ffv1", "gray12le"), "--events")
    (event,) = csv.DictReader(result.paths["events"].read_text().splitlines())
    assert float(event["start_seconds"]) == pytest.approx(1.2, abs=0.25)


def test_ordinary_ten_bit_colour_is_deep_only_for_read_video(tmp_path):
    frames = numbered(3, 21) * np.array([1, 1, 0], np.uint8)
    path = record(tmp_path / "a.mkv", frames, "ffv1", "yuv444p10le")
    assert levels_apart([frame.image for frame in read(path)[0]], frames) < 1.5
    assert levels_apart(read_video(path).movedim(1, -1) * 200, frames) < 3


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
@pytest.mark.parametrize(("count", "zoom"), [(1, 0.5), (1, 2), (20, 0.5), (20, 1)])
def test_the_main_track_is_read(name, count, zoom, tmp_path):
    other = np.zeros((count, round(32 * zoom), round(96 * zoom), 3), np.uint8)
    tracks = [numbered(20), other] if zoom == 1 else [other, numbered(20)]
    with av.open(str(tmp_path / name), "w") as output:
        for write in [add_track(output, frames) for frames in tracks]:
            write()
    frames, warnings = read(tmp_path / name)
    assert (numbers(frames), warnings) == (list(range(20)), "")
    assert times(frames) == pytest.approx(np.arange(20) / 10, abs=0.21)


def warned_times(warnings):
    return [float(seconds) for seconds in re.findall(r"0:00:(\d\d\.\d\d)", warnings)]


@pytest.mark.parametrize("codec", ["libx264", "libx265", "mpeg2video"])
@pytest.mark.parametrize("lost", [1, 3, 16])
def test_lost_packets_of_a_transport_stream(codec, lost, tmp_path):
    frames = render(50, (48, 64), side=8).frames
    path = record(tmp_path / "a.ts", frames, codec, g="10", b="400k")
    with av.open(str(path)) as video:
        at = [packet.pos for packet in video.demux()][30] + 188
    data = path.read_bytes()
    path.write_bytes(data[:at] + data[at + 188 * lost :])
    for end in (None, 4.5):
        got, warnings = read(path, end=end)
        assert len(got) >= 33
        assert warned_times(warnings) == [pytest.approx(3, abs=0.45)]
    assert times(got)[-1] == pytest.approx(4.4)
    assert not read(path, end=2)[1]


def test_a_frame_that_is_grabbed_but_not_retrieved(tmp_path, monkeypatch):
    real = cv2.VideoCapture

    class Failing:
        def __init__(self, *arguments):
            self.capture = real(*arguments)

        def __getattr__(self, name):
            return getattr(self.capture, name)

        def retrieve(self):
            fails = round(self.get(cv2.CAP_PROP_POS_MSEC)) == 700
            return (False, None) if fails else self.capture.retrieve()

    monkeypatch.setattr(cv2, "VideoCapture", Failing)
    frames, warnings = read(record(tmp_path / "a.mp4", numbered(10)))
    assert numbers(frames) == [0, 1, 2, 3, 4, 5, 6, 8, 9]
    assert warned_times(warnings) == [0.7]


@pytest.mark.parametrize("name", ["a.mkv", "a.avi", "a.mov"])
@pytest.mark.parametrize("share", [0.5, 0.9, 1])
def test_only_a_file_that_is_cut_short_is_called_so(name, share, tmp_path):
    path, options = tmp_path / name, {"movflags": "faststart"} if name == "a.mov" else {}
    with av.open(str(path), "w", options=options) as output:
        write = add_track(output, render(40, (48, 64), side=8).frames, g="10", qp="5")
        add_silence(output, 6 if share == 1 else 4)
        write()
    path.write_bytes(path.read_bytes()[: round(path.stat().st_size * share)])
    for start in (0, 1):
        assert ("cut short" in read(path, start=start)[1]) == (share < 1)

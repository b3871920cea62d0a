"""Damage that demuxers pass over in silence, and the gaps that are no damage."""

import av
import numpy as np
import pytest

from rpca_torch.reading.files import damage
from tests.helpers.footage import add_silence
from tests.helpers.recordings import add_track, read

KINDS = [
    ("a.mkv", "libx264", "yuv420p"),
    ("a.webm", "libvpx", "yuv420p"),
    ("a.asf", "wmv2", "yuv420p"),
    ("a.avi", "mjpeg", "yuvj420p"),
    ("a.avi", "libx264", "yuv420p"),
    ("a.flv", "flv", "yuv420p"),
]


def noise(path, codec, pix_fmt, ticks=None):
    frames = np.random.default_rng(0).integers(0, 256, (40, 48, 64, 3), np.uint8)
    options = {"cluster_time_limit": "400"} if path.suffix in (".mkv", ".webm") else {}
    with av.open(str(path), "w", options=options) as output:
        write = add_track(output, frames, codec, pix_fmt, g="5", b="300k")
        if codec == "libx264":
            add_silence(output, 4)
        write(ticks)
    return path


@pytest.mark.parametrize(("name", "codec", "pix_fmt"), KINDS)
def test_zeroed_bytes_give_a_warning(name, codec, pix_fmt, tmp_path):
    path = noise(tmp_path / name, codec, pix_fmt)
    data = bytearray(path.read_bytes())
    at, size = len(data) // 2, len(data) // 6
    data[at : at + size] = bytes(size)
    path.write_bytes(data)
    for start in (0, 0.6):
        frames, warnings = read(path, start=start)
        assert 15 < len(frames) < 40 - 10 * start
        assert "damaged data" in warnings
        assert ("later times may be early" in warnings) == (name == "a.avi")
    assert not read(path, end=0.5)[1]


@pytest.mark.parametrize(("name", "codec", "pix_fmt"), KINDS)
def test_dropped_frames_and_a_pause_give_none(name, codec, pix_fmt, tmp_path):
    ticks = np.cumsum([0, *[1, 1, 3] * 6, 900, *[1, 2, 1, 1] * 5])
    path = noise(tmp_path / name, codec, pix_fmt, ticks)
    frames, warnings = read(path)
    assert (len(frames), warnings, read(path, start=1)[1]) == (40, "", "")


@pytest.mark.parametrize(("name", "codec", "pix_fmt"), KINDS)
def test_a_steady_file_is_not_searched(name, codec, pix_fmt, tmp_path, monkeypatch):
    def demux(*_):
        yield pytest.fail("the packets were read a second time")

    monkeypatch.setattr(damage, "demux", demux)
    assert len(read(noise(tmp_path / name, codec, pix_fmt))[0]) == 40

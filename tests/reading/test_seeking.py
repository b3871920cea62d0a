"""Seeking and sampling give the very frames of a reading from the start, and decode few."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from rpca_torch.reading.ffmpeg import decoder
from rpca_torch.reading.files import capture
from rpca_torch.reading.opening import open_path
from rpca_torch.reading.reader import Reader
from scripts.footage.scenes import render
from tests.helpers.footage import SAMPLE, encode, levels_apart
from tests.helpers.recordings import numbered, numbers, read, record, times

COUNT = 600


def joined(path):
    """Two recordings in one file, the second with stamps that start anew."""
    parts = [record(path, numbered(COUNT // 2, at), g="25").read_bytes() for at in (0, COUNT // 2)]
    path.write_bytes(b"".join(parts))


def plain(codec="libx264", **options):
    return lambda path: record(path, numbered(COUNT), codec, g="25", **options)


KINDS = {
    "plain.mp4": plain(),
    "plain.mkv": plain(),
    "plain.ts": plain(),
    "plain.flv": plain(),
    "plain.wmv": plain("wmv2"),
    "reordered.avi": plain(),
    "reordered-mpeg4.avi": plain("mpeg4", bf="2"),
    "open-gop.mpg": plain("mpeg2video", bf="2"),
    "raw.264": plain(),
    "open-gop.hevc": plain("libx265", preset="ultrafast"),
    "counted.mp4": plain(),
    "paused.mp4": plain(ticks=np.arange(COUNT) + 72_000 * (np.arange(COUNT) > 310)),
    "paused.ts": plain(ticks=np.arange(COUNT) + 72_000 * (np.arange(COUNT) > 310)),
    "variable.mkv": plain(ticks=np.cumsum(1 + np.arange(COUNT) // 200 * 3)),
    "joined.ts": joined,
}


@pytest.fixture
def decoded(monkeypatch):
    """Gets an entry for each frame that either decoder makes."""
    made = []

    def counting(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a: (made.append(1) or x for x in original(*a)))

    counting(decoder, "decode_packets")
    counting(capture, "grab_frames")
    return made


@pytest.mark.parametrize("name", KINDS)
def test_seeking_and_sampling(name, tmp_path, decoded):
    KINDS[name](tmp_path / name)
    heard = []
    source = open_path(tmp_path / name, Fraction(4) if "counted" in name else None, heard.append)
    whole = list(Reader(source))
    assert numbers(whole) == list(range(COUNT))
    for first in (1, 574, 149, 311, 575, 599):
        decoded.clear()
        start, end = whole[first].seconds, whole[min(first + 3, COUNT - 1)].seconds + 0.01
        part, expected = list(Reader(source, start=start, end=end)), whole[first : first + 4]
        assert numbers(part) == numbers(expected)
        assert times(part) == pytest.approx(times(expected), abs=1e-6)
        assert len(decoded) < 160  # the reader looks at the first frame, and starts again

    reader, warnings = Reader(source), set(heard)
    decoded.clear()
    picks = numbers(sample := list(reader.sample(whole[110].seconds, 400, 24)))
    assert 12 <= len(picks) <= 24
    assert len(decoded) <= 2 * 24, "each key frame, and the one that shows what moves in it"
    assert 110 < picks[0] < 140
    assert 480 < picks[-1] <= 510
    assert (np.diff(picks) > 0).all()
    assert times(sample) == pytest.approx([whole[pick].seconds for pick in picks], abs=0.51)
    assert set(heard) == warnings


@pytest.mark.parametrize(
    ("count", "group", "most_decoded"), [(90, 250, 90), (1000, 250, 320), (1400, 9999, 1400)]
)
def test_a_sample_with_few_key_frames(count, group, most_decoded, tmp_path, decoded):
    options = {"g": str(group), "sc_threshold": "0", "preset": "superfast"}
    reader = Reader(open_path(record(tmp_path / "a.mp4", numbered(count), **options)))
    decoded.clear()
    spans = [(-1, 700), (69.9, 700)] if count > 1000 else [(-1, 2560)]
    sample = [frame for after, span in spans for frame in reader.sample(after, span, 32)]
    assert len(sample) == 32 * len(spans)
    assert len(decoded) <= most_decoded
    assert numbers(sample) == [round(10 * seconds) for seconds in times(sample)]
    assert np.diff([0, *numbers(sample), count]).max() < count / 5


def test_a_sample_keeps_within_start_and_end(tmp_path):
    source = open_path(record(tmp_path / "a.mkv", numbered(100), g="25"))
    reader = Reader(source, start=3, end=4)
    assert numbers(reader.sample(-1, 100, 64)) == list(range(30, 40))
    assert not list(reader.sample(3.9, 100, 64))


@pytest.mark.parametrize(
    ("pix_fmt", "tags"),
    [
        ("yuv420p", {}),
        ("yuv420p", {"colorspace": 1}),
        ("yuv420p", {"colorspace": 1, "color_range": 2}),
        ("yuv420p", {"colorspace": 5, "color_range": 2}),
        ("yuv420p", {"colorspace": 9}),
        ("yuvj422p", {}),
        ("gray", {}),
    ],
)
def test_both_decoders_give_the_same_pixels(pix_fmt, tags, tmp_path, monkeypatch):
    def setup(_, stream):
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)

    frames = render(4).frames
    path = encode(tmp_path / "a.mp4", frames, pix_fmt=pix_fmt, setup=setup)
    later, _ = read(path, start=0.04)
    source = open_path(path)
    next(source.frames())  # the decoders are compared on the first frame
    monkeypatch.delattr(decoder, "decode")  # OpenCV reads an ordinary file
    whole = [frame.image for frame in Reader(source)]
    assert levels_apart([frame.image for frame in later], whole[1:]) < 0.05


def test_leaving_a_busy_decoder_does_not_hang():
    """With logging on, as some torchvision versions leave it, decoding threads need the GIL."""
    code = f"""
import av, pathlib
from rpca_torch.reading.opening import open_path
av.logging.set_level(av.logging.ERROR)
source = open_path(pathlib.Path({str(SAMPLE)!r}))
for _ in range(20):
    next(source.frames(0.2))
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)

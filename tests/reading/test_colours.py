"""Colours come out as a player shows them."""

import av
import numpy as np
import pytest

from rpca_torch import read_video
from tests.helpers.footage import Result, decode, encode

COLOURS = np.array(
    [
        (180, 40, 40),
        (40, 180, 60),
        (50, 70, 190),
        (190, 150, 120),
        (118,) * 3,
        (30,) * 3,
        (190, 180, 40),
    ]
)
TO_2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]])
LUMA_2020 = np.array([0.2627, 0.6780, 0.0593])


def signal(colours, transfer):
    """sRGB as BT.2020, by ITU-R BT.2087 and BT.2100, with white at 203 nits."""
    light = ((colours / 255 + 0.055) / 1.055) ** 2.4 @ TO_2020.T
    if transfer == 16:
        y = (light * 0.0203) ** 0.1593017578125
        return ((0.8359375 + 18.8515625 * y) / (1 + 18.6875 * y)) ** 78.84375
    if transfer == 18:
        scene = 0.203 * light / (0.203 * light @ LUMA_2020)[:, None] ** (0.2 / 1.2)
        upper = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
        return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)
    return 1.055 * light ** (1 / 2.4) - 0.055


def write(path, values, luma, size=(32, 224), bits=10, count=5, **tags):
    """Stripes of non-linear RGB in 0..1, put straight into the planes."""
    y = values @ luma
    u, v = ((values[:, at] - y) / (2 - 2 * luma[at]) for at in (2, 0))
    pix_fmt = "yuv444p10le" if bits == 10 else "yuv444p"
    with av.open(str(path), "w") as output:
        stream = output.add_stream(
            "libx264", 10, {"qp": "1", "preset": "ultrafast"}, pix_fmt=pix_fmt
        )
        stream.codec_context.height, stream.codec_context.width = size
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        for index in range(count):
            frame = av.VideoFrame(*size[::-1], pix_fmt)
            for plane, row in zip(
                frame.planes, (16 + 219 * y, 128 + 224 * u, 128 + 224 * v), strict=True
            ):
                levels = (row * 2 ** (bits - 8)).round().astype("<u2" if bits > 8 else "u1")
                line = levels[
                    np.arange(plane.line_size // levels.itemsize).clip(0, size[1] - 1)
                    * len(row)
                    // size[1]
                ]
                plane.update(np.tile(line, size[0]))
            frame.pts = index
            output.mux(stream.encode(frame))
        output.mux(stream.encode())
    return path


def stripes(image):
    return np.asarray(image, float)[5, (np.arange(7) * 2 + 1) * image.shape[1] // 14]


@pytest.mark.parametrize("transfer", [18, 16, 14], ids=["HLG", "PQ", "wide colours alone"])
def test_hdr_looks_as_it_did(transfer, tmp_path):
    tags = {"color_trc": transfer, "color_primaries": 9, "colorspace": 9}
    video = write(tmp_path / "a.mp4", signal(COLOURS, transfer), LUMA_2020, **tags)
    assert stripes(255 * read_video(video)[0].permute(1, 2, 0)) == pytest.approx(COLOURS, abs=4)
    for flags in ([], ["--live"]):
        background = Result(video, "--overwrite", *flags)["background"]
        assert stripes(background[-1]) == pytest.approx(COLOURS, abs=6)


def test_highlights_stay_apart(tmp_path):
    values = np.linspace(0.6, 1, 7)[:, None].repeat(3, 1)
    video = write(tmp_path / "a.mp4", values, LUMA_2020, color_trc=18, color_primaries=9)
    levels = stripes(255 * read_video(video)[0].permute(1, 2, 0))[:, 1]
    assert (np.diff(levels) >= 1).all()
    assert levels[-1] > 245


@pytest.mark.parametrize(
    ("size", "luma"),
    [((720, 1280), (0.2126, 0.7152, 0.0722)), ((576, 720), (0.299, 0.587, 0.114))],
    ids=["HD", "SD"],
)
def test_untagged_video_has_the_matrix_of_its_size(size, luma, tmp_path):
    video = write(tmp_path / "a.mp4", COLOURS / 255, np.array(luma), size, bits=8, count=1)
    assert stripes(read_video(video)[0].permute(1, 2, 0)) == pytest.approx(COLOURS, abs=2)


def test_untagged_hd_that_begins_in_grey_has_that_matrix_too(tmp_path):
    frames = np.full((2, 720, 1280, 3), 90, np.uint8)
    frames[1] = 51, 203, 63  # by BT.601, which is how this is encoded
    video = encode(tmp_path / "a.mp4", frames)
    assert decode(video)[1, 9, 9] == pytest.approx((51, 203, 63), abs=3)
    assert read_video(video)[1, :, 9, 9].tolist() == pytest.approx((40, 180, 60), abs=4)


def test_a_log_curve_is_read_as_it_is(tmp_path):
    luma = np.array([0.2126, 0.7152, 0.0722])
    video = write(tmp_path / "a.mp4", COLOURS / 255, luma, bits=8, color_trc=9, colorspace=1)
    assert stripes(read_video(video, start=0.1)[0].permute(1, 2, 0)) == pytest.approx(
        COLOURS, abs=2
    )

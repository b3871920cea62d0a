"""Frames, videos, clips, crops and boxes show what a player shows."""

from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor, read_video, scan_video
from scripts.footage.scenes import f_measure, render, to_tensor
from tests.helpers.camera import serve
from tests.helpers.footage import Result, decode, encode, frame_times, levels_apart, rows
from tests.helpers.recordings import (
    beeps_in,
    numbered,
    numbers,
    orient,
    read,
    record,
    record_with_beeps,
    remux,
    state_crop,
    times,
    trim,
)

SCENE = render(24, (72, 96), where=lambda t: (10, 4 * (t - 6)) if 6 <= t < 18 else None)


def frames_of(path, **options):
    return read_video(path, **options).permute(0, 2, 3, 1).numpy()


def assert_all_show(video, expected, masks):
    """The frames, the videos, the clip and the event's box, from a scan and from a full run."""
    assert levels_apart(frames_of(video), expected) < 3
    scan = Result(video, "--scan", "--clips", "--still", out=video.parent / "scan")
    assert levels_apart(frames_of(scan.paths["clip-0001"]), expected) < 4
    assert levels_apart(cv2.imread(scan.paths["background"])[..., ::-1], expected[0]) < 4
    (event,) = rows(scan.paths["events"])
    x, y, width, height = (int(event[name]) for name in ("x", "y", "width", "height"))
    lines, columns = masks.any(0).nonzero()
    edges = columns.min(), lines.min(), columns.max() + 1, lines.max() + 1
    assert (x, y, x + width, y + height) == pytest.approx(edges, abs=3)
    full = Result(video, "--clean", "--mask")
    assert f_measure(full["mask"], masks) > 0.8
    assert levels_apart(full["clean"][-1], expected[-1]) < 4
    return scan.paths["clip-0001"]


ORIENTATIONS = {
    (1, 0, 0, 1): lambda frames: frames,
    (-1, 0, 0, 1): lambda frames: frames[:, :, ::-1],
    (1, 0, 0, -1): lambda frames: frames[:, ::-1],
    (-1, 0, 0, -1): lambda frames: np.rot90(frames, 2, (1, 2)),
    (0, -1, 1, 0): lambda frames: np.rot90(frames, 1, (1, 2)),
    (0, 1, -1, 0): lambda frames: np.rot90(frames, -1, (1, 2)),
    (0, 1, 1, 0): lambda frames: frames.swapaxes(1, 2),
    (0, -1, -1, 0): lambda frames: np.rot90(frames, 2, (1, 2)).swapaxes(1, 2),
}


@pytest.mark.parametrize("matrix", ORIENTATIONS)
@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv422p10le"])
def test_all_eight_orientations(matrix, pix_fmt, tmp_path):
    stored = SCENE.frames[8:12].copy()
    stored[:, -8:] = 0  # so that ten bits are well exposed, and are not stretched
    video = orient(encode(tmp_path / "a.mp4", stored, pix_fmt=pix_fmt), *matrix)
    expected = ORIENTATIONS[matrix](stored)
    for options in ({}, {"skims": True}, {"start": 0.1}):
        frames = [frame.image for frame in read(video, **options)[0]]
        assert levels_apart(frames, expected[-len(frames) :]) < 3


def test_a_turned_picture_keeps_the_matrix_of_its_stored_size(tmp_path):
    picture = np.full((1, 32, 640, 3), (30, 200, 90), np.uint8)
    assert levels_apart(frames_of(orient(encode(tmp_path / "a.mp4", picture))), (30, 200, 90)) < 2


def test_a_mirrored_video_needs_no_mirror_in_its_clip(tmp_path):
    video = orient(encode(tmp_path / "a.mp4", SCENE.frames), -1, 0, 0, 1)
    clip = assert_all_show(video, SCENE.frames[:, :, ::-1], SCENE.masks[:, :, ::-1])
    assert levels_apart(decode(clip), SCENE.frames[:, :, ::-1]) < 4


def test_joined_files_that_are_turned_differently_give_an_upright_clip(tmp_path):
    (folder := tmp_path / "in").mkdir()
    encode(folder / "1.mp4", SCENE.frames[:12])
    orient(encode(folder / "2.mp4", SCENE.frames[12:, ::-1, ::-1].copy()), -1, 0, 0, -1)
    clip = Result(folder, "--join", "--scan", "--clips").paths["clip-0001"]
    assert levels_apart(decode(clip)[-1], SCENE.frames[-1]) < 4


@pytest.mark.parametrize("name", ["a.mp4", "b.mkv"])
def test_a_crop_that_the_container_states(name, tmp_path):
    video = state_crop(encode(tmp_path / "a.mp4", SCENE.frames), 2, 4, 14, 20)
    video = video if name == "a.mp4" else remux(video, tmp_path / name)
    shown = np.s_[:, 4:-20, 2:-14]
    clip = assert_all_show(video, SCENE.frames[shown], SCENE.masks[shown])
    assert decode(clip).shape == SCENE.frames[shown].shape


def test_a_crop_comes_before_the_turn(tmp_path):
    video = orient(state_crop(encode(tmp_path / "a.mp4", SCENE.frames), 3, 1, 14, 20))
    assert levels_apart(frames_of(video), np.rot90(SCENE.frames[:, 1:-20, 3:-14], 1, (1, 2))) < 3


def squeezed(path, size):
    def state_shape(output, stream):
        stream.codec_context.sample_aspect_ratio = Fraction(96 * size[1], 72 * size[0])

    frames = [cv2.resize(frame, size, interpolation=cv2.INTER_AREA) for frame in SCENE.frames]
    return encode(path, frames, setup=state_shape)


@pytest.mark.parametrize("size", [(48, 72), (96, 54)])
def test_pixels_become_square(size, tmp_path):
    assert_all_show(squeezed(tmp_path / "a.mp4", size), SCENE.frames, SCENE.masks)


def test_wide_pixels_are_turned_with_their_picture(tmp_path):
    video = orient(squeezed(tmp_path / "a.mp4", (48, 72)))
    assert levels_apart(frames_of(video), np.rot90(SCENE.frames, 1, (1, 2))) < 3


def test_a_model_that_was_fitted_to_stored_pixels_still_serves(tmp_path):
    video = squeezed(tmp_path / "a.mp4", (48, 72))
    torch.save(BackgroundSubtractor().fit(to_tensor(decode(video))).state_dict(), tmp_path / "m.pt")
    result = Result(video, "--model", tmp_path / "m.pt", "--mask")
    assert f_measure(result["mask"], SCENE.masks[:, :, ::2]) > 0.8
    with av.open(result.paths["background"]) as background:
        assert background.streams.video[0].sample_aspect_ratio == 2


def combs(frames):
    """How many pixels differ from both the row above and the row below, in the same way."""
    red = np.asarray(frames, int)[..., 0]
    above, below = red[:, 1:-1] - red[:, :-2], red[:, 1:-1] - red[:, 2:]
    return int((above * below > 40**2).sum())


@pytest.mark.parametrize(
    ("name", "codec", "first_field"),
    [("a.mpg", "mpeg2video", 0), ("a.mp4", "libx264", 0), ("a.ts", "libx264", 1)],
)
def test_no_output_has_combs(name, codec, first_field, tmp_path):
    def where(t):
        return (10, 4 * (t - 12)) if 12 <= t < 32 else None

    fields = render(48, where=where, colour=(250, 250, 250), noise=0)
    woven = fields.frames[1::2].copy()
    woven[:, first_field::2] = fields.frames[::2, first_field::2]
    with av.open(tmp_path / name, "w") as output:
        options = {"flags": "+ildct+ilme", "b": "2M", "field_order": ["tt", "bb"][first_field]}
        stream = output.add_stream(codec, 25, options, width=96, height=72)
        graph = av.filter.Graph()
        source = graph.add_buffer(width=96, height=72, format="yuv420p", time_base=Fraction(1, 25))
        marking = graph.add("setfield", ["tff", "bff"][first_field])
        graph.link_nodes(source, marking, graph.add("buffersink")).configure()
        for number, image in enumerate(woven):
            frame = av.VideoFrame.from_ndarray(image).reformat(format="yuv420p")
            frame.pts = number
            graph.push(frame)
            output.mux(stream.encode(graph.pull()))
        output.mux(stream.encode())
    video = tmp_path / name
    assert combs(decode(video)) > 500
    clip = assert_all_show(video, fields.frames[::2], fields.masks[::2])
    assert max(map(combs, (frames_of(video), frames_of(video, start=0.4), decode(clip)))) < 30
    assert times(read(video)[0]) == pytest.approx(np.arange(24) / 25)
    if name == "a.ts":
        with serve([data := video.read_bytes()], headers={"Content-Length": len(data)}) as url:
            live = Result(url, "--live", "--scan", "--clips", out=tmp_path / "live")
        assert live.summary["frames"] == 24
        assert combs(decode(live.paths["clip-0001"])) < 30


def weave(first_field=0):
    """Interlaced frames of a moving square, and the pictures of their first fields."""
    fields = render(
        48, where=lambda t: (10, 4 * (t - 12)) if 12 <= t < 32 else None, colour=(250,) * 3, noise=0
    )
    woven = fields.frames[1::2].copy()
    woven[:, first_field::2] = fields.frames[::2, first_field::2]
    return woven, fields.frames[::2]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
@pytest.mark.parametrize("matrices", ["flat", "jvt"])
def test_interlacing_that_starts_midway(name, matrices, tmp_path):
    woven, expected = weave()
    parts = [
        record(tmp_path / "1.264", expected[:1].repeat(12, 0), bf="0"),
        record(tmp_path / "2.264", woven, bf="0", x264opts=f"tff=1:cqm={matrices}"),
    ]
    (joined := tmp_path / "3.264").write_bytes(b"".join(part.read_bytes() for part in parts))
    with av.open(joined) as source, av.open(video := tmp_path / name, "w") as output:
        track = output.add_stream_from_template(source.streams[0])
        for number, packet in enumerate(each for each in source.demux() if each.size):
            packet.stream, packet.time_base = track, Fraction(1, 10)
            packet.pts = packet.dts = number
            packet.duration = 1
            output.mux(packet)
    assert combs(decode(video)) > 500
    clip = Result(video, "--scan", "--clips").paths["clip-0001"]
    assert max(combs(frames_of(video)), combs(decode(clip))) < 30


@pytest.mark.parametrize("first_field", [0, 1])
@pytest.mark.parametrize(("name", "codec"), [("a.mov", "mjpeg"), ("a.mkv", "libx264")])
def test_interlacing_that_only_the_container_states(name, codec, first_field, tmp_path):
    woven, expected = weave(first_field)
    coded = record(tmp_path / "b.mkv", woven, codec, "yuvj420p", qmax="8")
    with av.open(coded) as source, av.open(video := tmp_path / name, "w") as output:
        track = output.add_stream_from_template(source.streams[0], opaque=True)
        track.codec_context.field_order = 2 + first_field
        for packet in (each for each in source.demux() if each.size):
            packet.stream = track
            output.mux(packet)
    with av.open(video) as tagged:
        assert not next(tagged.decode()).interlaced_frame
    clip = Result(video, "--scan", "--clips").paths["clip-0001"]
    assert max(combs(frames_of(video)), combs(decode(clip))) < 30 < combs(decode(video))
    assert (np.abs(frames_of(video) - expected.astype(int)) > 80).mean() < 0.001


@pytest.mark.parametrize("flags", [[], ["--live"]])
def test_an_odd_size_is_padded_for_4_2_0_and_exact_in_a_lossless_video(flags, tmp_path):
    video = encode(tmp_path / "a.mp4", SCENE.frames[:, :70, :90].copy())
    result = Result(video, "--scale", 0.5, "--compare", "--clean", "--clips", "--mask", *flags)
    for kind in ("background", "foreground", "compare", "clean", "clip-0001"):
        with av.open(result.paths[kind]) as output:
            assert output.streams.video[0].codec_context.pix_fmt == "yuv420p"
    assert (result["mask"].shape, result["clean"].shape) == ((24, 35, 45), (24, 36, 46, 3))
    assert levels_apart(result["clean"][-1, :35, :45], frames_of(video, scale=0.5)[-1]) < 3


@pytest.mark.parametrize("hidden", [5, 31, 32, 100])
def test_a_trimmed_video_keeps_its_own_times(hidden, tmp_path):
    ticks = np.cumsum([0] + [1] * (hidden + 40) + [3] * 19)
    video = record(tmp_path / "a.mov", numbered(len(ticks)), ticks=ticks, g="300", sc_threshold="0")
    trim(video, (hidden / 10, ticks[-1] / 10 + 0.1))
    expected = (ticks[hidden:] - hidden) / 10
    for options in ({}, {"skims": True}, {"start": 5}):
        frames, warnings = read(video, **options)
        assert times(frames) == pytest.approx(expected[expected >= options.get("start", 0)])
        assert (numbers(frames)[-1], warnings) == (len(ticks) - 1, "")


@pytest.mark.parametrize("spans", [[(4.5, 9.5)], [(4.5, 7), (11.5, 14)]])
def test_an_edited_video_has_its_sound_in_step(spans, tmp_path):
    kept = np.concatenate([np.arange(round(10 * a), round(10 * b)) for a, b in spans])
    places = {frame: (20, 2 * place) for place, frame in enumerate(kept[15:40])}
    scene = render(160, (48, 64), side=10, where=places.get)
    beeps = [1, 5.5, kept[40] / 10, 10.5]
    options = {"g": "60", "sc_threshold": "0"}
    video = trim(
        record_with_beeps(tmp_path / "a.mov", scene.frames, beeps, "aac", **options), *spans
    )
    result = Result(video, "--clean", "--clips", "--events", "--pad", 5)
    (event,) = rows(result.paths["events"])
    assert (event["start_seconds"], event["end_seconds"]) == ("1.500", "4.000")
    for kind in ("clean", "clip-0001"):
        assert frame_times(result.paths[kind]) == pytest.approx(np.arange(50) / 10, abs=0.002)
        assert beeps_in(result.paths[kind]) == pytest.approx([1, 4], abs=0.03)
    assert max(map(levels_apart, result["clip-0001"], decode(video))) < 3
    assert max(map(levels_apart, frames_of(video, start=3), decode(video)[30:])) < 0.1


def test_our_own_clip_of_a_variable_rate_is_read_at_its_times(tmp_path):
    scene = render(
        100, (48, 64), side=10, where=lambda t: (20, 4 * (t - 80)) if 80 <= t < 92 else None
    )
    ticks = np.cumsum([0] + [1] * 69 + [2] * 30)
    video = record(tmp_path / "a.mp4", scene.frames, ticks=ticks, g="300", sc_threshold="0")
    (event,) = scan_video(Result(video, "--scan", "--clips", "--pad", 3).paths["clip-0001"])
    assert (event.start_seconds, event.end_seconds) == pytest.approx((3, 5.4), abs=0.11)

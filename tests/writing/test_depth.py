"""Footage of more than 8 bits: its own values with ``--lossless``, and otherwise its range."""

import av
import cv2
import numpy as np
import pytest

from rpca_torch import read_value_range, read_video, separate_video
from scripts.footage.scenes import render, texture
from tests.helpers.footage import SAMPLE, Result, levels_apart
from tests.helpers.recordings import record

MASKS = render(24).masks
NOISE = 5


def footage(channels=1, low=9000, span=40_000):
    """Frames, and their scene. A step of 8 bits is many times the noise."""
    scene = cv2.GaussianBlur(texture(72, 96, 0).astype(np.float32), (0, 0), 1)[..., :channels]
    scene = low + 0.8 * span * (scene - scene.min()) / np.ptp(scene)
    frames = np.where(MASKS[..., None], low + span, scene)
    frames += np.random.default_rng(0).normal(0, NOISE, frames.shape)
    return frames.round().astype(np.uint16), scene


def stack(path, frames):
    cv2.imwritemulti(str(path), [frame[..., ::-1] for frame in frames])
    return path


def stored(path):
    """A lossless video's format, and the values in its planes."""

    def values(frame):
        planes = [np.frombuffer(p, "<u2").reshape(p.height, -1)[:, : p.width] for p in frame.planes]
        return np.dstack(planes[-1:] + planes[:-1])

    with av.open(path) as video:
        frames = list(video.decode(video=0))
        return frames[0].format.name, np.stack([*map(values, frames)]).astype(int)


@pytest.mark.parametrize(("channels", "flags"), [(1, []), (3, []), (1, ["--exact"])])
def test_lossless_outputs_have_the_inputs_values(channels, flags, tmp_path):
    frames, scene = footage(channels)
    frames[:, 60, 5] = 65535
    scene[60, 5] = 65535
    flags = "--lossless", "--clean", "--compare", *flags
    result = Result(stack(tmp_path / "a.tif", frames), *flags)
    layout, background = stored(result.paths["background"])
    assert layout == ("gray16le" if channels == 1 else "gbrp16le")
    assert levels_apart(background, scene) < NOISE
    assert (background[:, 60, 5] == 65535).all()
    foreground = stored(result.paths["foreground"])[1]
    np.testing.assert_array_equal(foreground, np.abs(frames - background))
    panels = np.concatenate([frames, background, foreground], 2)
    np.testing.assert_array_equal(stored(result.paths["compare"])[1], panels)
    clean = stored(result.paths["clean"])[1]
    np.testing.assert_array_equal(clean[:, 56:], frames[:, 56:])
    assert levels_apart(clean[MASKS], np.broadcast_to(scene, frames.shape)[MASKS]) < 100


@pytest.mark.parametrize("pix_fmt", ["gray12le", "gbrp12le"])
@pytest.mark.parametrize("flags", [[], ["--live"]])
def test_twelve_bits_stay_twelve(pix_fmt, flags, tmp_path):
    frames = footage(low=200, span=3500)[0]
    video = record(tmp_path / "a.mkv", frames[..., 0], "ffv1", pix_fmt)
    result = Result(video, "--lossless", "--compare", "--foreground", "signed", *flags)
    layout, panels = stored(result.paths["compare"])
    shown, background, signed = np.split(panels[..., :1], 3, axis=2)
    assert layout == pix_fmt
    np.testing.assert_array_equal(shown, frames)
    assert np.abs(signed - (2048 + (frames - background) / 2)).max() <= 0.5


def test_a_scans_still_and_a_noise_bound_are_in_the_inputs_values(tmp_path):
    frames, scene = footage()
    video = stack(tmp_path / "a.tif", frames)
    still = Result(video, "--scan", "--still", "--lossless").paths["background"]
    assert levels_apart(cv2.imread(still, cv2.IMREAD_UNCHANGED), scene[..., 0]) < NOISE
    result = Result(video, "--lossless", "--delta", 0.01, out=tmp_path / "stable")
    low, high = result.summary["value_range"]
    background, foreground = (stored(result.paths[k])[1] for k in ("background", "foreground"))
    expected = np.abs(frames - background) - round(0.01 * (high - low))
    np.testing.assert_array_equal(foreground, expected.clip(0))


def test_ordinary_ten_bit_colour_keeps_its_depth_and_its_contrast(tmp_path):
    frames = render(12).frames
    frames[:, :8], frames[:, -8:] = 40, 200
    video = record(tmp_path / "a.mkv", frames, "ffv1", "yuv444p10le")
    result = Result(video, "--lossless", "--compare")
    layout, panels = stored(result.paths["compare"])
    assert layout == "gbrp10le"
    assert levels_apart(panels[:, :, :96] * 255 / 1023, frames) < 1


@pytest.mark.parametrize("bits", [10, 12])
def test_a_lossless_still_is_as_bright_as_its_video(bits, tmp_path):
    frames, scene = footage(low=100, span=800)
    video = record(tmp_path / "a.mkv", frames[..., 0], "ffv1", f"gray{bits}le")
    path = Result(video, "--scan", "--still", "--lossless").paths["background"]
    still = cv2.imread(path, cv2.IMREAD_UNCHANGED)
    assert levels_apart(still / 65535 * (2**bits - 1), scene[..., 0]) < NOISE
    assert levels_apart(still >> (16 - bits), scene[..., 0]) < NOISE


def test_dark_colour_keeps_its_black_in_a_lossless_video_and_its_values_in_python(tmp_path):
    luma = footage(low=40, span=150)[0][..., 0]
    video = record(tmp_path / "a.mkv", luma, "ffv1", "yuv420p10le")
    clean = stored(Result(video, "--lossless", "--clean").paths["clean"])[1]
    shown = (luma.clip(64) - 64.0) * 1023 / 876  # video's black is 64, and its white 940
    assert levels_apart(clean[:, 56:, :, 1], shown[:, 56:]) < 1
    assert read_value_range(video)[0] < 55


@pytest.mark.parametrize("kind", ["tiff", "float tiff", "twelve bits"])
def test_the_range_of_every_stretch_leads_back_to_the_input(kind, tmp_path):
    frames, scene = footage(low=700, span=2000)
    if kind == "twelve bits":
        video = record(tmp_path / "a.mkv", frames[..., 0], "ffv1", "gray12le")
    else:
        video = stack(tmp_path / "a.tif", frames.astype(np.float32 if "float" in kind else "u2"))
    low, high = read_value_range(video)
    values = low + (high - low) * read_video(video).permute(0, 2, 3, 1).numpy()
    assert levels_apart(values, frames) < 0.1
    result = Result(video, "--still", "--scan")
    assert result.summary["value_range"] == [low, high]
    still = cv2.imread(result.paths["background"], cv2.IMREAD_UNCHANGED)
    assert levels_apart(low + (high - low) * (still / 255), scene[..., 0]) < NOISE
    assert next(separate_video(video)).value_range == (low, high)
    if "float" in kind:
        background = stored(Result(video, "--lossless", "--overwrite").paths["background"])[1]
        assert levels_apart(low + (high - low) * background / 65535, scene) < NOISE


def test_eight_bits_have_no_range(clip):
    assert read_value_range(SAMPLE) is Result(clip, "--scan").summary["value_range"] is None

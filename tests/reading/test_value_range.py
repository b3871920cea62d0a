"""What counts towards the range of deep footage."""

import numpy as np
import pytest

from tests.helpers.recordings import read, record


@pytest.fixture
def thermal():
    noise = np.random.default_rng(0).integers(0, 20, (8, 24, 32), np.uint16)
    return noise + np.arange(7000, 7160, 5, np.uint16)


def stretched(values, folder, **options):
    frames, _ = read(record(folder / "a.mkv", values, "ffv1", "gray16le"), **options)
    return np.array([frame.image[..., 0] for frame in frames])


@pytest.mark.parametrize(
    ("where", "value", "live"),
    [
        *((np.s_[:3], value, live) for value in (0, 30000) for live in (False, True)),
        *((np.s_[:, -2:], 0, live) for live in (False, True)),
        *((np.s_[:, :4, :10], 65535, live) for live in (False, True)),
        (np.s_[5], 0, False),
        (np.s_[::2, :4, :10], 65535, False),
        (np.s_[:, :4, :10], 16383, False),
    ],
)
def test_blanks_borders_and_overlays_leave_the_scene_its_range(
    where, value, live, thermal, tmp_path
):
    thermal[where] = value
    assert np.ptp(stretched(thermal, tmp_path, live=live)[-1, 8:16]) > 0.45


@pytest.mark.parametrize("heat", [7500, 20000, 65535])
def test_a_small_hot_object_stands_out_from_the_warmest_ground(heat, thermal, tmp_path):
    for index in range(3):
        thermal[index, 4 * index : 4 * index + 3, -4:-1] = heat
    frames = stretched(thermal, tmp_path)
    assert frames[1, 5, -3] - frames[-1].max() > 0.25


def test_a_still_scene_without_noise_is_not_clipped_to_what_moves(tmp_path):
    values = np.tile(np.arange(1000, 4200, 100, np.uint16), (4, 24, 1))
    values[2, 8:12, 14:18] += 50
    assert stretched(values, tmp_path) == pytest.approx((values - 1000) / 3100, abs=1e-6)
